package hypercore

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	reviewEvery = time.Second // while anything is asked for

	// A stock peer ignores a second request for a block, and never says what it has a second time.
	// So one that is stuck, or whose announcements were cut short, gets a new connection.
	restartAfter = time.Minute
)

// run is consecutive blocks that the scheduler has as one item.
type run struct {
	blocks tree.Range
	mode   frames.Mode
	size   int
	seek   Await // if that is what it is for
	began  time.Time
}

func (f *feed) runOf(blocks tree.Range) int {
	return slices.IndexFunc(f.runs, func(r *run) bool { return r.blocks == blocks })
}

// download keeps every peer of a feed busy.
//
// The engine chooses blocks to suit a peer that has room, and the scheduler
// watches them: it sizes the window, and turns to another peer when one is slow.
func (e *Engine) download(f *feed) {
	plan := f.scheduler.Plan(e.Now)
	for _, a := range plan.Asks {
		if ch := f.channelTo(a.Peer); ch.canSupply(a.Key) {
			e.ask(ch, f.runs[f.runOf(a.Key)])
		} else { // it changed while the run waited for room
			f.scheduler.Missed(e.Now, a.Peer, a.Key)
		}
	}
	for _, blocks := range plan.Exhausted {
		f.end(blocks)
	}
	if f.retryAt.After(e.Now) {
		e.WakeBy(f.retryAt)
	} else if f.active() {
		if e.fillWindows(f); len(f.runs) == 0 && len(f.later) > 0 { // the blocks that they equal are not coming
			f.later = nil
			e.fillWindows(f)
		}
	}
	e.WakeBy(f.scheduler.Wake())
	for _, ch := range slices.Clone(f.channels) {
		e.review(ch)
	}
}

// fillWindows gives the peers one run each in turn.
func (e *Engine) fillWindows(f *feed) {
	hungry := slices.Clone(f.channels)
	for len(hungry) > 0 {
		hungry = slices.DeleteFunc(hungry, func(ch *channel) bool {
			if !ch.enlisted || len(ch.claims) == 0 || e.probe(ch) {
				return true
			}
			// A peer gets nothing new while it owes something that the scheduler has given up on.
			ready, active := f.scheduler.Ready(e.Now, ch.conn.id)
			if !ready || active < len(ch.asked) || !ch.extended() && active >= maxStockRuns {
				return true
			}
			r := e.pick(ch)
			if r == nil {
				return true
			}
			if r.began.IsZero() {
				r.began, f.runs = e.Now, append(f.runs, r)
				f.flight.Add(r.blocks)
			}
			f.scheduler.Assign(e.Now, ch.conn.id, r.blocks, replication.Need{Size: r.size})
			e.ask(ch, r)
			return false
		})
	}
}

// probe asks one of our nodes for its head, without a block: to compare
// histories, for each new reader, and whenever it has more. It reports whether the rest must wait for that.
func (e *Engine) probe(ch *channel) (wait bool) {
	f := ch.feed
	beyond := ch.claims.Next(tree.Range{Start: f.copy.Length(), End: tree.MaxLength})
	if ch.extended() && ch.probe == 0 && (!ch.compared || !beyond.Empty() && !f.missing.Has(beyond.Start)) {
		// The proof of the first new block has all our roots in it, and that of an older head's last block all of theirs.
		ch.serial++
		ch.probe, ch.probed, ch.compared = ch.serial, min(beyond.Start, ch.claims.End()-1), true
		ch.invite(tree.One(ch.probed))
		ch.control = append(ch.control, frames.Fetch{ID: ch.probe, Blocks: tree.One(ch.probed), Mode: frames.Hashes})
	}
	return ch.probe > 0 && f.copy.Length() == 0
}

// invite notes that a peer may send some blocks. It can steer what it is asked for, so past a limit only what it still owes is remembered.
func (ch *channel) invite(blocks tree.Range) {
	if len(ch.invited) >= maxInvited {
		ch.invited = tree.SetOf(tree.One(ch.probed))
		for _, a := range ch.asked {
			ch.invited.Add(a.blocks)
		}
	}
	ch.invited.Add(blocks)
}

