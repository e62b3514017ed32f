package sim

import (
	"slices"

	"github.com/peer/peer/internal/replication/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

// follower is a fetch of a feed, as `peer feed read --follow` makes one.
type follower struct {
	*Fetch
	stored  watchedFeed
	awaited tree.Range
}

func (f *follower) wanted() tree.Range {
	if f.opts.Blocks.Empty() {
		return tree.All()
	}
	return f.opts.Blocks
}

// missing returns the wanted blocks that have been written and are not held.
func (f *follower) missing() tree.Set {
	return tree.SetOf(f.wanted().Within(tree.Range{End: f.Item.feed.written})).Minus(f.stored.Copy().Held)
}

func (f *follower) begin() {
	f.proc.feeds.post(hypercore.Join{Fetch: f.id, Feed: f.stored, Changed: f.review})
	f.proc.feeds.post(hypercore.Want{Fetch: f.id, Blocks: tree.SetOf(f.wanted())})
}

// review ends the fetch if it has all that is going to be written, and else has it wait on its next blocks.
func (f *follower) review() {
	if f.Finished() {
		return
	}
	w, truth, missing := f.proc.world, f.Item.feed, f.missing()
	w.noteCopy(f.Node, f.Item)
	switch blocks := f.wanted().Within(tree.Range{End: truth.written}); {
	case len(missing) > 0:
		if next := missing[0].First(readAhead); !f.awaited.Has(next.Start) {
			f.awaited = next
			f.proc.feeds.post(hypercore.Await{Fetch: f.id, Blocks: next})
		}
	case w.calm || truth.written >= min(f.wanted().End, uint64(len(truth.values))):
		_ = f.stored.Sync() // the memory store cannot fail
		w.checkCopy(Verified, f.Node, kept{f.Item, blocks})
		if f.Node.keep(f.Item, blocks); f.opts.Blocks.Empty() {
			f.Item.holders = append(f.Item.holders, f.Node)
		}
		f.since = max(f.since, truth.appended)
		f.end(Done)
	}
}

// readAhead is how many blocks go before all others.
const readAhead = 64

func (f *follower) inspect(reply func(received, fetched uint64)) {
	f.proc.feeds.post(hypercore.Inspect{Fetch: f.id, Reply: func(s hypercore.Status) {
		if f.review(); len(f.missing()) == 0 || f.queued() { // waiting for the writer takes no patience
			f.moved = f.proc.world.now
		}
		reply(s.Received+f.stored.Copy().Held.Count(), s.Fetched)
	}})
}

func (f *follower) forget() {
	if f.proc.feeds.post(hypercore.Forget{Fetch: f.id}); !f.patient || f.Outcome != TimedOut {
		return
	}
	for _, e := range f.holders() {
		f.proc.world.fail(Live, f.Node, "node %d has blocks of item %d, and its fetch has stood still for %s", e.proc.node.index, f.Item.index, liveTimeout)
	}
}

// holders returns the far ends of the honest neighbours that have had time to give a missing block. Feeds are not forwarded, so no other is within reach.
func (f *follower) holders() (ends []*end) {
	for _, e := range f.proc.ends {
		n := e.other.proc.node
		if e.other.closed || !n.honest() || f.proc.world.now-e.since < liveTimeout/2 {
			continue
		}
		if stored, _ := n.store.Feeds().Find(f.Item.feed.key.Discovery()); stored != nil && f.missing().Minus(stored.Copy().Held).Count() < f.missing().Count() {
			ends = append(ends, e.other)
		}
	}
	return ends
}

// queued reports whether a last try is about to give up while a holder is still sending. All feeds share one stream, so its block may be behind another's.
func (f *follower) queued() bool {
	w := f.proc.world
	return f.patient && w.now-f.Began < maxLiveTime && w.now-max(f.moved, w.checks.lastBlock) >= f.opts.Timeout &&
		slices.ContainsFunc(f.holders(), func(e *end) bool { return e.sending })
}
