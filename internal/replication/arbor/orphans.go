package arbor

import (
	"cmp"
	"errors"
	"slices"
	"time"

	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

// The pool of nodes that wait for an author or a parent.
const (
	maxOrphans     = 4096    // of one peer
	maxPooled      = 8 << 20 // bytes of one peer
	maxPooledInAll = 64 << 20
	assuredPool    = 256 << 10 // that a peer has, however full the others have made it
	orphanLife     = time.Minute

	queryIDs      = 256
	nearAncestors = 16 // that a stock peer is first asked for
)

var (
	errGone     = errors.New("a peer did not send a post that it had named")
	errOrphaned = errors.New("a peer sent a post without its author or its parent")
	errCrowded  = errors.New("a peer sent too many posts before their parents")
)

// pool is one peer's orphans. They stay here while they are tried again.
type pool struct {
	orphans map[arbor.ID]*item
	queued  []*item // the same, oldest first, among some that are over
	pooled  int     // bytes

	unasked []*item           // whose lack is yet to be asked for
	sought  map[arbor.ID]bool // until the answer has been dealt with
}

func (e *Engine) orphan(it *item) {
	p := it.peer
	if it.since.IsZero() {
		full := len(p.orphans) >= maxOrphans || p.pooled+it.size > maxPooled || e.pooled+it.size > maxPooledInAll && p.pooled+it.size > assuredPool
		if twin := p.orphans[it.ID]; twin != nil && !p.gone {
			if twin.want == nil { // so that the want ends with it
				twin.want, it.want = it.want, nil
			}
			e.finish(it, false)
			return
		} else if full || p.gone {
			e.discard(it, errCrowded)
			return
		}
		if len(p.queued) > 2*len(p.orphans)+64 {
			over := func(each *item) bool { return each.over }
			p.queued, p.unasked = slices.DeleteFunc(p.queued, over), slices.DeleteFunc(p.unasked, over)
		}
		it.since, p.orphans[it.ID], p.queued = e.Now, it, append(p.queued, it)
		p.pooled, e.pooled = p.pooled+it.size, e.pooled+it.size
	} else if p.gone {
		e.discard(it, nil)
		return
	}
	it.awaiting = it.Lacks()
	e.waiting[it.awaiting], p.unasked = append(e.waiting[it.awaiting], it), append(p.unasked, it)
	if p.native && it.via == sprout.Query && it.Outcome == NoParent { // the gap is long, and comparing fills it from the top
		e.repeat(p, p.links[it.Community])
	}
}

// seek asks a peer for what its orphans lack.
func (e *Engine) seek(p *peer) {
	var ids []arbor.ID
	for ; len(p.unasked) > 0 && len(p.requests) < maxRequests-1; p.unasked = p.unasked[1:] {
		it := p.unasked[0]
		id := it.awaiting
		if id.IsZero() || p.sought[id] || p.orphans[id] != nil {
			continue
		}
		if p.sought[id] = true; it.Outcome == NoParent && !p.native {
			levels := min(it.Depth, nearAncestors)
			if it.via == sprout.Ancestry {
				levels = min(it.Depth, sprout.MaxResponse)
			}
			e.ask(p, sprout.Message{Verb: sprout.Ancestry, ID: it.ID, Most: uint64(levels)}, e.seeking(p, id))
		} else if ids = append(ids, id); len(ids) == queryIDs {
			e.ask(p, sprout.Message{Verb: sprout.Query, IDs: ids}, e.seeking(p, ids...))
			ids = nil
		}
	}
	if len(ids) > 0 {
		e.ask(p, sprout.Message{Verb: sprout.Query, IDs: ids}, e.seeking(p, ids...))
	}
}

// seeking returns a request that gives up the orphans whose lack the answer has not brought.
func (e *Engine) seeking(p *peer, ids ...arbor.ID) *request {
	return &request{done: func() {
		for _, id := range ids {
			if delete(p.sought, id); p.orphans[id] != nil {
				continue
			}
			for _, it := range e.takeWaiting(id, p) {
				e.discard(it, errOrphaned)
			}
		}
	}}
}

// takeWaiting removes the orphans that wait for a node: those of one peer, or for nil all.
func (e *Engine) takeWaiting(id arbor.ID, of *peer) (taken []*item) {
	rest := slices.DeleteFunc(e.waiting[id], func(it *item) bool {
		if of != nil && it.peer != of {
			return false
		}
		it.awaiting, taken = arbor.ID{}, append(taken, it)
		return true
	})
	if delete(e.waiting, id); len(rest) > 0 {
		e.waiting[id] = rest
	}
	return taken
}

// release tries again all that waits for some nodes, and all that waits for those.
func (e *Engine) release(ids []arbor.ID) {
	var freed []*item
	for _, id := range ids {
		freed = append(freed, e.takeWaiting(id, nil)...)
	}
	for i := 0; i < len(freed); i++ {
		freed = append(freed, e.takeWaiting(freed[i].ID, nil)...)
	}
	slices.SortStableFunc(freed, func(a, b *item) int { return cmp.Compare(a.Depth, b.Depth) })
	for _, it := range freed {
		it.KeepCopy = it.KeepCopy || it.peer.sought[it.ID]
		e.enqueue(it)
	}
}

// discard gives up an item, and the same peer's orphans below it. With a cause, the peer is asked again later.
func (e *Engine) discard(it *item, cause error) {
	if cause != nil {
		e.fail(it.peer, cause)
	}
	for doomed := []*item{it}; len(doomed) > 0; doomed = doomed[1:] {
		each := doomed[0]
		if e.finish(each, false); each.Node != nil {
			doomed = append(doomed, e.takeWaiting(each.ID, each.peer)...)
		}
	}
}

// abandon discards an orphan, and its siblings from the same peer, unless a job is trying it again.
func (e *Engine) abandon(it *item, cause error) {
	if !it.awaiting.IsZero() {
		for _, each := range e.takeWaiting(it.awaiting, it.peer) {
			e.discard(each, cause)
		}
	}
}

func (e *Engine) expireOrphans(p *peer) {
	for ; len(p.queued) > 0; p.queued[0], p.queued = nil, p.queued[1:] {
		if it := p.queued[0]; !it.over {
			if !e.Reached(it.since.Add(orphanLife)) || it.awaiting.IsZero() {
				return
			}
			e.abandon(it, errOrphaned)
		}
	}
}
