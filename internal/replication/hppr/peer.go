package hppr

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxLinks  = 256  // that one peer may ask for
	maxProofs = 4096 // that are kept of one peer
)

// peer is the other end of one channel.
type peer struct {
	id            replication.PeerID
	node          wire.NodeID
	stream        bool
	gone, stirred bool
	unsent        int

	introduced bool                 // it has our credential
	claimed    hppr.Verifier        // the key in its own
	proved     func() hppr.Verifier // for jobs: that key, or zero if the credential is false
	guest      func() Guest         // for jobs; nil until its credential is in
	proofs     map[protocol.Proof]bool
	links      []*link

	retry replication.Retry

	comparing
	fetching
	receiving
	serving
}

// link is a prefix that at least one side has asked to follow. Both then pull.
type link struct {
	prefix       hppr.Prefix
	ours, theirs bool
	due          bool // to be compared
	stale        bool // the peer has missed news of it

	refusing, refused bool // as of the last comparison: the peer gives nothing, and we take nothing
}

func (p *peer) link(prefix hppr.Prefix) *link {
	if i := slices.IndexFunc(p.links, func(l *link) bool { return l.prefix == prefix }); i >= 0 {
		return p.links[i]
	}
	return nil
}

func (p *peer) compareAll() {
	for _, l := range p.links {
		l.due = true
	}
}

func (e *Engine) open(ev replication.Opened) {
	p := &peer{id: ev.Peer, node: ev.Node, stream: ev.Stream, proofs: map[protocol.Proof]bool{}}
	e.peers, e.byID[p.id] = append(e.peers, p), p
	e.scheduler.AddPeer(p.id, true)
	for _, j := range e.joins {
		e.announce(p, j.Prefix)
	}
}

func (e *Engine) forget(p *peer) {
	if p == nil || p.gone {
		return
	}
	p.gone, e.unsent, e.assembling = true, e.unsent-p.unsent, e.assembling-len(p.partial)
	e.peers = slices.DeleteFunc(e.peers, func(each *peer) bool { return each == p })
	delete(e.byID, p.id)
	for _, a := range p.arrived {
		a.data.Release()
		e.scheduler.Missed(e.Now, p.id, a.want.address.Hash)
	}
	e.scheduler.RemovePeer(p.id)
	for _, w := range slices.Clone(p.holds) {
		e.unhold(w, p)
	}
	e.abandon(p)
	e.stirAll()
}

// drop disconnects a peer, and with an offence has it shunned.
func (e *Engine) drop(p *peer, offence error) {
	if !p.gone {
		e.forget(p)
		e.Emit(replication.Drop{Peer: p.id, Reason: offence})
	}
}

func (e *Engine) send(p *peer, m wire.Message) {
	if p.gone {
		m.Owner.Release()
		return
	}
	p.unsent, e.unsent = p.unsent+m.Len(), e.unsent+m.Len()
	e.Emit(replication.Send{Peer: p.id, Message: m})
}

func (e *Engine) sent(p *peer, bytes int) {
	if p == nil {
		return
	}
	cramped := e.unsent >= maxUnsentInAll
	p.unsent, e.unsent = p.unsent-bytes, e.unsent-bytes
	if e.stir(p); cramped && e.unsent < maxUnsentInAll {
		e.stirAll()
	}
}

func (e *Engine) joined(prefix hppr.Prefix) int {
	return slices.IndexFunc(e.joins, func(j Join) bool { return j.Prefix == prefix })
}

func (e *Engine) join(j Join) {
	if i := e.joined(j.Prefix); i >= 0 {
		e.joins[i] = j
	} else {
		e.joins = append(e.joins, j)
	}
	for _, p := range e.peers {
		e.announce(p, j.Prefix)
		e.admit(p)
	}
}

func (e *Engine) leave(prefix hppr.Prefix) {
	e.joins = slices.DeleteFunc(e.joins, func(j Join) bool { return j.Prefix == prefix })
	for _, p := range e.peers {
		e.review(p, prefix)
		e.admit(p)
	}
}

func (e *Engine) announce(p *peer, prefix hppr.Prefix) {
	proof := protocol.NewProof(prefix, e.self)
	e.send(p, protocol.MsgJoined.Message(proof[:]))
	e.review(p, prefix)
}

