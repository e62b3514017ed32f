package arbor

import (
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/reconcile"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	maxBacklog  = 256      // requests of one peer, at which reading from it stops
	maxResults  = 16 << 10 // nodes in a response
	maxResponse = 6 << 20  // bytes of them
	maxQuestion = 32 << 10
	maxPiledUp  = 16 << 20 // unsent to one peer, at which reading from it stops
)

// serving is what one peer has asked for. One job at a time answers.
type serving struct {
	inbox    []sprout.Message
	inboxIDs int
	question []byte // not nil until it has been answered
	needed   []arbor.Place
	busy     bool

	stale   []*link
	staleAt time.Time // before which it is not told again
}

func (p *peer) backlog() int { return len(p.inbox) + p.inboxIDs/queryIDs }

func (p *peer) takeQuestion(body []byte) error {
	if p.question != nil || len(body) <= len(arbor.ID{}) || len(body) > maxQuestion {
		return errors.New("a question is early, empty or over the limit")
	}
	p.question = slices.Clone(body)
	return nil
}

func (p *peer) takeNeed(body []byte) error {
	if len(body)%arbor.PlaceSize != 0 || len(p.needed)+len(body)/arbor.PlaceSize > 2*maxAsked {
		return errors.New("it asks for too much at once, or not for whole places")
	}
	for place := range slices.Chunk(body, arbor.PlaceSize) {
		p.needed = append(p.needed, arbor.Place(place))
	}
	return nil
}

func (e *Engine) serve(p *peer) {
	var job func() func()
	switch {
	case p.busy || p.unsent >= maxUnsent:
		return
	case len(p.inbox) > 0:
		job = e.respond(p)
	case len(p.needed) > 0:
		job = e.supply(p)
	case p.question != nil:
		job = e.answer(p)
	default:
		return
	}
	p.busy = true
	e.run(p, func() func() {
		apply := job()
		return func() {
			p.busy = false
			apply()
		}
	})
}

func (e *Engine) answer(p *peer) func() func() {
	community, question := arbor.ID(p.question), p.question[len(arbor.ID{}):]
	return func() func() {
		answer, err := reconcile.Answer(reconcile.Mask{reconcile.Under(arbor.Replies(community))}.Of(e.forest.Places()), question)
		return func() {
			switch p.question = nil; {
			case errors.Is(err, reconcile.ErrMalformed):
				e.drop(p, err)
			case err != nil:
				e.drop(p, nil)
			default:
				e.send(p, sprout.KindAnswer.Message(answer))
			}
		}
	}
}

func (e *Engine) supply(p *peer) func() func() {
	places := p.needed
	return func() func() {
		var bodies [][]byte
		count, size := 0, 0
		err := e.forest.Read(places, func(raw []byte) bool {
			if n := len(bodies); n == 0 || len(bodies[n-1])+len(raw) > piece {
				bodies = append(bodies, make([]byte, 0, min(piece, (len(places)-count)*usualSize)))
			}
			last := &bodies[len(bodies)-1]
			*last, count, size = sprout.AppendNode(*last, raw), count+1, size+len(raw)
			return size < maxUnsent
		})
		return func() {
			if p.needed = p.needed[count:]; err != nil {
				e.drop(p, nil)
			}
			for _, body := range bodies {
				e.send(p, sprout.KindNodes.Message(body))
			}
		}
	}
}

func (e *Engine) respond(p *peer) func() func() {
	m := p.inbox[0]
	p.inbox[0], p.inbox, p.inboxIDs = sprout.Message{}, p.inbox[1:], p.inboxIDs-len(m.IDs)
	var shared map[arbor.ID]bool // only a relay's clients learn of communities that they have not named
	if m.Verb == sprout.List && !p.client() {
		shared = map[arbor.ID]bool{}
		for _, l := range p.order {
			shared[l.community] = !l.community.IsZero()
		}
	}
	return func() func() {
		response := sprout.Message{Verb: sprout.Response, Number: m.Number}
		room := maxResponse
		known, err := e.look(m, func(n *arbor.Node) bool {
			if shared == nil || shared[n.Community] {
				response.Nodes, room = append(response.Nodes, n), room-len(n.Raw)
			}
			return room > 0
		})
		if err != nil || !known {
			response = sprout.Message{Verb: sprout.Status, Number: m.Number, Code: sprout.UnknownNode}
		} else if m.Verb == sprout.Ancestry || m.Verb == sprout.LeavesOf {
			slices.Reverse(response.Nodes)
		}
		lines := response.AppendTo(nil)
		return func() { e.write(p, lines) }
	}
}

// look runs in a job, and finds the nodes for a request: those that a short answer must keep, first.
func (e *Engine) look(m sprout.Message, add func(*arbor.Node) bool) (known bool, _ error) {
	most := int(min(m.Most, maxResults))
	if m.Verb == sprout.List {
		return true, e.forest.Newest(m.Type, most, add)
	}
	if m.Verb == sprout.Query {
		for _, id := range m.IDs {
			if n, err := e.forest.Get(id); err != nil || n != nil && !add(n) {
				return true, err
			}
		}
		return true, nil
	}
	switch n, err := e.forest.Get(m.ID); {
	case n == nil:
		return m.Verb == sprout.LeavesOf, err
	case most == 0:
		return true, nil
	case m.Verb == sprout.LeavesOf:
		return true, e.forest.NewestBelow(n, most, add)
	default:
		return true, e.forest.Ancestors(n, func(each *arbor.Node) bool {
			most--
			return add(each) && most > 0
		})
	}
}