func (e *Engine) ask(ch *channel, r *run) {
	if len(ch.asked) == 0 {
		ch.moved = e.Now
	}
	a := ask{blocks: r.blocks, mode: r.mode}
	ch.invite(r.blocks)
	switch {
	case r.seek.Seek && (ch.extended() || ch.claims.Covers(r.seek.Blocks)): // a stock peer would wait for ever for a block that it lacks
		ch.uninvited = 0 // the block that it finds is one
		ch.control = append(ch.control, frames.Request{Block: r.blocks.Start, Bytes: r.seek.Offset})
	case ch.extended():
		ch.serial++
		a.id, ch.control = ch.serial, append(ch.control, frames.Fetch{ID: ch.serial, Blocks: r.blocks, Mode: r.mode})
	default:
		for block := r.blocks.Start; block < r.blocks.End; block++ {
			if !ch.feed.copy.Held.Has(block) {
				ch.control = append(ch.control, frames.Request{Block: block})
			}
		}
	}
	ch.asked = append(ch.asked, a)
}

// end forgets a run, whose blocks may then be picked again.
func (f *feed) end(blocks tree.Range) {
	if i := f.runOf(blocks); i >= 0 {
		f.runs = slices.Delete(f.runs, i, i+1)
		f.flight.Remove(blocks)
		f.scheduler.Remove(blocks)
	}
}

// finish ends a run that a peer has delivered or, if that is nil, that is no longer needed.
func (e *Engine) finish(f *feed, blocks tree.Range, by *channel) {
	if by != nil {
		f.scheduler.Delivered(by.conn.id, blocks, 0)
	}
	f.end(blocks)
	for _, ch := range f.channels {
		ch.asked = slices.DeleteFunc(ch.asked, func(a ask) bool {
			if a.blocks == blocks && ch != by && ch.extended() {
				ch.control = append(ch.control, frames.Cancel{Block: blocks.Start})
			}
			return a.blocks == blocks
		})
	}
}

// settle finishes all that is now held or no longer wanted. From is the channel that has just brought blocks, or nil.
func (e *Engine) settle(f *feed, from *channel) {
	if from != nil {
		for _, a := range slices.Clone(from.asked) {
			if f.copy.Held.Covers(a.blocks) {
				e.finish(f, a.blocks, from)
			}
		}
	}
	var over []tree.Range
	for _, ch := range f.channels {
		for _, a := range ch.asked {
			if !f.needs(a.blocks) {
				over = append(over, a.blocks)
			}
		}
	}
	for _, r := range f.runs {
		if !f.needs(r.blocks) {
			over = append(over, r.blocks)
		}
	}
	for _, blocks := range over {
		e.finish(f, blocks, nil)
	}
}

// needs reports whether any of some blocks is still of use.
func (f *feed) needs(blocks tree.Range) bool {
	return f.missing.Touches(blocks) || f.active() && blocks.End > f.copy.Length() ||
		slices.ContainsFunc(f.fetches, func(each *fetch) bool { return !f.copy.Held.Covers(each.awaited.Blocks.Within(blocks)) })
}

// review does what time alone sets off on a channel.
func (e *Engine) review(ch *channel) {
	f := ch.feed
	if !ch.enlisted || ch.probe == 0 && ch.claims.End() <= f.copy.Length() {
		ch.aheadSince = time.Time{}
	} else if ch.aheadSince.IsZero() {
		ch.aheadSince = e.Now
	}
	starved := ch.cut && len(ch.asked) == 0 && f.missing.Touches(tree.Range{End: f.copy.Length()})
	if !ch.enlisted || !starved && len(ch.asked) == 0 && len(f.runs) == 0 && !f.offers(ch) {
		return
	}
	switch e.WakeBy(e.Now.Add(reviewEvery)); {
	case ch.extended() && starved && e.Now.Sub(ch.moved) >= retryAfter:
		ch.claims, ch.cut, ch.moved = ch.claims.Minus(f.copy.Held), false, e.Now
		ch.control = append(ch.control, frames.Want{Blocks: tree.Range{Start: f.missing[0].Start, End: tree.MaxLength}})
	case !ch.extended() && !ch.conn.throttled && (starved || len(ch.asked) > 0) && min(e.Now.Sub(ch.moved), e.Now.Sub(ch.opened)) >= restartAfter:
		e.drop(ch.conn, nil)
	}
}
