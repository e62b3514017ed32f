// Package signal decides whom to connect to on a Nostr relay, and how to answer
// hashtree's WebRTC signalling. It is a state machine with no goroutine, socket
// or clock, so a node and a simulation run the same one.
//
// Stock peers disagree on who offers: some when their session sorts lower, some
// always. This rule meets both: offer when ours sorts lower, and accept any
// offer unless ours is outstanding. To make the other side offer, a node knocks:
// it sends a hello that names that peer.
package signal

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// Limits on what strangers can make a node hold.
const (
	MaxPeers    = 64 // connected or connecting
	maxAttempts = 32 // connecting
	maxEarly    = 32 // peers whose candidates came before their offer
)

// How long an attempt may take, and how long a connection may be silent before it counts as dead.
const (
	ConnectTimeout = 15 * time.Second
	SilenceTimeout = 8 * time.Second
)

// Verb is what to do about a signal.
type Verb int

// The verbs.
const (
	Ignore        Verb = iota
	Offer              // begin a connection and send an offer
	Answer             // begin a connection from the offer, in place of any attempt with that peer
	Complete           // give the answer to the connection that offered
	AddCandidates      // give candidates to the connection
)

// Action is a Negotiator's decision about one signal.
type Action struct {
	Verb       Verb
	Candidates []string // to add, after the description if there is one
}

type state uint8

const (
	knocked state = iota
	offered
	answered
	completed
	connected
)

type session struct {
	with       hashtree.Endpoint
	state      state
	chosen     bool // we picked it from the hellos
	since      time.Time
	offer      string   // that we answered
	early      []string // candidates that came before the answer
	candidates int
}

type early struct {
	from       hashtree.Endpoint
	candidates []string
}

// Negotiator tracks one node's attempts and connections. The host reports what
// happens, and calls Plan after each report and at the time that Plan returns.
type Negotiator struct {
	self     hashtree.Endpoint
	sessions []*session // oldest first
	early    []early
	mesh
}

// New returns a Negotiator for the node at self.
func New(self hashtree.Endpoint, policy Policy, random rand.Source) *Negotiator {
	return &Negotiator{self: self, mesh: mesh{policy: policy, random: rand.New(random)}} //nolint:gosec // only for jitter
}

func (n *Negotiator) find(with hashtree.Endpoint) *session {
	for _, s := range n.sessions {
		if s.with == with {
			return s
		}
	}
	return nil
}

func (n *Negotiator) hasRoom() bool {
	attempts := 0
	for _, s := range n.sessions {
		if s.state != connected {
			attempts++
		}
	}
	return len(n.sessions) < MaxPeers && attempts < maxAttempts
}

// Handle decides what to do about a signal.
func (n *Negotiator) Handle(now time.Time, sig hashtree.Signal) Action {
	if sig.Type == hashtree.Hello && !sig.Knock && !n.listening && len(n.sought) == 0 {
		return Action{} // it was on its way when we stopped listening, as many are on a busy relay
	}
	s := n.find(sig.From)
	switch {
	case sig.From == n.self, s == nil && !n.hasRoom():
	case s == nil && sig.Type == hashtree.Hello:
		return n.hello(now, sig)
	case s == nil || s.state == knocked:
		return n.beforeOffer(now, sig, s)
	case sig.Type == hashtree.Offer && s.state == answered && sig.SDP != s.offer: // else a second relay's copy
		s.offer, s.since, s.candidates = sig.SDP, now, 0
		return Action{Verb: Answer}
	case sig.Type == hashtree.Answer && s.state == offered:
		s.state = completed
		return Action{Complete, s.early}
	case sig.Type == hashtree.Candidates:
		fresh := sig.Candidates[:min(len(sig.Candidates), hashtree.MaxCandidates-s.candidates)]
		if s.candidates += len(fresh); s.state != offered {
			return Action{AddCandidates, fresh}
		}
		s.early = append(s.early, fresh...)
	}
	return Action{}
}

func (n *Negotiator) hello(now time.Time, sig hashtree.Signal) Action {
	named := sig.Knock || slices.Contains(n.sought, sig.From.Key)
	if !named && !n.seeking(now) {
		return Action{}
	}
	s := &session{with: sig.From, since: now, chosen: !named}
	n.sessions, n.exploring = append(n.sessions, s), n.exploring && named
	if n.self.Session >= sig.From.Session {
		n.knock(sig.From.Key)
		return Action{}
	}
	s.state = offered
	return Action{Verb: Offer}
}

func (n *Negotiator) knock(key nostr.PublicKey) {
	if !slices.Contains(n.knocks, key) {
		n.knocks = append(n.knocks, key)
	}
}

// beforeOffer handles a peer that has no session, or that we have only knocked for.
func (n *Negotiator) beforeOffer(now time.Time, sig hashtree.Signal, s *session) Action {
	switch sig.Type {
	case hashtree.Offer:
		if s == nil {
			s = &session{with: sig.From}
			n.sessions = append(n.sessions, s)
		}
		candidates := n.takeEarly(sig.From)
		s.state, s.since, s.offer, s.candidates = answered, now, sig.SDP, len(candidates)
		return Action{Answer, candidates}
	case hashtree.Candidates:
		candidates := append(n.takeEarly(sig.From), sig.Candidates...)
		n.early = append(n.early[max(0, len(n.early)+1-maxEarly):], early{sig.From, candidates[:min(len(candidates), hashtree.MaxCandidates)]})
	default:
	}
	return Action{}
}

func (n *Negotiator) takeEarly(from hashtree.Endpoint) (candidates []string) {
	if i := slices.IndexFunc(n.early, func(e early) bool { return e.from == from }); i >= 0 {
		candidates = n.early[i].candidates
		n.early = slices.Delete(n.early, i, i+1)
	}
	return candidates
}

// Connected records that an attempt succeeded. Further offers in that peer's
// name are ignored: anyone can send one, and must not break the connection so.
func (n *Negotiator) Connected(with hashtree.Endpoint) {
	if s := n.find(with); s != nil {
		s.state, s.offer = connected, ""
		n.rotate = n.rotate || s.chosen
	}
}

// Ended records that an attempt failed or a connection closed.
func (n *Negotiator) Ended(with hashtree.Endpoint) {
	n.sessions = slices.DeleteFunc(n.sessions, func(s *session) bool { return s.with == with })
}
