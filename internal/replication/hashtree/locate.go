package hashtree

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// A search has many branches at once, and if each brought the block back, the
// mesh would carry it a hundred times. So between our nodes a search only
// locates: a have comes back, and each node on its way remembers where it came
// from. The block is then asked for along that one path.
const (
	hintFor = 10 * time.Second
	// farGrace is how long a peer may be silent while a block makes its way there, a whole block for each hop.
	farGrace = 8 * time.Second
	// forwardGrace is the same for a forwarder. If it too looked for other ways, each hop would add a copy.
	forwardGrace = 2 * time.Minute
	// scoutEvery is how often one fetch may search the whole mesh. The way to one block will do for the rest.
	scoutEvery = 2 * time.Second
	// locateGrace is how long a branch of a search is waited for. The next is begun sooner.
	locateGrace = 10 * time.Second
)

// pulling reports whether the block itself is wanted here, and not only where it is.
func (w *want) pulling() bool {
	return len(w.waiters) > 0 || slices.ContainsFunc(w.interests, func(in *interest) bool { return in.drives && !in.locate })
}

// driver returns the interest that a search which only locates is for, or nil.
func (w *want) driver() *interest {
	if i := slices.IndexFunc(w.interests, func(in *interest) bool { return in.drives && in.locate }); i >= 0 {
		return w.interests[i]
	}
	return nil
}

// locate handles a request that only locates. Unless it starts a search it leaves nothing behind, and needs no cancel.
func (e *Engine) locate(p *peer, f frames.Request, changed bool) {
	w, miss := e.wants[f.Hash], frames.Miss{Hash: f.Hash}
	if changed {
		miss.Reason = frames.Changed
	}
	switch in := p.interestIn(f.Hash); {
	case w != nil && w.searching && in != nil && in.drives && in.locate: // its answer is still owed
		return
	case w != nil && w.searching:
		w.htl, miss.Reason = max(w.htl, f.HTL), frames.Pending
		e.avoid(w, p)
	case f.HTL > 0 && e.hint(f.Hash, p) != nil:
		e.tell(p, frames.Have{Hash: f.Hash, Far: true})
		return
	case e.overtaken(p, f.Hash):
	case e.worthSearching(f) && p.budget.spend(e.Now, true):
		e.drive(e.register(p, f, changed))
		return
	}
	e.tell(p, miss)
}

// hint returns the peer that has just said that it can get a block, or nil.
func (e *Engine) hint(h tree.Hash, asker *peer) *peer {
	if last := e.searches.get(h); last.via != nil && last.via != asker && !last.via.closed && e.Now.Before(last.until) {
		return last.via
	}
	return nil
}

// ask sends a request. Offered says that p is known to be a way to the block.
func (e *Engine) ask(p *peer, w *want, offered bool) {
	again := w.askedOf(p) != nil
	if !again {
		w.asked = slices.DeleteFunc(w.asked, func(a asked) bool { return a.peer.closed })
		w.asked = append(w.asked, asked{peer: p})
	}
	if again && !offered && w.askedOf(p).round == w.round {
		e.nextRound(w)
	}
	f, near, far := frames.Request{Hash: w.hash, HTL: w.htl}, farGrace, forwardGrace
	if len(w.waiters) > 0 {
		f.HTL, near, far = frames.MaxHTL, 0, farGrace
	}
	source, hasSource := e.sourceOf(w, p)
	switch alone := len(e.peers) == 1 || len(w.waiters) == 0 && len(e.peers) <= 2; {
	case !p.native:
	case !w.pulling():
		f.Locate = true
	case alone || p.far && (offered || source && (w.widely || !e.hasNearSource(w))):
		e.scheduler.Expect(p.id, w.hash, far)
	case offered:
		e.scheduler.Expect(p.id, w.hash, near)
	case len(w.waiters) > 0 && (hasSource && !w.widely || !e.scout(w)): // who had one block of a tree is likely to have the next
		f.HTL = 0
		e.scheduler.Expect(p.id, w.hash, 0)
	default:
		f.Locate = true
	}
	if f.Locate {
		e.scheduler.Query(p.id, w.hash, locateGrace)
	}
	f.HTL, f.Patient = p.coins.Decrement(f.HTL), e.patient(p, w)
	a := w.askedOf(p)
	a.round, a.open, a.locate, a.busy, a.known = w.round, true, f.Locate, false, a.known || !f.Locate
	a.forwarded = !f.Locate && f.HTL > 0
	e.send(p, f, nil)
}

