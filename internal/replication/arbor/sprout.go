package arbor

import (
	"errors"
	"time"

	"github.com/peer/peer/internal/replication"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	maxRequests  = 64 // that one peer has yet to answer
	maxMalformed = 16 // messages, after which a stock peer is dropped
)

// talking is one connection's Sprout.
type talking struct {
	reader    sprout.Reader
	malformed int
	next      uint64 // the number of our next request
	requests  map[uint64]*request
	askedAt   time.Time // of the last of those
}

// request is one of ours that awaits its answer.
type request struct {
	verb sprout.Verb
	left uint64 // nodes that the answer may yet have
	// each, if set, sees those nodes, and says whether one is to be stored even if it is not otherwise welcome.
	each func(*arbor.Node) bool
	// done, if set, is called once they have been dealt with.
	done func()
}

// tell sends a request whose status changes nothing.
func (e *Engine) tell(p *peer, m sprout.Message) {
	m.Number, p.next = p.next, p.next+1
	e.write(p, m.AppendTo(nil))
}

func (e *Engine) ask(p *peer, m sprout.Message, r *request) {
	r.verb, r.left = m.Verb, m.Most+uint64(len(m.IDs))
	p.requests[p.next], p.askedAt = r, e.Now
	e.tell(p, m)
	e.stir(p)
}

func (e *Engine) reply(p *peer, to sprout.Message, code sprout.Code) {
	e.write(p, sprout.Message{Verb: sprout.Status, Number: to.Number, Code: code}.AppendTo(nil))
}

func (e *Engine) read(p *peer, data []byte) {
	for _, m := range p.reader.Read(data) {
		code := sprout.OK
		if m.Err != nil {
			code, p.malformed = sprout.Malformed, p.malformed+1
		}
		fatal := errors.Is(m.Err, sprout.ErrLimit) || p.malformed > maxMalformed
		switch {
		case m.Err != nil && p.native:
			e.drop(p, m.Err)
		case m.Verb == sprout.Response || m.Verb == sprout.Status:
			e.responded(p, m)
		case m.Verb == sprout.Announce && !fatal:
			e.announced(p, m, code)
		case m.Err != nil && m.Verb != "":
			e.reply(p, m, code)
		case m.Err != nil:
			fatal = true // there is no number to answer to
		default:
			e.requested(p, m)
		}
		if p.closing = fatal; fatal || p.gone {
			return
		}
	}
}

func (e *Engine) requested(p *peer, m sprout.Message) {
	switch {
	case m.Verb == sprout.Version && m.Major > 0:
		e.reply(p, m, sprout.TooNew)
	case m.Verb == sprout.Version:
		e.reply(p, m, sprout.OK)
	case m.Verb == sprout.Subscribe || m.Verb == sprout.Unsubscribe:
		e.reply(p, m, e.subscribed(p, m))
	default:
		p.inbox, p.inboxIDs = append(p.inbox, m), p.inboxIDs+len(m.IDs)
	}
}

// announced acknowledges nodes once they have been dealt with, so that a client that waits for that can rely on it.
func (e *Engine) announced(p *peer, m sprout.Message, code sprout.Code) {
	for _, n := range m.Nodes {
		if !e.welcome(p, n) {
			continue
		} else if p.native && e.Now.Before(p.posts.resumes()) {
			e.repeat(p, p.links[n.Community]) // which brings it in bulk
			continue
		}
		e.admit(&item{Arrival: Arrival{Node: n}, peer: p, via: sprout.Announce})
	}
	if !m.More {
		e.afterwards(p, func() { e.reply(p, m, code) })
	}
}

func (e *Engine) responded(p *peer, m sprout.Message) {
	r := p.requests[m.Number]
	if r == nil {
		return
	}
	for _, n := range m.Nodes[:min(uint64(len(m.Nodes)), r.left)] {
		r.left--
		if wanted := r.each != nil && r.each(n); e.welcome(p, n) || wanted {
			e.admit(&item{Arrival: Arrival{Node: n, KeepCopy: r.verb == sprout.Ancestry}, peer: p, via: r.verb})
		}
	}
	if m.More {
		return
	} else if delete(p.requests, m.Number); r.done != nil {
		e.afterwards(p, r.done)
	}
}

func (e *Engine) confirm(c Confirm) {
	for _, p := range e.peers {
		if l := p.links[c.Community]; l == nil || !l.ours || len(p.requests) >= maxRequests/2 {
			continue
		}
		e.ask(p, sprout.Message{Verb: sprout.Query, IDs: []arbor.ID{c.Node}}, &request{each: func(n *arbor.Node) bool {
			if n.ID == c.Node {
				e.Emit(replication.Answer{Deliver: func() { c.Reply(p.name) }})
			}
			return false
		}})
	}
}
