package hypercore

import (
	"math/bits"
	"slices"
	"time"

	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	runBytes = 256 << 10

	// A stock peer gets a request for each block, and slows down with over a thousand waiting.
	maxStockRun  = 64
	maxStockRuns = 16

	// The leaves of large blocks are fetched first, this many at a time, to find those that the store has.
	surveyRun  = 512
	maxSurveys = 8

	samples      = 8               // places that are compared to find rare blocks
	secondsAfter = 3 * time.Second // an idle peer is asked for a run that another has had this long
)

// pick returns what to ask a peer for next, or nil: a longer head; what a reader
// waits on; the rarest of the rest; or else what another peer is slow to send.
func (e *Engine) pick(ch *channel) *run {
	f := ch.feed
	known := tree.Range{End: f.copy.Length()}
	if r := f.pickHead(ch); r != nil {
		return r
	}
	for _, each := range f.fetches {
		if r := f.pickAwaited(ch, each.awaited); r != nil {
			return r
		}
	}
	for _, among := range [][]tree.Set{{f.missing, f.surveyed}, {f.missing}} {
		if r := f.shape(ch, e.rarest(ch, known, among)); r != nil {
			return r
		}
	}
	for _, r := range f.runs {
		if len(ch.asked) == 0 && e.Now.Sub(r.began) >= secondsAfter && ch.canSupply(r.blocks) {
			r.began = e.Now
			return r
		}
	}
	return nil
}

// pickHead asks for the first block past our length. Its proof brings the peer's head, and only then is the rest believed.
func (f *feed) pickHead(ch *channel) *run {
	length := f.copy.Length()
	beyond := ch.claims.Next(tree.Range{Start: length, End: tree.MaxLength})
	for _, each := range f.fetches { // with no roots to link to, any block will do, so let it be one that is of use
		a := each.awaited
		if useful := ch.claims.Next(tree.Range{Start: max(a.Blocks.Start, a.Guess), End: a.Blocks.End}); length == 0 && !useful.Empty() {
			beyond = useful
		}
	}
	if beyond.Empty() || f.flight.Has(beyond.Start) || slices.ContainsFunc(ch.asked, func(a ask) bool { return a.blocks.End > length }) {
		return nil
	}
	if wanted := f.flight.Gap(f.missing.Next(beyond)); wanted.Start == beyond.Start && length > 0 && ch.extended() {
		return f.shape(ch, wanted)
	} else if ch.extended() && !f.missing.Has(beyond.Start) {
		return nil // a probe does it
	}
	return &run{blocks: tree.One(beyond.Start), size: f.meanSize()}
}

func (f *feed) pickAwaited(ch *channel, a Await) *run {
	blocks := a.Blocks.Within(tree.Range{End: f.copy.Length()})
	if !a.Seek {
		return f.shape(ch, f.free(ch, blocks))
	}
	if f.flight.Touches(blocks) || f.copy.Held.Touches(blocks) {
		return nil
	}
	for _, part := range []tree.Range{{Start: a.Guess, End: blocks.End}, blocks} {
		if free := f.free(ch, part.Within(blocks)); !free.Empty() {
			return &run{blocks: free.First(1), size: f.meanSize(), seek: a}
		}
	}
	return nil
}

// free returns the first run within r that a peer has, that is in all the sets, and that nobody is being asked for.
func (f *feed) free(ch *channel, r tree.Range, among ...tree.Set) tree.Range {
	for !r.Empty() {
		run := r
		narrow := func(next tree.Range) {
			run = tree.Range{Start: max(run.Start, next.Start), End: min(run.End, next.End)}
		}
		narrow(ch.claims.Next(r))
		for _, s := range among {
			narrow(s.Next(r))
		}
		for _, s := range [...]tree.Set{f.copy.Held, f.flight, f.later} {
			narrow(s.Gap(r))
		}
		if !run.Empty() {
			return run
		}
		r.Start = run.Start
	}
	return r
}

// offers reports whether a peer has anything that is wanted and not on its way.
func (f *feed) offers(ch *channel) bool {
	return f.active() && (ch.claims.End() > f.copy.Length() && !ch.extended() || !f.free(ch, tree.All(), f.missing).Empty() ||
		slices.ContainsFunc(f.fetches, func(each *fetch) bool { return !f.free(ch, each.awaited.Blocks).Empty() }))
}

// rarest returns free blocks that few other peers have. It compares some places
// chosen by chance, which also sends a crowd to different parts. From a lone peer it goes in order.
func (e *Engine) rarest(ch *channel, within tree.Range, among []tree.Set) tree.Range {
	f := ch.feed
	best := f.free(ch, within, among...)
	if best.Empty() || len(f.channels) == 1 {
		return best
	}
	span, step := tree.Range{Start: best.Start, End: min(within.End, ch.claims.End(), among[len(among)-1].End())}, f.runLength(ch)
	first, fewest := best, len(f.channels)+1
	for range samples {
		start := (span.Start + e.random.Uint64()%span.Len()) / step * step
		free, holders := f.free(ch, tree.Range{Start: start, End: span.End}, among...), 0
		if free.Empty() {
			free = first
		}
		for _, other := range f.channels {
			if other.enlisted && other.claims.Has(free.Start) {
				holders++
			}
		}
		if holders < fewest {
			best, fewest = free, holders
		}
	}
	return best
}

func (f *feed) meanSize() int {
	return int(min(f.copy.Bytes()/max(f.copy.Length(), 1), frames.MaxFrameSize)) + 1
}

// runLength is a power of two, so that runs are whole subtrees.
func (f *feed) runLength(ch *channel) uint64 {
	n := min(max(runBytes/f.meanSize(), 1)+1, frames.MaxSubtree)
	if !ch.extended() {
		n = min(n, maxStockRun)
	}
	return 1 << (bits.Len(uint(n)) - 1)
}

// shape makes a run from the start of some free blocks, or returns nil.
func (f *feed) shape(ch *channel, free tree.Range) *run {
	if free.Empty() {
		return nil
	}
	r, length, each := &run{blocks: free}, f.runLength(ch), f.meanSize()
	switch {
	case !ch.extended():
	case f.surveyed.Has(free.Start):
		r.blocks = f.surveyed.Next(free)
	case each <= tree.MinSharedSize:
		r.blocks, r.mode = f.surveyed.Gap(free), frames.Brief
	case ch.surveys() < maxSurveys:
		r.blocks, r.mode, length, each = f.surveyed.Gap(free), frames.Brief, surveyRun, leafBytes
	default:
		return nil
	}
	r.blocks = r.blocks.First(length - free.Start%length)
	r.size = int(r.blocks.Len()) * each
	return r
}

func (ch *channel) surveys() (n int) {
	for _, a := range ch.asked {
		if a.mode == frames.Brief {
			n++
		}
	}
	return n
}
