package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/merkle/hypercore"
)

// Outcome is how a fetch stands.
type Outcome uint8

// The outcomes.
const (
	Running     Outcome = iota
	Done                // the node has pinned the item
	TimedOut            // it made no progress for too long
	Interrupted         // its node went off, or was off
)

// FetchOptions say how to fetch.
type FetchOptions struct {
	Timeout time.Duration   // without progress; 0 means 30 seconds
	From    *Node           // if set, knock for this node on the relay, as a ticket makes a node do
	Blocks  hypercore.Range // of a feed; if it is empty, all
}

// Fetch is one node getting and pinning one item, following a feed, records or a forum to their end, or looking a name up. Its fields are for reading.
type Fetch struct {
	Node       *Node
	Item       *Item
	Began, End time.Duration
	Outcome    Outcome

	proc    *process
	opts    FetchOptions
	id      replication.FetchID
	sources []*process // honest holders that were running when it began
	patient bool       // it waits while any honest node sends blocks, since it may be queued behind them
	existed bool       // one of them ran until it ended

	method
	progress     uint64
	moved, since time.Duration
}

// method is the part of a fetch that depends on the item's system.
type method interface {
	begin()
	// inspect gives a count that grows with any progress, and the bytes of verified blocks.
	inspect(reply func(progress, fetched uint64))
	forget()
}

// Fetch begins to get an item.
func (n *Node) Fetch(item *Item, opts FetchOptions) *Fetch {
	f := n.fetch(item, opts)
	n.world.fetches = append(n.world.fetches, f)
	return f
}

func (n *Node) fetch(item *Item, opts FetchOptions) *Fetch {
	w := n.world
	w.serial++
	opts.Timeout = cmp.Or(opts.Timeout, 30*time.Second)
	f := &Fetch{Node: n, Item: item, Began: w.now, proc: n.proc, opts: opts, id: replication.FetchID(w.serial), moved: w.now, since: w.now}
	if n.proc == nil {
		f.Outcome, f.End = Interrupted, w.now
		return f
	}
	for _, holder := range item.holders {
		if holder.proc != nil && holder.honest() {
			f.sources = append(f.sources, holder.proc)
		}
	}
	w.trace.add(w.now, "fetch", n.index, n.index, item.index, nil)
	n.proc.fetches = append(n.proc.fetches, f)
	if opts.From != nil && n.proc.negotiator != nil {
		n.proc.negotiator.Seek(opts.From.key.public)
		n.proc.replan()
	}
	switch {
	case item.feed != nil:
		f.method = &follower{Fetch: f, stored: watchedFeed{n.copyOf(item), item, n.proc}}
	case item.records != nil:
		f.method = keeper{f}
	case item.forum != nil:
		f.method = lurker{f}
	case item.names != nil:
		f.method = lookUp{f, item.names.on(n), item.names.anyKey()}
	default:
		f.method = &walk{Fetch: f}
	}
	f.begin()
	w.after(opts.Timeout/8, f.watch)
	return f
}

// Finished reports whether the fetch has ended, in any way.
func (f *Fetch) Finished() bool { return f.Outcome != Running }

// Fair reports whether a fetch that has ended had a chance: it was done, or its
// node and an honest holder were both running from its start to its end.
func (f *Fetch) Fair() bool { return f.Outcome == Done || f.Outcome == TimedOut && f.existed }

// Took returns how long a fetch that has ended took. For a feed, records or a forum it counts from the last write before its end, if that was later than its start.
func (f *Fetch) Took() time.Duration { return f.End - f.since }

func (f *Fetch) watch() {
	w := f.proc.world
	if f.Finished() {
		return
	}
	f.inspect(func(progress, _ uint64) {
		if progress != f.progress {
			f.progress, f.moved = progress, w.now
		}
		if f.patient && w.now-f.Began < maxLiveTime {
			f.moved = max(f.moved, w.checks.lastBlock)
		}
		if w.now-f.moved >= f.opts.Timeout && !f.Finished() {
			f.end(TimedOut)
		}
	})
	w.after(f.opts.Timeout/8, f.watch)
}

func (f *Fetch) end(how Outcome) {
	p, w := f.proc, f.proc.world
	f.Outcome, f.End = how, w.now
	f.existed, f.sources = slices.ContainsFunc(f.sources, func(source *process) bool { return !source.dead }), nil
	w.trace.add(w.now, [...]string{Done: "done", TimedOut: "timeout", Interrupted: "interrupt"}[how], f.Node.index, f.Node.index, f.Item.index, nil)
	p.fetches = slices.DeleteFunc(p.fetches, func(each *Fetch) bool { return each == f })
	f.inspect(func(_, fetched uint64) { w.stats.Useful += fetched })
	f.forget()
	if f.opts.From != nil && p.negotiator != nil {
		p.negotiator.Unseek(f.opts.From.key.public)
	}
}
