package arbor

import (
	"bytes"
	"errors"
	"slices"

	"github.com/peer/peer/internal/reconcile"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	firstSync  = 1024     // nodes that a relay is asked for, as its own clients do
	ampleWants = 2048     // of one peer, at which no more are looked for
	maxEarly   = 32 << 10 // places that are held back
)

// pulling is how what a peer had before the subscription gets here: in rounds, one community at a time.
type pulling struct {
	round *round
	due   []*link
}

type round struct {
	link *link

	// With one of our nodes.
	walk           *reconcile.Walk
	asked, working bool          // it waits for the peer, or for a job
	early          []arbor.Place // missing, but their parents may be in a span that is yet to be listed
}

// repeat has a link, which may be nil, get another round.
func (e *Engine) repeat(p *peer, l *link) {
	if l != nil && l.ours && !l.due {
		l.due, p.due = true, append(p.due, l)
		e.stir(p)
	}
}

func (e *Engine) repeatAll(p *peer) {
	for _, l := range p.order {
		e.repeat(p, l)
	}
}

func (e *Engine) pull(p *peer) {
	idle := p.round == nil && p.wanted == 0
	if idle && !p.retry.At.IsZero() && e.Reached(p.retry.At) {
		p.retry.Begin()
		e.repeatAll(p)
	}
	for idle && p.round == nil && len(p.due) > 0 {
		l := p.due[0]
		if p.due = p.due[1:]; l.due {
			l.due, p.round = false, &round{link: l}
			e.begin(p, p.round)
		}
	}
	switch r := p.round; {
	case r == nil || r.walk == nil || r.asked || r.working:
	case r.walk.Done() || !r.link.ours:
		p.round = nil
		e.stir(p)
	case p.wanted < ampleWants:
		r.asked = true
		e.send(p, sprout.KindQuestion.Message(slices.Concat(r.link.community[:], r.walk.Question())))
	}
}

func (e *Engine) begin(p *peer, r *round) {
	l := r.link
	switch {
	case l.community.IsZero():
		e.ask(p, sprout.Message{Verb: sprout.List, Type: arbor.Community, Most: firstSync}, &request{
			each: func(n *arbor.Node) bool { return n.Type == arbor.Community },
			done: func() { p.round, l.holds = nil, true },
		})
	case p.relay:
		theirs := map[arbor.ID]bool{}
		e.ask(p, sprout.Message{Verb: sprout.LeavesOf, ID: l.community, Most: firstSync}, &request{
			each: func(n *arbor.Node) bool {
				if theirs[n.ID] = true; n.Type == arbor.Reply && n.Community != l.community {
					l.within = n.Community
				}
				return false
			},
			done: func() { e.offer(p, l, theirs) },
		})
	case l.holds:
		r.walk = reconcile.NewWalk(reconcile.Under(arbor.Replies(l.community)))
	default:
		e.ask(p, sprout.Message{Verb: sprout.Query, IDs: []arbor.ID{l.community}}, &request{done: func() {
			if r.walk = reconcile.NewWalk(reconcile.Under(arbor.Replies(l.community))); !l.holds {
				p.round = nil
			}
		}})
	}
}

// offer announces to a relay the leaves among the newest nodes that it has not shown. It asks for their ancestors itself.
func (e *Engine) offer(p *peer, l *link, theirs map[arbor.ID]bool) {
	e.run(p, func() func() {
		var fresh []*arbor.Node
		root, err := e.forest.Get(l.community)
		if root != nil && root.Type == arbor.Community {
			room := maxResponse
			err = e.forest.NewestBelow(root, firstSync, func(n *arbor.Node) bool {
				if !theirs[n.ID] {
					fresh, room = append(fresh, n), room-len(n.Raw)
				}
				return room > 0
			})
		}
		parents := map[arbor.ID]bool{}
		for _, n := range fresh {
			parents[n.Parent] = true
		}
		fresh = slices.DeleteFunc(fresh, func(n *arbor.Node) bool { return parents[n.ID] })
		slices.Reverse(fresh)
		return func() {
			if err != nil {
				e.fail(p, err)
			}
			if len(fresh) == 0 {
				p.round = nil
				return
			}
			e.ask(p, sprout.Message{Verb: sprout.Announce, Nodes: fresh}, &request{done: func() { p.round, l.holds = nil, true }})
		}
	})
}

func (e *Engine) answered(p *peer, answer []byte) error {
	r := p.round
	if r == nil || !r.asked {
		return errors.New("it answered no question")
	}
	r.asked, r.working, answer = false, true, bytes.Clone(answer)
	e.run(p, func() func() {
		missing, err := r.take(answer, e.forest.Places())
		return func() {
			if r.working = false; errors.Is(err, reconcile.ErrMalformed) {
				e.drop(p, err)
			} else if err != nil {
				p.round = nil
				e.fail(p, err)
			}
			for i := 0; i < len(missing) && !p.gone; i++ {
				e.hold(missing[i], p)
			}
		}
	})
	return nil
}

// take runs in a job, and returns the missing places whose turn has come. In their order, each parent is before its replies.
func (r *round) take(answer []byte, ours reconcile.Set) ([]arbor.Place, error) {
	found, err := r.walk.Take(answer, ours, reconcile.Mask{reconcile.Under(arbor.Replies(r.link.community))})
	for i := 0; i < len(found) && err == nil; i++ {
		theirs := found[i].Items
		for len(theirs) > 0 && err == nil {
			theirs, err = r.sift(theirs, ours, found[i].To)
		}
	}
	if err != nil {
		return nil, err
	}
	slices.Sort(r.early)
	ready := len(r.early)
	if !r.walk.Done() && ready < maxEarly {
		ready, _ = slices.BinarySearch(r.early, arbor.Place(r.walk.Reached()))
	}
	missing := r.early[:ready:ready]
	r.early = r.early[ready:]
	return missing, nil
}

// sift notes which of the first few listed places are missing, and returns the rest. It does not read through a long run that only we have.
func (r *round) sift(theirs []string, ours reconcile.Set, end string) ([]string, error) {
	const longRun = 16
	lack := func() {
		if len(theirs[0]) == arbor.PlaceSize {
			r.early = append(r.early, arbor.Place(theirs[0]))
		}
		theirs = theirs[1:]
	}
	run := 0
	err := ours.Each(reconcile.Span{From: theirs[0], To: end}, 0, func(own string) bool {
		for run++; len(theirs) > 0 && theirs[0] < own; {
			lack()
		}
		if len(theirs) > 0 && theirs[0] == own {
			theirs, run = theirs[1:], 0
		}
		return len(theirs) > 0 && run < longRun
	})
	for run < longRun && len(theirs) > 0 {
		lack()
	}
	return theirs, err
}
