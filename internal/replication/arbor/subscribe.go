package arbor

import (
	"slices"

	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	maxLinks  = 2048 // that one peer may ask for
	maxProofs = 4096 // that are kept of one peer
)

// subscribing is the communities that one connection carries.
type subscribing struct {
	links  map[arbor.ID]*link
	order  []*link
	proofs map[sprout.Proof]bool
}

// link is a subscription. Whichever side asked for it, it binds both.
type link struct {
	community arbor.ID
	ours      bool // this node has asked for it
	due       bool // for a round
	stale     bool // the peer has missed news of it
	holds     bool // the peer has shown that it has the community
	within    arbor.ID
}

func (e *Engine) joined(community arbor.ID) bool { return len(e.joins[community]) > 0 }

func (e *Engine) join(j Join) {
	first, joins := !e.joined(j.Community), e.joins[j.Community]
	if i := slices.IndexFunc(joins, func(each Join) bool { return each.Fetch == j.Fetch }); i >= 0 {
		joins[i] = j
	} else if e.joins[j.Community] = append(joins, j); first {
		e.communities = append(e.communities, j.Community)
	}
	for _, p := range e.peers {
		if first {
			e.prove(p, j.Community)
		}
		e.review(p, j.Community)
	}
}

func (e *Engine) leave(ev Leave) {
	e.joins[ev.Community] = slices.DeleteFunc(e.joins[ev.Community], func(j Join) bool { return j.Fetch == ev.Fetch })
	if e.joined(ev.Community) {
		return
	}
	delete(e.joins, ev.Community)
	e.communities = slices.DeleteFunc(e.communities, func(id arbor.ID) bool { return id == ev.Community })
	for _, p := range e.peers {
		if l := p.links[ev.Community]; l != nil && l.ours {
			if p.unlink(l); !l.community.IsZero() {
				e.tell(p, sprout.Message{Verb: sprout.Unsubscribe, ID: l.community})
			}
		}
	}
}

func (e *Engine) prove(p *peer, community arbor.ID) {
	if p.native && !community.IsZero() {
		proof := sprout.NewProof(community, e.self)
		e.send(p, sprout.KindJoined.Message(proof[:]))
	}
}

func (e *Engine) proved(p *peer, proof sprout.Proof) {
	if len(p.proofs) < maxProofs {
		p.proofs[proof] = true
	}
	for _, community := range e.communities {
		e.review(p, community)
	}
}

// review names a community to a peer only if that is a source of it, or has shown that it knows its id.
func (e *Engine) review(p *peer, community arbor.ID) {
	l := p.links[community]
	if !e.joined(community) || p.client() || l != nil && l.ours || community.IsZero() && !p.relay {
		return
	}
	source := slices.ContainsFunc(e.joins[community], func(j Join) bool { return slices.Contains(j.Sources, p.name) })
	if !source && l == nil && (!p.native || !p.proofs[sprout.NewProof(community, p.node)]) {
		return
	}
	l = p.link(community)
	if l.ours = true; !community.IsZero() {
		e.tell(p, sprout.Message{Verb: sprout.Subscribe, ID: community})
	}
	e.repeat(p, l)
}

func (p *peer) link(community arbor.ID) *link {
	if p.links[community] == nil {
		p.links[community] = &link{community: community}
		p.order = append(p.order, p.links[community])
	}
	return p.links[community]
}

func (p *peer) unlink(l *link) {
	l.ours, l.due, l.stale = false, false, false
	delete(p.links, l.community)
	same := func(each *link) bool { return each == l }
	p.order, p.due = slices.DeleteFunc(p.order, same), slices.DeleteFunc(p.due, same)
}

// subscribed takes a peer's subscribe or unsubscribe.
func (e *Engine) subscribed(p *peer, m sprout.Message) sprout.Code {
	switch l := p.links[m.ID]; {
	case m.ID.IsZero():
		return sprout.OK
	case m.Verb == sprout.Subscribe && l == nil && len(p.links) >= maxLinks:
		return sprout.Malformed
	case m.Verb == sprout.Subscribe:
		p.link(m.ID)
	case l != nil:
		p.unlink(l)
		delete(p.proofs, sprout.NewProof(m.ID, p.node))
	}
	if p.native {
		e.review(p, m.ID)
	}
	return sprout.OK
}

// welcome reports whether a node that came by Sprout may be stored. A relay takes any identity or community from its clients.
func (e *Engine) welcome(p *peer, n *arbor.Node) bool {
	if l := p.links[n.ID]; l != nil && n.Type == arbor.Reply {
		l.within = n.Community
	}
	switch l := p.links[n.Community]; {
	case n.Type != arbor.Reply && (p.client() || p.sought[n.ID]):
		return true
	case n.Type == arbor.Identity || l == nil:
		return false
	default:
		l.holds = true
		return l.ours || p.client()
	}
}
