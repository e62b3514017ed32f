package hashtree

import (
	"slices"
	"time"

	tree "github.com/peer/peer/merkle/hashtree"
	frames "github.com/peer/peer/wire/hashtree"
)

const (
	// How many of a peer's unanswered requests are remembered, so that they can
	// be answered late. Our nodes keep more in flight than stock peers do.
	stockInterests  = 200
	nativeInterests = 1024

	// coolDown is how long a failed search is not repeated. Most connections
	// never take hops-to-live from 1 to 0, so without it a request could go
	// round a cycle for ever.
	coolDown = 30 * time.Second

	// freshFor is how long after a peer's request it is put to new peers.
	freshFor = time.Minute
)

// interest is a peer's request for a block that we lack.
type interest struct {
	peer *peer
	want *want
	owed bool // it has had no miss since it last asked
}

func (p *peer) oldest() *interest {
	in, _ := p.byAge.Front().Value.(*interest)
	return in
}

func (p *peer) forget(h tree.Hash) {
	p.byAge.Remove(p.interests[h])
	delete(p.interests, h)
}

// forward handles a request that the store could not answer.
func (e *Engine) forward(p *peer, h tree.Hash, htl uint8, changed bool) {
	w := e.wantFor(h)
	e.remember(p, w).owed = true
	further := htl > w.htl
	w.htl, w.requested, w.changed = max(w.htl, htl), e.now, w.changed || changed
	switch {
	case w.searching:
		// If our own node is waiting too, the search has no end and no miss
		// follows. The peer's patience runs out instead.
		e.scheduler.Avoid(p.id, h)
	case further || e.now.Sub(w.ended) >= coolDown:
		e.search(w)
	default:
		e.sendMisses(w)
	}
}

func (e *Engine) remember(p *peer, w *want) *interest {
	if place := p.interests[w.hash]; place != nil {
		p.byAge.MoveToBack(place)
		in, _ := place.Value.(*interest)
		return in
	}
	limit := stockInterests
	if p.native {
		limit = nativeInterests
	}
	if p.byAge.Len() >= limit {
		old := p.oldest()
		if old.owed {
			e.tell(p, frames.Miss{Hash: old.want.hash})
		}
		e.withdraw(p, old.want.hash)
	}
	in := &interest{peer: p, want: w}
	p.interests[w.hash] = p.byAge.PushBack(in)
	w.interests = append(w.interests, in)
	return in
}

// withdraw ends p's interest in a block, if it has one.
func (e *Engine) withdraw(p *peer, h tree.Hash) {
	if p.interests[h] == nil {
		return
	}
	p.forget(h)
	w := e.wants[h]
	w.interests = slices.DeleteFunc(w.interests, func(in *interest) bool { return in.peer == p })
	e.settle(w)
}

// giveUp ends a search. The want stays, so an answer that comes late is still passed on.
func (e *Engine) giveUp(w *want) {
	w.searching, w.ended = false, e.now
	e.sendMisses(w)
}

func (e *Engine) sendMisses(w *want) {
	for _, in := range w.interests {
		if in.owed {
			in.owed = false
			e.tell(in.peer, frames.Miss{Hash: w.hash, Changed: w.changed})
		}
	}
}

// revive puts recent failed searches to a peer that is not yet in e.peers, and to no other.
func (e *Engine) revive() {
	for _, w := range e.sortedWants(func(w *want) bool {
		return !w.searching && len(w.interests) > 0 && e.now.Sub(w.requested) < freshFor
	}) {
		e.search(w)
		for _, p := range e.peers {
			e.scheduler.Avoid(p.id, w.hash)
		}
	}
}
