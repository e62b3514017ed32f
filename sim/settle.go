package sim

import (
	"math"
	"slices"
	"time"

	frames "github.com/peer/peer/internal/wire/hashtree"
)

const (
	liveTimeout  = time.Minute // without progress, once faults have stopped
	maxLiveTime  = 30 * time.Minute
	quietFor     = 2 * time.Second
	greetingTime = 2 * time.Second // of a connection, in which its ends say what they hold; that is no search
	quietTimeout = 5 * time.Minute
	maxQuietTime = 2 * time.Hour
	forever      = math.MaxInt64 / 4
)

// Settle ends a run, and returns the first Violation or nil. It heals every
// partition and stops the floods; nodes that are off stay off. It then waits
// for the fetches, tries those that failed again, and waits for silence.
// The second tries are not among World.Fetches.
func (w *World) Settle() error {
	w.calm, w.relay.outages = true, 0
	for len(w.cuts) > 0 {
		w.heal(w.cuts[0])
	}
	w.await(w.fetches)
	// A source that has only just come within reach earns a fetch one more try.
	failed := w.retry(w.fetches, func(f *Fetch) bool { return len(f.Item.holders) > 0 })
	for _, f := range w.retry(failed, w.canReach) {
		if f.Outcome != Done && w.canReach(f) {
			w.fail(Live, f.Node, "item %d has a source within reach, and its fetch has stood still for %s", f.Item.index, liveTimeout)
		}
	}
	w.awaitRecords()
	w.awaitForums()
	w.awaitEvidence()
	w.awaitQuiet()
	for _, n := range w.nodes {
		if w.checkPins(n); n.proc != nil {
			w.checkLoad(n.proc)
		}
	}
	return w.Err()
}

// awaitQuiet counts from the last block that was sent: a slow link may hold old requests, and their cancels, behind it.
func (w *World) awaitQuiet() {
	began := w.now
	w.RunUntil(func() bool { return w.restless() == nil || w.now-max(began, w.checks.lastData) > quietTimeout }, maxQuietTime)
	if n := w.restless(); n != nil {
		w.fail(Quiet, n, "it is still searching %s after the last fetch ended", (w.now - began).Round(time.Second))
	}
}

func (w *World) await(fetches []*Fetch) {
	w.RunUntil(func() bool {
		for len(fetches) > 0 && fetches[0].Finished() {
			fetches = fetches[1:]
		}
		return len(fetches) == 0
	}, forever)
}

// retry runs again, to their end, the failed fetches of honest nodes that worthwhile accepts.
func (w *World) retry(fetches []*Fetch, worthwhile func(*Fetch) bool) (again []*Fetch) {
	for _, f := range fetches {
		if f.Outcome != Done && f.Node.Online() && f.Node.honest() && worthwhile(f) {
			again = append(again, f.Node.fetch(f.Item, FetchOptions{Timeout: liveTimeout, From: f.opts.From, Blocks: f.opts.Blocks}))
			again[len(again)-1].patient = true
		}
	}
	w.await(again)
	return again
}

// canReach reports whether a request can get from a fetch's node to a holder through honest nodes alone. Feeds and records have checks of their own.
func (w *World) canReach(f *Fetch) bool {
	if f.Item.blocks == nil {
		return false
	}
	hops := make([]int, len(w.nodes))
	w.spread(f.Node, hops)
	return slices.ContainsFunc(f.Item.holders, func(n *Node) bool { return hops[n.index] > 0 && hops[n.index] <= 1+frames.MaxHTL })
}

// spread sets hops, for each honest node that from is joined to, to one more than its distance.
func (w *World) spread(from *Node, hops []int) {
	hops[from.index] = 1
	for queue := []*Node{from}; len(queue) > 0 && from.Online(); queue = queue[1:] {
		for _, e := range queue[0].proc.ends {
			if n := e.other.proc.node; !e.other.closed && n.honest() && hops[n.index] == 0 {
				hops[n.index], queue = hops[queue[0].index]+1, append(queue, n)
			}
		}
	}
}

// Components returns into how many pieces the honest nodes that are running fall, without the help of others.
func (w *World) Components() (count int) {
	hops := make([]int, len(w.nodes))
	for _, n := range w.nodes {
		if n.Online() && n.honest() && hops[n.index] == 0 {
			w.spread(n, hops)
			count++
		}
	}
	return count
}

// restless returns a node that has just sent a request or is waiting to, or nil.
func (w *World) restless() *Node {
	if w.checks.requester != nil && w.now-w.checks.lastRequest < quietFor {
		return w.checks.requester
	}
	for _, n := range w.nodes {
		if n.Online() && (n.proc.trees.timer.set && n.proc.engine.Load().Searches > 0 || n.proc.feeds.timer.set && n.proc.feedEngine.Load().Runs > 0) {
			return n
		}
	}
	return nil
}
