package replication

import (
	"slices"
	"time"
)

// Plan returns the requests to send now. They are valid until the next call.
func (s *Scheduler[K]) Plan(now time.Time) (plan Plan[K]) {
	plan.Asks = s.asks[:0]
	if !s.reviewAt.IsZero() && !now.Before(s.reviewAt) {
		s.review(now)
	}
	if s.backlogged {
		s.backlogged = false
		for _, p := range s.sources {
			for p.backlog.Len() > 0 && p.hasRoom() {
				s.ask(now, p, itemAt[K](p.backlog.Front()), &plan)
			}
			s.backlogged = s.backlogged || p.backlog.Len() > 0
		}
	}
	for s.ready.Len() > 0 {
		it := itemAt[K](s.ready.Front())
		p := s.choose(now, it)
		if p != nil && !p.hasRoom() && len(it.attempts) == 0 {
			break // the first peer to have room will take it
		}
		switch {
		case p == nil:
			s.exhaust(now, it, &plan)
		case p.hasRoom():
			s.ask(now, p, it, &plan)
		default: // only some peers can take it, so it must not hold up the rest
			it.moveTo(&p.backlog, false)
			s.backlogged = true
		}
	}
	plan.Wake, s.asks = s.reviewAt, plan.Asks
	return plan
}

// Wake returns Plan.Wake as it is now, which Assign may have changed.
func (s *Scheduler[K]) Wake() time.Time { return s.reviewAt }

// choose returns the best peer that has not been tried for it, or nil.
func (s *Scheduler[K]) choose(now time.Time, it *item[K]) *source[K] {
	var best, probe *source[K]
	better := func(p, than *source[K]) bool {
		switch {
		case than == nil:
			return true
		case (p.strikes == 0) != (than.strikes == 0):
			return p.strikes == 0
		case p.hasRoom() != than.hasRoom():
			return p.hasRoom()
		case p.strikes != than.strikes:
			return p.strikes < than.strikes
		}
		return p.eta(it) < than.eta(it)
	}
	for _, p := range it.offers {
		if !p.gone && better(p, best) {
			best = p
		}
	}
	if best != nil {
		return best
	}
	for _, p := range s.sources {
		if slices.ContainsFunc(it.attempts, func(a *attempt[K]) bool { return a.peer == p }) || s.Holds != nil && !s.Holds(p.id, it.key) {
			continue
		}
		if better(p, best) {
			best = p
		}
		if p.strikes > 0 && p.mayProbe(now) && better(p, probe) {
			probe = p
		}
	}
	if probe != nil && !best.hasRoom() {
		return probe
	}
	return best
}

func (s *Scheduler[K]) ask(now time.Time, p *source[K], it *item[K], plan *Plan[K]) {
	if len(p.active) == 0 {
		p.last = now
	}
	s.serial++
	a := &attempt[K]{item: it, peer: p, id: p.id, serial: s.serial, asked: now, owed: p.cost(it), active: true}
	p.active, it.attempts = append(p.active, a), append(it.attempts, a)
	p.owed, a.stagger = p.owed+a.owed, max(it.Stagger, min(it.Stagger<<min(it.staggers, 8), maxPatience))
	it.moveTo(nil, false)
	offered := slices.Contains(it.offers, p)
	it.offers = slices.DeleteFunc(it.offers, func(q *source[K]) bool { return q == p || q.gone })
	plan.Asks = append(plan.Asks, Ask[K]{p.id, it.key, offered})
	if it.Stagger == AtOnce && !offered {
		s.hedge(a)
	}
	s.reviewBy(a.due(now))
}

// exhaust handles an item that every peer has been asked for.
func (s *Scheduler[K]) exhaust(now time.Time, it *item[K], plan *Plan[K]) {
	switch {
	case slices.ContainsFunc(it.attempts, func(a *attempt[K]) bool { return a.active }):
		it.moveTo(nil, false) // a straggler is still at it
	case it.Persistent:
		if it.retryAt = now.Add(min(minRetry<<min(it.rounds, 8), maxRetry)); it.rounds >= longMissing {
			it.retryAt = now.Add(longRetry)
		}
		it.moveTo(&s.parked, false)
		s.reviewBy(it.retryAt)
	default:
		s.Remove(it.key)
		plan.Exhausted = append(plan.Exhausted, it.key)
	}
}

func (s *Scheduler[K]) reviewBy(at time.Time) {
	if s.reviewAt.IsZero() || at.Before(s.reviewAt) {
		s.reviewAt = at
	}
}

// review is the part of planning that time alone sets off.
func (s *Scheduler[K]) review(now time.Time) {
	s.reviewAt = time.Time{}
	fastest := 0.0
	for _, p := range s.sources {
		if p.strikes == 0 {
			fastest = max(fastest, p.rate)
		}
	}
	for _, p := range s.sources {
		if len(p.active) > 0 {
			s.reviewPeer(now, p, fastest)
		}
	}
	for e := s.parked.Back(); e != nil; {
		it := itemAt[K](e)
		e = e.Prev()
		if now.Before(it.retryAt) {
			s.reviewBy(later(it.retryAt, now.Add(reviewEvery)))
		} else {
			s.restart(now, it)
		}
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// staggered reports whether a is a search that has yet to be joined by the next.
func (a *attempt[K]) staggered() bool {
	return a.item.Stagger > 0 && !a.expected && !a.hedged && a.heard.IsZero()
}

// due returns when a next needs looking at. Reviews that would be close together are put off to one.
func (a *attempt[K]) due(now time.Time) time.Time {
	wait := minPatience
	if a.staggered() {
		wait = a.stagger
	} else if a.heard.IsZero() && (a.owed == 0 || a.item.Persistent) {
		wait = max(wait, a.grace)
	}
	return later(a.asked.Add(wait), now.Add(min(wait, reviewEvery)))
}

func (s *Scheduler[K]) reviewPeer(now time.Time, p *source[K], fastest float64) {
	patience := p.patience()
	silent := now.Sub(p.last) >= patience
	for _, a := range slices.Backward(p.active) { // a release moves only those that have been seen
		age := now.Sub(a.asked)
		idle := now.Sub(later(a.asked, a.heard)) >= patience
		switch {
		case a.staggered():
			if age >= a.stagger {
				a.item.staggers++
				s.hedge(a)
			}
		case a.complete || age < minPatience:
		case age < a.grace && a.heard.IsZero():
			if silent && !a.item.Persistent { // others' requests must not wait behind one that may never be answered
				p.owed, a.owed = p.owed-a.owed, 0
			}
		case idle && (silent || a.serial < p.delivered):
			if silent {
				p.strike(now)
			}
			a.release()
			s.hedge(a)
		case !a.hedged && p.straggles(a, age, fastest):
			s.hedge(a)
		}
		if a.active {
			s.reviewBy(a.due(now))
		}
	}
}

// restart begins a new round. It passes over peers that still owe a reply or are in mid-answer.
func (s *Scheduler[K]) restart(now time.Time, it *item[K]) {
	it.attempts = slices.DeleteFunc(it.attempts, func(a *attempt[K]) bool {
		working := a.serial > a.peer.delivered && now.Sub(a.peer.heard) < maxPatience // on earlier requests
		owes := a.peer.replies && now.Sub(later(a.asked, a.heard)) < maxOwed || working || now.Sub(later(a.asked, a.heard)) < maxPatience
		return a.missed || !owes || a.peer.gone
	})
	it.rounds, it.staggers = it.rounds+1, 0
	it.moveTo(&s.ready, true)
}