// review names a prefix to a peer only if that is a source of it, or has shown that it knows the prefix.
func (e *Engine) review(p *peer, prefix hppr.Prefix) {
	i, l := e.joined(prefix), p.link(prefix)
	switch ours := i >= 0 && (slices.Contains(e.joins[i].Sources, p.node) || p.proofs[protocol.NewProof(prefix, p.node)]); {
	case ours && (l == nil || !l.ours):
		e.linked(p, prefix).ours = true
		e.send(p, protocol.MsgFollow.Message([]byte(prefix)))
	case !ours && l != nil && l.ours:
		l.ours = false
		e.send(p, protocol.MsgLeave.Message([]byte(prefix)))
	}
	p.links = slices.DeleteFunc(p.links, func(l *link) bool { return !l.ours && !l.theirs })
}

func (e *Engine) linked(p *peer, prefix hppr.Prefix) *link {
	if !p.introduced {
		p.introduced = true
		credential := e.credential()
		e.send(p, protocol.MsgCredential.Message(credential[:]))
	}
	if p.link(prefix) == nil {
		p.links = append(p.links, &link{prefix: prefix, due: true})
	}
	e.stir(p)
	return p.link(prefix)
}

// admit makes a peer's guest anew, and compares again if it has become a source.
func (e *Engine) admit(p *peer) {
	if p.proved == nil {
		return
	}
	var sources []hppr.Prefix
	for _, j := range e.joins {
		if l := p.link(j.Prefix); l != nil && slices.Contains(j.Sources, p.node) {
			sources, l.due = append(sources, j.Prefix), true
		}
	}
	repo, proved := e.repo, p.proved
	p.guest = func() Guest { return repo.Guest(proved(), sources) }
	e.stir(p)
}

func (e *Engine) receive(p *peer, msg *wire.Buffer) {
	defer msg.Release()
	if p == nil || len(msg.B) == 0 {
		return
	}
	if err := e.handle(p, protocol.MessageType(msg.B[0]), msg); err != nil {
		e.drop(p, fmt.Errorf("it broke the protocol for repositories: %w", err))
	}
	e.stir(p)
}

func (e *Engine) handle(p *peer, t protocol.MessageType, msg *wire.Buffer) error {
	switch body := msg.B[1:]; {
	case t == protocol.MsgJoined && len(body) == len(protocol.Proof{}):
		if len(p.proofs) < maxProofs {
			p.proofs[protocol.Proof(body)] = true
		}
		for _, j := range e.joins {
			e.review(p, j.Prefix)
		}
	case t == protocol.MsgCredential && len(body) == len(protocol.Credential{}) && p.guest == nil:
		credential, node := protocol.Credential(body), p.node
		p.claimed, p.proved = hppr.Verifier(body[:32]), sync.OnceValue(func() hppr.Verifier {
			key, _ := credential.Check(node)
			return key
		})
		e.admit(p)
	case t > protocol.MsgMore:
	case t <= protocol.MsgJoined || p.guest == nil:
		return errors.New("its credential or proof is malformed, late or repeated")
	case t == protocol.MsgFollow || t == protocol.MsgLeave || t == protocol.MsgStale:
		return e.hearOf(p, t, string(body))
	case t == protocol.MsgAnswer || t == protocol.MsgRefusal:
		return e.answered(p, t == protocol.MsgRefusal, body)
	case t == protocol.MsgHave:
		p.offered(body)
	case t == protocol.MsgQuestion || t == protocol.MsgNeed:
		return p.asks(t, body)
	default:
		return e.arrive(p, t, msg)
	}
	return nil
}

func (e *Engine) hearOf(p *peer, t protocol.MessageType, text string) error {
	prefix, err := protocol.ParseShared(text)
	switch l := p.link(prefix); {
	case err != nil:
		return err
	case t == protocol.MsgFollow && (l != nil || len(p.links) < maxLinks):
		e.linked(p, prefix).theirs = true
	case l == nil:
	case t == protocol.MsgStale:
		l.due = true
	default:
		l.theirs = false
		delete(p.proofs, protocol.NewProof(prefix, p.node))
		e.review(p, prefix)
	}
	return nil
}
