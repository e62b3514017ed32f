package hashtree

import (
	"slices"
	"time"

	tree "github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/replication"
	frames "github.com/peer/peer/wire/hashtree"
)

// want is one missing block. It lasts as long as a waiter or an interest does,
// which may be long after the search for it has ended.
type want struct {
	hash   tree.Hash
	serial uint64

	waiters   []Want      // from our own node
	interests []*interest // from peers

	searching bool      // the scheduler has it
	htl       uint8     // the most that a peer asked with
	asked     []asked   // only these may answer
	requested time.Time // by a peer, most recently
	ended     time.Time // of the last search

	failed    bool // a peer said that it does not have it
	changed   bool // it was in a shared file that has changed
	corrupted bool // a peer sent wrong bytes for it
}

type asked struct {
	peer      *peer
	verifying bool // its answer is in a job, so it may not send another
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

// search hands w to the scheduler, or brings what it knows up to date.
func (e *Engine) search(w *want) {
	need := replication.Need{Persistent: len(w.waiters) > 0}
	for _, waiter := range w.waiters {
		need.Size = max(need.Size, waiter.Size)
	}
	w.searching = true
	e.scheduler.Add(w.hash, need)
	for _, in := range w.interests {
		e.scheduler.Avoid(in.peer.id, w.hash)
	}
}

func (e *Engine) ask(p *peer, w *want) {
	htl := w.htl
	if len(w.waiters) > 0 {
		htl = frames.MaxHTL
	}
	if w.askedOf(p) == nil {
		w.asked = slices.DeleteFunc(w.asked, func(a asked) bool { return !e.connected(a.peer) })
		w.asked = append(w.asked, asked{peer: p})
	}
	e.send(p, frames.Request{Hash: w.hash, HTL: p.coins.Decrement(htl)}, nil)
}

func (e *Engine) miss(p *peer, f frames.Miss) {
	w := e.wants[f.Hash]
	if w == nil || w.askedOf(p) == nil {
		return
	}
	w.failed, w.changed = true, w.changed || f.Changed
	e.detach(p, p.assemblyOf(f.Hash)).release()
	e.scheduler.Missed(e.now, p.id, f.Hash)
}

// found ends a want with its block, which came from a peer or, if that is nil, from the store.
// Stored is the result of keeping it, and matters to those who asked for that.
func (e *Engine) found(w *want, b Block, from *peer, stored error) {
	e.remove(w, from)
	e.deliver(w, b, from, stored)
	for _, in := range w.interests {
		in.peer.forget(w.hash)
		if e.hasRoom(in.peer) {
			e.sendBlock(in.peer, w.hash, b)
		} else { // let it wait in the store, not in memory
			e.request(in.peer, frames.Request{Hash: w.hash})
		}
	}
}

// settle removes a want that nobody needs, or updates the search for one that fewer do.
func (e *Engine) settle(w *want) {
	if len(w.waiters) == 0 && len(w.interests) == 0 {
		e.remove(w, nil)
	} else if w.searching {
		e.search(w)
	}
}

// remove forgets w, and withdraws its requests from all but the peer that answered.
func (e *Engine) remove(w *want, answered *peer) {
	delete(e.wants, w.hash)
	e.scheduler.Remove(w.hash)
	for _, a := range w.asked {
		e.detach(a.peer, a.peer.assemblyOf(w.hash)).release()
		if a.peer != answered {
			e.tell(a.peer, frames.Cancel{Hash: w.hash})
		}
	}
}
