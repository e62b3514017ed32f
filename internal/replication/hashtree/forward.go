package hashtree

import (
	"cmp"
	"slices"
	"time"

	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// A search among our nodes forms a tree. The request that starts it at a node
// drives it there: that peer gets the block, and its cancel ends the search.
// Any other gets a miss at once, and later a have. So no two nodes wait for each
// other, a cancel leaves nothing behind, and a block does not flow back along
// every path that the request took. Stock peers know none of this, and always drive.
const (
	// How many of a peer's unanswered requests are remembered, so that they can
	// be answered late. Our nodes keep more in flight than stock peers do.
	stockInterests  = 200
	nativeInterests = 1024

	// How long after a search the same one is not made again; it doubles each
	// time. Most connections never take hops-to-live from 1 to 0, so without it a
	// request could go round a cycle for ever.
	minCoolDown = 2 * time.Second
	maxCoolDown = 8 * time.Second

	// freshFor is how long after a peer's request it is put to new peers.
	freshFor = time.Minute
)

// interest is a peer's request for a block that we lack.
type interest struct {
	peer   *peer
	want   *want
	htl    uint8
	locate bool
	drives bool
	owed   bool // it has had no miss since it last asked
}

// searched is what is remembered of a block's last search.
type searched struct {
	until  time.Time
	via    *peer // if it ended with a have
	htl    uint8
	rounds uint8
}

func (p *peer) oldest() *interest {
	in, _ := p.byAge.Front().Value.(*interest)
	return in
}

func (p *peer) interestIn(h tree.Hash) *interest {
	if place := p.interests[h]; place != nil {
		in, _ := place.Value.(*interest)
		return in
	}
	return nil
}

func (p *peer) forget(h tree.Hash) {
	p.byAge.Remove(p.interests[h])
	delete(p.interests, h)
}

// forward handles a request that the store could not answer.
func (e *Engine) forward(p *peer, f frames.Request, changed bool) {
	fresh, pulling := p.interests[f.Hash] == nil, e.wantFor(f.Hash).pulling()
	in := e.register(p, f, changed)
	switch w := in.want; {
	case w.searching:
		w.htl = max(w.htl, f.HTL)
		in.drives = in.drives || !pulling && f.HTL > 0
		if e.avoid(w, p); !in.drives {
			e.sendMiss(in, frames.Pending)
		}
	case f.HTL > 0 && e.hint(f.Hash, p) != nil:
		e.drive(in)
	case !e.worthSearching(f):
		e.sendMiss(in, w.reason())
	case p.budget.spend(e.Now, fresh):
		e.drive(in)
	default:
		if e.sendMiss(in, w.reason()); fresh && len(p.deferred) < nativeInterests {
			p.deferred = append(p.deferred, f.Hash)
		}
	}
}

// worthSearching reports whether a request could reach further than the last search did, or that is long enough ago.
func (e *Engine) worthSearching(f frames.Request) bool {
	last := e.searches.get(f.Hash)
	return f.HTL > 0 && (f.HTL > last.htl || !e.Now.Before(last.until))
}

func (e *Engine) register(p *peer, f frames.Request, changed bool) *interest {
	w := e.wantFor(f.Hash)
	in := e.remember(p, w)
	in.htl, in.locate, in.owed = f.HTL, f.Locate, true
	w.requested, w.changed, w.cached = e.Now, w.changed || changed, w.cached || !f.Locate && f.HTL > 0
	return in
}

// drive starts a search for a peer.
func (e *Engine) drive(in *interest) {
	w, last := in.want, e.searches.get(in.want.hash)
	for _, other := range w.interests {
		other.drives = other == in || !other.peer.native
	}
	if !e.Now.Before(last.until) || last.via != nil {
		last.rounds = min(last.rounds+1, 8)
	}
	way := cmp.Or(e.hint(w.hash, in.peer), in.peer.via)
	w.htl, last.htl, last.via = in.htl, in.htl, nil
	e.coolDown(w.hash, last)
	if e.search(w); way != nil && !in.locate {
		e.scheduler.Offered(way.id, w.hash)
	}
}

func (e *Engine) coolDown(h tree.Hash, last searched) {
	if last.rounds > 0 {
		last.until = e.Now.Add(min(minCoolDown<<(last.rounds-1), maxCoolDown))
		e.searches.put(e.Now, h, last)
	}
}

// reward lets a peer whose search succeeded have more, starting with those that it was refused.
func (e *Engine) reward(p *peer) {
	for p.budget.earn(); len(p.deferred) > 0; p.deferred = p.deferred[1:] {
		if in := p.interestIn(p.deferred[0]); in != nil && in.htl > 0 && !in.want.searching {
			if !p.budget.spend(e.Now, false) {
				return
			}
			e.drive(in)
		}
	}
}

func (e *Engine) remember(p *peer, w *want) *interest {
	if place := p.interests[w.hash]; place != nil {
		p.byAge.MoveToBack(place)
		return p.interestIn(w.hash)
	}
	limit := stockInterests
	if p.native {
		limit = nativeInterests
	}
	if p.byAge.Len() >= limit {
		old := p.oldest()
		e.sendMiss(old, frames.Lacking)
		e.withdraw(p, old.want.hash)
	}
	in := &interest{peer: p, want: w, drives: !p.native}
	p.interests[w.hash] = p.byAge.PushBack(in)
	w.interests = append(w.interests, in)
	return in
}

// withdraw ends p's interest in a block, if it has one.
func (e *Engine) withdraw(p *peer, h tree.Hash) {
	in := p.interestIn(h)
	if in == nil {
		return
	}
	p.forget(h)
	in.want.interests = slices.DeleteFunc(in.want.interests, func(other *interest) bool { return other == in })
	e.settle(in.want)
}

// giveUp ends a search. The want stays, so a block that comes late is still passed on.
func (e *Engine) giveUp(w *want) {
	w.searching = false
	e.coolDown(w.hash, e.searches.get(w.hash))
	for _, in := range w.interests {
		e.sendMiss(in, w.reason())
	}
	if in := w.driver(); in != nil {
		e.withdraw(in.peer, w.hash)
	}
}

func (w *want) reason() frames.Reason {
	if w.changed {
		return frames.Changed
	}
	return frames.Lacking
}

func (e *Engine) sendMiss(in *interest, why frames.Reason) {
	if in.owed {
		in.owed = false
		e.tell(in.peer, frames.Miss{Hash: in.want.hash, Reason: why})
	}
}

// revive puts recent failed searches to a peer that is not yet in e.peers, and to no other.
func (e *Engine) revive() {
	for _, w := range e.sortedWants(func(w *want) bool {
		return !w.searching && w.htl > 0 && w.driven() && e.Now.Sub(w.requested) < freshFor
	}) {
		e.search(w)
		for _, p := range e.peers {
			e.scheduler.Avoid(p.id, w.hash)
		}
	}
}
