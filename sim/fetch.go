package sim

import (
	"cmp"
	"slices"
	"time"

	"github.com/peer/peer/replication"
	"github.com/peer/peer/replication/hashtree"
)

// What `peer get` keeps in flight: 24 MiB, with each block counted as at least 48 KiB.
const (
	fetchWindow = 24 << 20
	minWeight   = 48 << 10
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
	Timeout time.Duration // without progress; 0 means 30 seconds
	From    *Node         // if set, knock for this node on the relay, as a ticket makes a node do
}

// Fetch is one node getting and pinning one item, as `peer get --pin` does. Its fields are for reading.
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

	asked, got, weight int
	progress           uint64
	moved              time.Duration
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
	f := &Fetch{Node: n, Item: item, Began: w.now, proc: n.proc, opts: opts, id: replication.FetchID(w.serial), moved: w.now}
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
	f.ask()
	w.after(opts.Timeout/8, f.watch)
	return f
}

// Finished reports whether the fetch has ended, in any way.
func (f *Fetch) Finished() bool { return f.Outcome != Running }

// Fair reports whether a fetch that has ended had a chance: it was done, or its
// node and an honest holder were both running from its start to its end.
func (f *Fetch) Fair() bool { return f.Outcome == Done || f.Outcome == TimedOut && f.existed }

func (f *Fetch) ask() {
	for item := f.Item; f.asked < len(item.blocks); f.asked++ {
		b := item.blocks[f.asked]
		weight := max(len(b.data), minWeight)
		if f.weight > 0 && (slices.Contains(item.stages[:], f.asked) || f.weight+weight > fetchWindow) {
			return
		}
		want := hashtree.Want{Fetch: f.id, Hash: b.hash, Keep: true, Reply: func(got hashtree.Block, _ error) {
			f.proc.world.checkBytes(f.Node, "took", b.hash, 0, got.Data.B, true)
			got.Data.Release()
			f.arrived(weight)
		}}
		if f.asked >= item.stages[1] {
			want.Size = len(b.data)
		}
		f.weight += weight
		f.proc.world.checks.own(f.Node, b.hash)
		f.proc.post(want)
	}
}

func (f *Fetch) arrived(weight int) {
	f.got, f.weight, f.moved = f.got+1, f.weight-weight, f.proc.world.now
	switch {
	case f.Finished():
	case f.got == len(f.Item.blocks):
		f.Node.pin(f.Item)
		f.end(Done)
	default:
		f.ask()
	}
}

func (f *Fetch) watch() {
	w := f.proc.world
	if f.Finished() {
		return
	}
	f.proc.post(hashtree.Inspect{Fetch: f.id, Reply: func(s hashtree.Status) {
		if s.Received != f.progress {
			f.progress, f.moved = s.Received, w.now
		}
		if f.patient && w.now-f.Began < maxLiveTime {
			f.moved = max(f.moved, w.checks.lastBlock)
		}
		if w.now-f.moved >= f.opts.Timeout && !f.Finished() {
			f.end(TimedOut)
		}
	}})
	w.after(f.opts.Timeout/8, f.watch)
}

func (f *Fetch) end(how Outcome) {
	p, w := f.proc, f.proc.world
	f.Outcome, f.End = how, w.now
	f.existed, f.sources = slices.ContainsFunc(f.sources, func(source *process) bool { return !source.dead }), nil
	w.trace.add(w.now, [...]string{Done: "done", TimedOut: "timeout", Interrupted: "interrupt"}[how], f.Node.index, f.Node.index, f.Item.index, nil)
	p.fetches = slices.DeleteFunc(p.fetches, func(each *Fetch) bool { return each == f })
	p.post(hashtree.Inspect{Fetch: f.id, Reply: func(s hashtree.Status) { w.stats.Useful += s.Fetched }})
	p.post(hashtree.Forget{Fetch: f.id})
	if f.opts.From != nil && p.negotiator != nil {
		p.negotiator.Unseek(f.opts.From.key.public)
	}
}
