package hashtree

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Most connections leave hops-to-live at 1, so nothing but time keeps a search from branching for ever there.
const lastHopStagger = 3 * time.Second

// want is one missing block. It lasts as long as a waiter or an interest does,
// which may be long after the search for it has ended.
type want struct {
	hash   tree.Hash
	serial uint64

	waiters   []Want      // from our own node
	interests []*interest // from peers

	searching bool    // the scheduler has it
	htl       uint8   // the most that a peer asked this search with
	asked     []asked // only these may answer
	round     int     // of asking every peer
	widely    bool    // our neighbours have failed us, so this round goes past them
	scouting  bool
	requested time.Time // by a peer, most recently

	cached    bool // a peer has asked for the block itself, so it is to be kept
	failed    bool // a peer said that it does not have it
	promised  bool // a peer said that it is looking too
	changed   bool // it was in a shared file that has changed
	corrupted bool // a peer sent wrong bytes for it
}

type asked struct {
	peer      *peer
	verifying bool // its answer is in a job, so it may not send another
	round     int
	open      bool // it has not answered
	forwarded bool // it was asked to get the block from elsewhere if need be
	known     bool // it remembers that we want the block, until we cancel
	locate    bool
	busy      bool // it told us to ask others
}

func (e *Engine) wantFor(h tree.Hash) *want {
	w := e.wants[h]
	if w == nil {
		e.serial++
		w = &want{hash: h, serial: e.serial}
		e.wants[h] = w
	}
	return w
}

func (w *want) askedOf(p *peer) *asked {
	for i := range w.asked {
		if w.asked[i].peer == p {
			return &w.asked[i]
		}
	}
	return nil
}

// driven reports whether anyone is waiting for w's search.
func (w *want) driven() bool {
	return len(w.waiters) > 0 || slices.ContainsFunc(w.interests, func(in *interest) bool { return in.drives })
}

// arriving reports whether some of the block has come, and the rest is expected.
func (w *want) arriving() bool {
	return slices.ContainsFunc(w.asked, func(a asked) bool { return a.verifying && !a.peer.closed || a.peer.assemblyOf(w.hash) != nil })
}

// search hands w to the scheduler, or brings what it knows up to date.
func (e *Engine) search(w *want) {
	need := replication.Need{Persistent: len(w.waiters) > 0, Stagger: e.policy.Stagger}
	for _, waiter := range w.waiters {
		need.Size = max(need.Size, waiter.Size)
	}
	if _, hasSource := e.sourceOf(w, nil); hasSource {
		need.Stagger = 0
	} else if len(w.waiters) == 0 && w.htl == 1 && need.Stagger > 0 {
		need.Stagger = max(need.Stagger, lastHopStagger)
	}
	w.searching = true
	if e.scheduler.Add(w.hash, need); len(w.waiters) > 0 { // a search that began for a peer has a forwarder's patience, which our own user has not
		e.scheduler.Hurry(e.Now, w.hash, farGrace)
	}
	for _, in := range w.interests {
		if in.drives {
			e.avoid(w, in.peer)
		}
	}
}

// avoid keeps w from being asked of a peer that lacks it too. Our own node asks
// one of ours all the same, so as to hear when it has the block.
func (e *Engine) avoid(w *want, p *peer) {
	if len(w.waiters) == 0 || !p.native {
		e.scheduler.Avoid(p.id, w.hash)
	}
}

func (e *Engine) miss(p *peer, f frames.Miss) {
	w := e.wants[f.Hash]
	if w == nil || w.askedOf(p) == nil {
		return
	}
	w.askedOf(p).open = false
	switch f.Reason {
	case frames.Pending:
		w.promised = true
	case frames.Busy:
		w.askedOf(p).busy = true
	default:
		p.far, p.lacking = p.far && !w.askedOf(p).forwarded, true
		w.failed, w.changed = true, w.changed || f.Reason == frames.Changed
	}
	e.abandon(p, p.assemblyOf(f.Hash))
	e.scheduler.Missed(e.Now, p.id, f.Hash)
}

// found ends a want with its block, which came from a peer or, if that is nil, from the store.
// Stored is the result of keeping it, and matters to those who asked for that.
func (e *Engine) found(w *want, b Block, from *peer, stored error) {
	delete(e.wants, w.hash)
	if e.retract(w, from); from != nil {
		from.lacking = false
	}
	if from != nil && len(b.Data.B) >= minRationed {
		e.handouts.put(e.Now, w.hash, handout{relayed: true})
	}
	e.deliver(w, b, from, stored)
	for _, in := range w.interests {
		switch in.peer.forget(w.hash); {
		case in.peer == from:
			continue
		case !in.drives:
			e.tell(in.peer, frames.Have{Hash: w.hash})
			continue
		case in.locate:
			e.tell(in.peer, frames.Have{Hash: w.hash})
		case e.hasRoom(in.peer):
			e.sendBlock(in.peer, w.hash, b)
		default: // let it wait in the store, not in memory
			e.request(in.peer, frames.Request{Hash: w.hash})
		}
		in.peer.via = from
		e.reward(in.peer)
	}
}

// settle updates the search for a want that fewer need, and removes one that nobody does.
func (e *Engine) settle(w *want) {
	switch {
	case w.driven() && w.searching:
		e.search(w)
	case !w.driven() && w.cached && w.arriving():
		// The sender has queued all of it anyway. Over links so slow that those who
		// ask give up in between, the block then still gets one hop nearer each time.
		e.scheduler.Remove(w.hash)
		w.searching = false
	case !w.driven():
		if w.searching {
			e.coolDown(w.hash, e.searches.get(w.hash))
		}
		if e.retract(w, nil); len(w.interests) == 0 {
			delete(e.wants, w.hash)
		}
	}
}

// retract ends w's search, and withdraws its requests from all but the peer that answered.
func (e *Engine) retract(w *want, answered *peer) {
	e.scheduler.Remove(w.hash)
	for _, a := range w.asked {
		e.detach(a.peer, a.peer.assemblyOf(w.hash)).release()
		if a.peer != answered && (a.open || a.known) {
			e.tell(a.peer, frames.Cancel{Hash: w.hash})
		}
	}
	w.searching, w.asked = false, nil
}
