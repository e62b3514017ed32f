package discovery

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

const (
	target     = 8 // members of each swarm to be connected to
	maxDialing = 8
	maxRouting = 4
	maxFound   = 32 // in one lookup

	// The longest pauses.
	redialAfter   = 15 * time.Minute
	hungrySearch  = 5 * time.Minute
	lonelySearch  = time.Hour
	announceEvery = 12 * time.Hour

	routeTimeout = 2 * time.Minute
)

// topic is a swarm that we are in.
type topic struct {
	interests        map[*Interest]bool
	search, announce retry
}

func (t *topic) any(is func(*Interest) bool) bool {
	for in := range t.interests {
		if is(in) {
			return true
		}
	}
	return false
}

func (t *topic) hungry() bool    { return t.any(func(in *Interest) bool { return in.hungry }) }
func (t *topic) announced() bool { return t.any(func(in *Interest) bool { return in.part != Visitor }) }
func (t *topic) searches() bool  { return t.any(func(in *Interest) bool { return in.part != Origin }) }

func (t *topic) longestSearchPause() time.Duration {
	if t.hungry() {
		return hungrySearch
	}
	return lonelySearch
}

// retry paces attempts at one thing. The zero value is due.
type retry struct {
	at, last time.Time
	tries    int
	busy     bool
}

// again sets the next attempt twice as far off as the last was.
func (r *retry) again(longest time.Duration) {
	pause := min(time.Second<<min(r.tries, 20), longest)
	r.last = time.Now()
	r.at, r.tries, r.busy = r.last.Add(pause/2+rand.N(pause/2)), r.tries+1, false //nolint:gosec // only for jitter
}

// soften brings the next attempt forward, on news. News can be made up, so it is never at once after the last.
func (r *retry) soften() {
	if soon := r.last.Add(min(time.Second<<min(r.tries, 20), time.Minute) / 4); soon.Before(r.at) {
		r.at = soon
	}
}

// planner is one pass over all that may be due.
type planner struct {
	*Service
	now, next time.Time
}

func (p *planner) due(r *retry) bool {
	if !r.busy && r.at.After(p.now) && r.at.Before(p.next) {
		p.next = r.at
	}
	return !r.busy && !r.at.After(p.now)
}

func (s *Service) run() {
	for {
		p := planner{s, time.Now(), time.Now().Add(time.Hour)}
		s.mu.Lock()
		p.plan()
		s.mu.Unlock()
		select {
		case <-s.wake:
		case <-time.After(time.Until(p.next)):
		case <-s.ctx.Done():
			return
		}
	}
}

func (p *planner) plan() {
	room := map[wire.Topic]int{}
	for id, t := range p.topics {
		members := len(p.members(id))
		if room[id] = target - members; t.hungry() {
			room[id] = maxDialing
		}
		p.route(id, t, members)
	}
	for _, e := range p.book {
		for id := range e.topics {
			if e.dial.busy {
				room[id]--
			}
		}
	}
	for id, e := range p.book { // in no order, which spreads a crowd
		useful := false
		for t := range e.topics {
			useful = useful || room[t] > 0
		}
		if useful && p.dialing < maxDialing && p.due(&e.dial) && !p.linked(id) {
			for t := range e.topics {
				room[t]--
			}
			p.dial(id, e)
		}
	}
}

func (s *Service) linked(id wire.NodeID) bool {
	for l := range s.links {
		if l.remote.ID == id {
			return true
		}
	}
	return false
}

func (s *Service) dial(id wire.NodeID, e *entry) {
	s.dialing, e.dial.busy = s.dialing+1, true
	s.tasks.Go(func() {
		if s.cfg.Host.Wants(id) {
			if err := s.cfg.Host.Dial(s.ctx, s.Lookup(id)); err != nil {
				s.cfg.Log.Debug("cannot reach a member of a swarm", "peer", id, "cause", err)
			}
		}
		s.change(func() {
			s.dialing--
			if e.dial.again(redialAfter); e.met.IsZero() && e.dial.tries >= maxRumours && s.book[id] == e {
				delete(s.book, id)
			}
		})
	})
}

// route announces a swarm, and looks for its members if there are none or they are not enough.
func (p *planner) route(id wire.Topic, t *topic, members int) {
	s, router := p.Service, p.router
	begin := func(r *retry, do func(context.Context) (after func())) {
		s.routing, r.busy = s.routing+1, true
		s.tasks.Go(func() {
			ctx, cancel := context.WithTimeout(s.ctx, routeTimeout)
			defer cancel()
			after := do(ctx)
			s.change(func() {
				if s.routing--; r.busy { // else it has been made due again meanwhile
					after()
				}
			})
		})
	}
	if t.searches() && (members == 0 || t.hungry()) && s.routing < maxRouting && p.due(&t.search) {
		for l := range s.links {
			if t.search.tries > 0 && t.hungry() {
				delete(l.asked, id)
				wake.Up(l.stale)
			}
		}
		begin(&t.search, func(ctx context.Context) func() {
			if router != nil {
				router.Find(ctx, id, maxFound, func(c wire.Contact, from swarm.Scope) { s.change(func() { s.hear(id, c, from) }) })
			}
			return func() { t.search.again(t.longestSearchPause()) }
		})
	}
	if router != nil && t.announced() && s.routing < maxRouting/2 && p.due(&t.announce) {
		begin(&t.announce, func(ctx context.Context) func() {
			if err := router.Announce(ctx, id); err != nil {
				return func() { t.announce.again(hungrySearch) }
			}
			return func() { t.announce = retry{at: time.Now().Add(announceEvery)} }
		})
	}
}