// nextRound notes that the scheduler has begun to ask the same peers again.
func (e *Engine) nextRound(w *want) {
	w.widely = !w.promised || w.round%2 == 1 // those who promised may be waiting for us
	for _, a := range w.asked {
		if a.busy {
			a.peer.insist, w.widely = a.peer.insist || !w.promised, false
		}
	}
	w.round, w.promised, w.scouting = w.round+1, false, false
}

// scout reports whether w may search the whole mesh in this round.
func (e *Engine) scout(w *want) bool {
	e.eachFetch(w, func(f *fetch) {
		if !w.scouting && (f.scout == nil || !f.scout.searching || e.Now.Sub(f.scouted) >= scoutEvery) {
			f.scout, f.scouted, w.scouting = w, e.Now, true
		}
	})
	return w.scouting
}

// sourceOf reports whether p, and whether any peer, has given blocks to a fetch that waits for w.
func (e *Engine) sourceOf(w *want, p *peer) (is, has bool) {
	for _, waiter := range w.waiters {
		sources := e.fetches[waiter.Fetch].sources
		is, has = is || p != nil && slices.Contains(sources, p.id), has || len(sources) > 0
	}
	return is, has
}

// hasNearSource reports whether a peer has been giving w's fetches blocks from its own store.
func (e *Engine) hasNearSource(w *want) bool {
	return slices.ContainsFunc(e.peers, func(p *peer) bool {
		is, _ := e.sourceOf(w, p)
		return is && !p.far && !p.lacking
	})
}

// have handles a peer's news that it has, or can get, a block that we asked it for.
func (e *Engine) have(p *peer, f frames.Have) {
	w := e.wants[f.Hash]
	if w == nil || w.askedOf(p) == nil {
		return
	}
	a := w.askedOf(p)
	if a.open && !a.locate { // it crossed our request for the block itself
		return
	}
	if p.far, a.open = f.Far, false; !f.Far {
		e.relent()
	}
	if w.pulling() {
		e.search(w)
		e.scheduler.Offered(p.id, w.hash)
		e.stopLocating(w)
		return
	}
	e.searches.put(e.Now, w.hash, searched{via: p, until: e.Now.Add(hintFor)})
	e.retract(w, nil)
	if in := w.driver(); in != nil {
		e.tell(in.peer, frames.Have{Hash: w.hash, Far: true})
		e.withdraw(in.peer, w.hash)
		e.reward(in.peer)
	} else {
		e.settle(w)
	}
}

// stopLocating cancels the branches of a search that are still going.
func (e *Engine) stopLocating(w *want) {
	for i := range w.asked {
		if a := &w.asked[i]; a.open && a.locate {
			a.open, a.known = false, false
			e.tell(a.peer, frames.Cancel{Hash: w.hash})
			e.scheduler.Missed(e.Now, a.peer.id, w.hash)
		}
	}
}

// A data channel keeps no order, so a cancel may overtake its request. The
// search that followed would have nobody to end it, and would cover the whole mesh.
const overtakeFor = time.Second

// earlyCancel is a cancel for which there was no request.
type earlyCancel struct {
	hash tree.Hash
	peer replication.PeerID
	at   time.Time
}

func (e *Engine) cancel(p *peer, h tree.Hash) {
	if _, queued := p.requests[h]; !queued && p.interests[h] == nil {
		e.early[e.earlyCount%len(e.early)] = earlyCancel{h, p.id, e.Now}
		e.earlyCount++
	}
	delete(p.requests, h)
	e.withdraw(p, h)
}

func (e *Engine) overtaken(p *peer, h tree.Hash) bool {
	return slices.ContainsFunc(e.early[:], func(c earlyCancel) bool {
		return c.peer == p.id && c.hash == h && e.Now.Sub(c.at) < overtakeFor
	})
}
