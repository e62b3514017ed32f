package hypercore

import (
	"errors"
	"slices"
	"time"

	frames "github.com/peer/peer/internal/wire/hypercore"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	// maxClaims is how many ranges one peer's announcements may take up on a channel, and maxAllClaims on all.
	maxClaims    = 64 << 10
	maxAllClaims = 4 * maxClaims

	// maxUninvited is how much a peer may send unasked. The protocol allows it, but it must not fill the disk.
	maxUninvited = 32 << 20
	maxInvited   = 4096 // ranges that were asked of it

	minAnswer = 64 // bytes in a frame that may be one; smaller frames say nothing of a peer's pace
	leafBytes = 40 // about what a leaf takes in a message
)

// source is a channel's peer, as one to download from.
type source struct {
	claims   tree.Set // what it has announced, which proves nothing
	heard    bool     // it has announced
	cut      bool     // more than we kept
	paused   bool
	forked   bool // it has another history
	enlisted bool // with the scheduler
	proven   bool // it has sent something that was verified

	asked     []ask // and not answered, oldest first
	invited   tree.Set
	uninvited int
	serial    uint64
	arrived   int       // bytes that the scheduler has yet to hear of
	moved     time.Time // when an answer last came, or the waiting began
	active    time.Time // when we last said or heard anything

	probe      uint64    // the id of the Fetch for its head, while that is unanswered
	probed     uint64    // the block in it
	compared   bool      // its head has been asked for
	aheadSince time.Time // when it claimed more than we know of
}

// ask is blocks that one peer has been asked for.
type ask struct {
	id     uint64 // of the Fetch, or 0 for Requests
	blocks tree.Range
	mode   frames.Mode
}

// enlist adds a channel to the scheduler or takes it out, as its state demands.
func (f *feed) enlist(ch *channel) {
	usable := ch.paired() && !ch.closed && !ch.paused && !ch.forked
	if usable && !ch.enlisted {
		f.scheduler.AddPeer(ch.conn.id, false)
	} else if !usable && ch.enlisted {
		f.scheduler.RemovePeer(ch.conn.id)
		ch.asked, ch.probe = nil, 0
	}
	ch.enlisted = usable
}

// canSupply reports whether the peer has some blocks and has not been asked for any of them.
func (ch *channel) canSupply(blocks tree.Range) bool {
	return (ch.extended() || blocks.Len() <= maxStockRun) && ch.claims.Covers(blocks) &&
		!slices.ContainsFunc(ch.asked, func(a ask) bool { return !a.blocks.Within(blocks).Empty() })
}

// claim records which of some blocks the peer has.
func (ch *channel) claim(blocks tree.Range, held tree.Set, cut bool) {
	ch.claims.Replace(blocks, held)
	ch.heard, ch.cut = true, ch.cut || cut
	room := maxClaims
	if len(ch.claims) > maxAllClaims/maxChannels {
		room = min(room, max(maxAllClaims/maxChannels, maxAllClaims-ch.conn.claims()+len(ch.claims)))
	}
	if len(ch.claims) > room {
		ch.claims, ch.cut = slices.Clone(ch.claims[:room*3/4]), true
	}
}

// disclaim handles an Unhave. No more is said about a Request for those blocks.
func (e *Engine) disclaim(ch *channel, blocks tree.Range) {
	ch.claim(blocks, nil, false)
	ch.asked = slices.DeleteFunc(ch.asked, func(a ask) bool {
		refused := a.id == 0 && !a.blocks.Within(blocks).Empty()
		if refused {
			ch.feed.scheduler.Missed(e.Now, ch.conn.id, a.blocks)
		}
		return refused
	})
}

// noteArrival tells the scheduler of bytes as they come, so that it does not take a slow link for a silent peer.
func (e *Engine) noteArrival(ch *channel) {
	if ch.arrived > 0 && len(ch.asked) > 0 {
		ch.moved = e.Now
		ch.feed.scheduler.Heard(e.Now, ch.conn.id, ch.asked[0].blocks, ch.arrived, false)
		for _, each := range ch.feed.fetches {
			each.received += uint64(ch.arrived)
		}
	}
	ch.arrived, ch.active = 0, e.Now
}

// arrived accounts for blocks or leaves that a job has verified.
func (e *Engine) arrived(f *feed, ch *channel, n news) {
	ch.proven, ch.moved = true, e.Now
	if f.syncAt.IsZero() {
		f.syncAt = e.Now.Add(syncAfter)
	}
	if n.surveyed {
		for _, r := range (tree.Set{n.blocks}).Minus(f.copy.Held) {
			f.surveyed.Add(r)
		}
		for _, r := range n.set.Minus(f.copy.Held) {
			f.later.Add(r)
		}
	}
	for _, each := range f.fetches {
		if each.fetched += uint64(n.bytes); !n.surveyed && !slices.Contains(each.sources, ch.conn.id) {
			each.sources = append(each.sources, ch.conn.id)
		}
	}
	if !ch.invited.Covers(n.blocks) {
		if ch.uninvited += n.bytes + int(n.blocks.Len())*leafBytes; ch.uninvited > maxUninvited {
			e.drop(ch.conn, errors.New("it kept sending blocks that were not asked for"))
		}
	}
}

// done handles the end of an answer. What the peer did not send it does not have, whatever it has announced.
func (e *Engine) done(ch *channel, id uint64) {
	f := ch.feed
	stored := !f.retryAt.After(e.Now)
	if id == ch.probe && id > 0 {
		if ch.probe = 0; ch.probed >= f.copy.Length() && stored {
			ch.claims.Remove(tree.Range{Start: ch.probed, End: tree.MaxLength})
		}
		return
	}
	i := slices.IndexFunc(ch.asked, func(a ask) bool { return a.id == id })
	if i < 0 || id == 0 {
		return
	}
	a := ch.asked[i]
	ch.asked = slices.Delete(ch.asked, i, i+1)
	lacked := tree.Set{a.blocks}.Minus(f.copy.Held)
	if a.mode == frames.Brief {
		lacked = lacked.Minus(f.surveyed)
	}
	if len(lacked) == 0 {
		e.finish(f, a.blocks, ch)
		return
	}
	f.scheduler.Missed(e.Now, ch.conn.id, a.blocks)
	for _, r := range lacked {
		if stored {
			ch.claim(r, nil, false)
		}
	}
}
