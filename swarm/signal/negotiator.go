// Package signal decides how to answer hashtree's WebRTC signalling. It is a
// state machine with no goroutine, socket or clock.
//
// Stock peers disagree on who offers: some when their session sorts lower, some
// always. This rule meets both: offer when ours sorts lower, and accept any
// offer unless ours is outstanding.
package signal

import (
	"slices"

	"github.com/peer/peer/wire/hashtree"
)

// Limits on what strangers can make a node hold.
const (
	MaxPeers    = 64 // connected or connecting
	maxAttempts = 32 // connecting
	maxEarly    = 32 // peers whose candidates came before their offer
)

// Verb is what to do about a signal.
type Verb int

// The verbs.
const (
	Ignore        Verb = iota
	Greet              // send a hello, so that the peer can offer
	Offer              // begin a connection and send an offer
	Answer             // begin a connection from the offer, in place of any attempt with that peer
	Complete           // give the answer to the connection that offered
	AddCandidates      // give candidates to the connection
)

// Action is a Negotiator's decision.
type Action struct {
	Verb       Verb
	Candidates []string // to add, after the description if there is one
}

type state int

const (
	offered state = iota
	answered
	completed
	connected
)

type session struct {
	state      state
	offer      string   // that we answered
	early      []string // candidates that came before the answer
	candidates int
}

type early struct {
	from       hashtree.Endpoint
	candidates []string
}

// Negotiator tracks one node's attempts. The host ends each with Connected or Ended.
type Negotiator struct {
	self     hashtree.Endpoint
	sessions map[hashtree.Endpoint]*session
	attempts int
	early    []early
}

// New returns a Negotiator for the node at self.
func New(self hashtree.Endpoint) *Negotiator {
	return &Negotiator{self: self, sessions: map[hashtree.Endpoint]*session{}}
}

// HasRoom reports whether another attempt may begin.
func (n *Negotiator) HasRoom() bool { return len(n.sessions) < MaxPeers && n.attempts < maxAttempts }

// Handle decides what to do about a signal.
func (n *Negotiator) Handle(sig hashtree.Signal) Action {
	s := n.sessions[sig.From]
	switch {
	case sig.From == n.self:
	case s == nil:
		return n.fromStranger(sig)
	case sig.Type == hashtree.Offer && s.state == answered && sig.SDP != s.offer: // else a second relay's copy
		*s = session{state: answered, offer: sig.SDP}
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

func (n *Negotiator) fromStranger(sig hashtree.Signal) Action {
	switch {
	case !n.HasRoom():
	case sig.Type == hashtree.Hello && n.self.Session >= sig.From.Session:
		return Action{Verb: Greet}
	case sig.Type == hashtree.Hello:
		n.begin(sig.From, &session{state: offered})
		return Action{Verb: Offer}
	case sig.Type == hashtree.Offer:
		candidates := n.takeEarly(sig.From)
		n.begin(sig.From, &session{state: answered, offer: sig.SDP, candidates: len(candidates)})
		return Action{Answer, candidates}
	case sig.Type == hashtree.Candidates:
		candidates := append(n.takeEarly(sig.From), sig.Candidates...)
		n.early = append(n.early[max(0, len(n.early)+1-maxEarly):], early{sig.From, candidates[:min(len(candidates), hashtree.MaxCandidates)]})
	}
	return Action{}
}

func (n *Negotiator) begin(with hashtree.Endpoint, s *session) {
	n.sessions[with] = s
	n.attempts++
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
	if s := n.sessions[with]; s != nil && s.state != connected {
		s.state, s.offer = connected, ""
		n.attempts--
	}
}

// Ended records that an attempt failed or a connection closed.
func (n *Negotiator) Ended(with hashtree.Endpoint) {
	n.Connected(with)
	delete(n.sessions, with)
}
