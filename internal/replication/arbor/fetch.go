package arbor

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	maxAsked  = 2048 // places that one peer has yet to answer
	usualSize = 1024 // of a node, for the scheduler
	restTime  = 250 * time.Millisecond
)

// want is a message that some of our nodes have, from when they list it until it is stored or none is left.
type want struct {
	place            arbor.Place
	holders, askedOf []*peer
	scheduled, over  bool
}

// fetching is what is wanted of one peer.
type fetching struct {
	wanted int     // of how many it is a holder
	queue  []*want // that may not have been asked of anyone yet
	asked  []*want // in the order of their answers
	needs  []byte  // places that are yet to be sent
}

func (e *Engine) hold(at arbor.Place, p *peer) {
	w := e.wants[at]
	if w == nil {
		w = &want{place: at}
		e.wants[at] = w
	} else if slices.Contains(w.holders, p) {
		return
	}
	if w.holders, p.wanted = append(w.holders, p), p.wanted+1; w.scheduled {
		e.scheduler.Offered(p.id, at)
		return
	} else if len(p.queue) > 2*p.wanted+64 {
		p.queue = slices.DeleteFunc(p.queue, func(each *want) bool { return each.over })
	}
	p.queue = append(p.queue, w)
}

func (e *Engine) unhold(w *want, p *peer) {
	if i := slices.Index(w.holders, p); i >= 0 {
		if w.holders, p.wanted = slices.Delete(w.holders, i, i+1), p.wanted-1; len(w.holders) == 0 {
			e.end(w)
		}
	}
}

func (e *Engine) end(w *want) {
	for _, p := range w.holders {
		p.wanted--
	}
	e.stir(w.holders...)
	e.scheduler.Remove(w.place)
	delete(e.wants, w.place)
	w.over, w.holders = true, nil
}

// miss notes that a peer is no source of a want after all.
func (e *Engine) miss(p *peer, w *want) {
	if len(w.holders) > 1 || p.gone { // else no other will be asked, and the peer need not rest
		e.scheduler.Missed(e.Now, p.id, w.place)
	}
	e.unhold(w, p)
}

// plan asks other holders for what one has not delivered.
func (e *Engine) plan() {
	for _, ask := range e.scheduler.Plan(e.Now).Asks {
		switch p, w := e.byID[ask.Peer], e.wants[ask.Key]; {
		case slices.Contains(w.askedOf, p): // it answers each place, so asking twice would bring nothing sooner
		case len(p.asked) >= maxAsked || !slices.Contains(w.holders, p):
			e.scheduler.Missed(e.Now, p.id, w.place)
		default:
			p.owe(w)
			e.stir(p)
		}
	}
}

func (p *peer) owe(w *want) {
	w.askedOf, p.asked, p.needs = append(w.askedOf, p), append(p.asked, w), append(p.needs, w.place...)
}

// need asks a peer for as much as its window has room for.
func (e *Engine) need(p *peer) {
	for ; len(p.queue) > 0 && len(p.asked) < maxAsked; p.queue = p.queue[1:] {
		w := p.queue[0]
		if w.over || w.scheduled {
			continue
		} else if ready, active := e.scheduler.Ready(e.Now, p.id); !ready {
			if active == 0 {
				e.WakeBy(e.Now.Add(restTime))
			}
			break
		}
		w.scheduled = true
		e.scheduler.Assign(e.Now, p.id, w.place, replication.Need{Size: usualSize, Persistent: true})
		p.owe(w)
	}
	if len(p.needs) > 0 {
		e.send(p, sprout.KindNeed.Message(p.needs))
		p.needs = nil
	}
}

func (e *Engine) delivered(p *peer, body []byte) error {
	for len(body) > 0 {
		raw, rest, err := sprout.CutNode(body)
		if err != nil {
			return err
		} else if len(p.asked) == 0 {
			return errors.New("it sent what was not asked for")
		}
		w := p.asked[0]
		body, p.asked[0], p.asked = rest, nil, p.asked[1:]
		switch w.askedOf = slices.DeleteFunc(w.askedOf, func(each *peer) bool { return each == p }); {
		case w.over:
		case len(raw) == 0:
			e.fail(p, errGone)
			e.miss(p, w)
		default:
			e.scheduler.Heard(e.Now, p.id, w.place, max(len(raw), usualSize), true)
			e.admit(&item{peer: p, want: w, raw: bytes.Clone(raw)})
		}
	}
	return nil
}
