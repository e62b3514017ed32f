package sim

import (
	"bytes"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hypercore"
)

// watchedFeed shows the checkers what an engine stores of a feed, and is how a bad node serves one.
type watchedFeed struct {
	*store.Feed
	item *Item
	proc *process
}

func (f watchedFeed) Put(start uint64, values [][]byte, proof tree.Proof) error {
	w, err := f.proc.world, f.Feed.Put(start, values, proof)
	if err == nil {
		w.checkValues(f.proc.node, "stored", f.item, start, values)
	}
	w.checkUnforked(f.proc.node, f.item)
	return err
}

func (f watchedFeed) Read(r tree.Range, limit int) ([][]byte, *wire.Buffer, error) {
	w, n := f.proc.world, f.proc.node
	values, owner, err := f.Feed.Read(r, limit)
	if len(values) == 0 {
		return values, owner, err
	}
	switch w.checkValues(n, "sent", f.item, r.Start, values); n.cfg.Behaviour {
	case Corrupting:
		values[0][0]++
	case Withholding:
		f.proc.withholding = true
		return nil, owner, err
	case FreeRiding:
		return nil, owner, err
	default:
	}
	if w.checks.lastData, n.uploaded = w.now, n.uploaded+uint64(len(owner.B)); n.honest() {
		w.checks.lastBlock = w.now
	}
	return values, owner, err
}

func (w *World) checkValues(n *Node, verb string, item *Item, start uint64, values [][]byte) {
	for i, value := range values {
		if block := start + uint64(i); block >= item.feed.written || !bytes.Equal(value, item.feed.values[block]) {
			w.fail(Verified, n, "it %s wrong bytes as block %d of item %d", verb, block, item.index)
		}
	}
}

func (w *World) checkUnforked(n *Node, item *Item) {
	if n.copyOf(item).Copy().Forks > 0 {
		w.fail(Verified, n, "it has found that item %d has forked", item.index)
	}
}

// checkCopy reads blocks that a node must have.
func (w *World) checkCopy(c Checker, n *Node, k kept) {
	for rest := k.blocks; !rest.Empty(); {
		values, owner, _ := n.copyOf(k.item).Read(rest, 1<<20)
		w.checkValues(n, "took", k.item, rest.Start, values)
		if owner.Release(); len(values) == 0 {
			w.fail(c, n, "it has lost block %d of item %d", rest.Start, k.item.index)
			return
		}
		rest.Start += uint64(len(values))
	}
}

// The limits that a Hypercore engine is held to, for each peer.
const (
	backlogPerPeer = 12 << 20
	runsPerPeer    = 1024
)

func (w *World) checkFeedLoad(p *process) {
	if p.feedEngine == nil {
		return
	}
	if load := p.feedEngine.Load(); load.Backlog > load.Peers*backlogPerPeer+backlogPerPeer || load.Requests > load.Peers*requestsPerPeer || load.Runs > load.Peers*runsPerPeer+runsPerPeer {
		w.fail(Bounded, p.node, "it holds %+v", load)
	}
}
