package signal

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// Policy shapes the mesh that grows on a relay.
//
// Every node says hello at random times, and accepts far more peers than it
// looks for, so a newcomer's peers are a random sample of all. If nodes instead
// filled up and fell silent, each wave of newcomers would form an island.
// A node listens to hellos only while it wants a peer, so a relay's traffic
// grows with the number of nodes and not with its square.
type Policy struct {
	// Target is how many peers a node looks for.
	Target int
	// Explore is the mean time between taking one more, which joins the sides
	// of a partition that has healed. Zero is never.
	Explore time.Duration
	// Ample is the number of peers past which a new one replaces the oldest that the node chose.
	Ample int
}

// DefaultPolicy returns what `peer run` uses. docs/simulator.md has the reasons.
func DefaultPolicy() Policy { return Policy{Target: 6, Explore: time.Minute, Ample: 12} }

const (
	helloEvery   = 10 * time.Second // on average; stock peers have the same period
	minHelloGap  = time.Second
	knockEvery   = time.Second
	hopeFor      = 3 * time.Second // after which an attempt no longer counts as a peer, and a knock is given up
	firstExplore = 5 * time.Second // soon, since the first peers may all be newcomers too
)

// mesh is the part of a Negotiator that looks for peers.
type mesh struct {
	policy Policy
	random *rand.Rand

	sought    []nostr.PublicKey // once for each Seek
	knocks    []nostr.PublicKey // to send
	listening bool
	exploring bool
	rotate    bool // a chosen peer has connected

	helloed, helloAt, knockAt, exploreAt time.Time
}

// Plan is what to do now, on every relay that the node has joined.
type Plan struct {
	Listen bool // be subscribed to everyone's hellos; do this before the rest
	Hello  bool
	Knocks []nostr.PublicKey
	Drop   []hashtree.Endpoint // attempts and connections to end, which are forgotten already
	Wake   time.Time
}

// Joined records that a relay has been reached, so that the node makes itself known at once.
func (n *Negotiator) Joined() { n.helloAt, n.knockAt = time.Time{}, time.Time{} }

// Seek knocks for the node with this key, until a matching Unseek.
func (n *Negotiator) Seek(key nostr.PublicKey) {
	n.sought, n.knockAt = append(n.sought, key), time.Time{}
}

// Unseek undoes one Seek.
func (n *Negotiator) Unseek(key nostr.PublicKey) {
	if i := slices.Index(n.sought, key); i >= 0 {
		n.sought = slices.Delete(n.sought, i, i+1)
	}
}

func (n *Negotiator) seeking(now time.Time) bool {
	peers := 0
	for _, s := range n.sessions {
		if s.state == connected || now.Sub(s.since) < hopeFor {
			peers++
		}
	}
	return n.exploring || peers < n.policy.Target
}

// around returns a random time whose mean is d after now.
func (m *mesh) around(now time.Time, d time.Duration) time.Time {
	return now.Add(d/10 + time.Duration(m.random.Int64N(int64(d*18/10)+1)))
}

// Plan returns what time, and the reports since it was last called, have made due.
func (n *Negotiator) Plan(now time.Time) (p Plan) {
	p.Drop = n.expire(now)
	switch {
	case n.policy.Explore <= 0:
	case n.exploreAt.IsZero():
		n.exploreAt = n.around(now, min(firstExplore, n.policy.Explore))
	case !now.Before(n.exploreAt):
		n.exploring, n.exploreAt = true, n.around(now, n.policy.Explore)
	}
	p.Listen = n.seeking(now) && n.hasRoom()
	if soon := n.helloed.Add(minHelloGap); p.Listen && !n.listening && !n.exploring && soon.Before(n.helloAt) {
		n.helloAt = soon // it has lost a peer, and others that listen may have too
	}
	if n.listening = p.Listen; !now.Before(n.helloAt) {
		p.Hello = n.hasRoom() && len(n.sessions) < 2*max(n.policy.Ample, n.policy.Target)
		n.helloed, n.helloAt = now, n.around(now, helloEvery)
	}
	if len(n.sought) > 0 && !now.Before(n.knockAt) {
		for _, key := range n.sought {
			if !slices.ContainsFunc(n.sessions, func(s *session) bool { return s.with.Key == key }) {
				n.knock(key)
			}
		}
		n.knockAt = now.Add(knockEvery)
	}
	p.Knocks, n.knocks, p.Wake = n.knocks, nil, n.next(now)
	return p
}

// expire forgets attempts that took too long, and the peer that a new one replaces.
func (n *Negotiator) expire(now time.Time) (drop []hashtree.Endpoint) {
	peers, chosen := 0, 0
	for _, s := range n.sessions {
		if s.state == connected {
			if peers++; s.chosen {
				chosen++
			}
		}
	}
	replace := n.rotate && peers > n.policy.Ample && chosen > 1
	n.rotate = false
	n.sessions = slices.DeleteFunc(n.sessions, func(s *session) bool {
		switch age := now.Sub(s.since); {
		case s.state == knocked:
			return age >= hopeFor
		case s.state == connected && s.chosen && replace:
			replace = false
		case s.state == connected || age < ConnectTimeout:
			return false
		}
		drop = append(drop, s.with)
		return true
	})
	return drop
}

func (n *Negotiator) next(now time.Time) time.Time {
	wake := n.helloAt
	by := func(t time.Time) {
		if t.After(now) && t.Before(wake) {
			wake = t
		}
	}
	if by(n.exploreAt); len(n.sought) > 0 {
		by(n.knockAt)
	}
	for _, s := range n.sessions {
		if s.state != connected {
			by(s.since.Add(hopeFor))
			by(s.since.Add(ConnectTimeout))
		}
	}
	return wake
}
