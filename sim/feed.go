package sim

import (
	"encoding/binary"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	tree "github.com/peer/peer/merkle/hypercore"
)

// feed is the truth about an item that is a live feed.
type feed struct {
	key      tree.Key
	writer   *Node
	values   [][]byte // all that it will have
	written  uint64
	due      uint64 // the length that it would have if its writer had never been off
	appended time.Duration
}

// NewFeed makes an item that is an empty live feed, to which this node can append so many blocks of
// random bytes. They have from half to one and a half times blockSize, and one in eight repeats an earlier one.
func (n *Node) NewFeed(blocks, blockSize int) *Item {
	w := n.world
	var seed tree.Seed
	binary.BigEndian.PutUint64(seed[:], w.random.Uint64())
	stored, _ := n.store.Feeds().Create(seed) // the memory store cannot fail
	item, content := &Item{index: len(w.items), feed: &feed{key: stored.Key(), writer: n}, holders: []*Node{n}}, rand.NewChaCha8(seed)
	for i := range blocks {
		value := make([]byte, (blockSize+1)/2+w.random.IntN(blockSize+1))
		if _, _ = io.ReadFull(content, value); i > 0 && w.random.IntN(8) == 0 {
			value = item.feed.values[w.random.IntN(i)]
		}
		item.feed.values, item.size = append(item.feed.values, value), item.size+uint64(len(value))
	}
	w.items, w.feeds = append(w.items, item), append(w.feeds, item)
	for _, each := range w.nodes {
		if each.proc != nil {
			each.proc.startFeeds()
		}
	}
	return item
}

// Append has a feed's writer append its next blocks: now or, if it is off, when it starts.
func (it *Item) Append(blocks int) {
	f := it.feed
	if f.due = min(f.due+uint64(blocks), uint64(len(f.values))); f.writer.proc != nil {
		f.writer.proc.write(it)
	}
}

func (p *process) write(item *Item) {
	w, f, stored := p.world, item.feed, p.node.copyOf(item)
	if f.due > f.written {
		if err := stored.Append(f.values[f.written:f.due]...); err != nil {
			w.fail(Pinned, p.node, "it cannot append to item %d: %v", item.index, err)
		}
		w.trace.add(w.now, "append", p.node.index, p.node.index, item.index, nil)
		f.written, f.appended = f.due, w.now
		p.node.keep(item, tree.Range{End: f.written})
		w.noteCopy(p.node, item)
	}
	p.feeds.post(hypercore.Stocked{Feed: watchedFeed{stored, item, p}})
}

func (n *Node) copyOf(item *Item) *store.Feed {
	stored, _ := n.store.Feeds().Open(item.feed.key)
	return stored
}

// startFeeds runs the Hypercore engine, in a world that has feeds, and tells it of the node's own.
func (p *process) startFeeds() {
	w := p.world
	if p.feeds.stepper == nil && len(w.feeds) > 0 {
		p.feedEngine = hypercore.New(p.findFeed, w.source())
		p.feeds.start(p, feedLane, p.feedEngine)
		for _, e := range p.ends {
			p.feeds.post(e.opened())
		}
	}
	for _, item := range w.feeds {
		if item.feed.writer == p.node {
			p.write(item)
		}
	}
}

func (p *process) findFeed(key tree.DiscoveryKey) hypercore.Feed {
	stored, _ := p.node.store.Feeds().Find(key)
	if stored == nil {
		return nil
	}
	i := slices.IndexFunc(p.world.feeds, func(item *Item) bool { return item.feed.key == stored.Key() })
	return watchedFeed{stored, p.world.feeds[i], p}
}

// kept is blocks of a feed that a node has been told are on its disk.
type kept struct {
	item   *Item
	blocks tree.Range
}

func (n *Node) keep(item *Item, blocks tree.Range) {
	n.kept = slices.DeleteFunc(n.kept, func(k kept) bool { return k.item == item && k.blocks.Within(blocks) == k.blocks })
	n.kept = append(n.kept, kept{item, blocks})
}
