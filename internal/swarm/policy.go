package swarm

import (
	"errors"
	"slices"

	"github.com/peer/peer/internal/wire"
)

// Policy is whom a swarm stays connected to.
type Policy struct {
	MaxConns int           // peers that are being kept displace others, and may pass it
	Allow    []wire.NodeID // if not empty, no other peer is admitted
}

// DefaultMaxConns is the limit until there is a Policy.
const DefaultMaxConns = 128

var errNotAllowed = errors.New("it is not on this node's allow-list")

// SetPolicy also ends the connections that the policy rules out.
func (s *Swarm) SetPolicy(p Policy) {
	s.update(func() []Conn {
		s.roster.policy = p
		return s.roster.excess()
	})
}

// Allows reports whether the policy admits a node.
func (s *Swarm) Allows(id wire.NodeID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.policy.allows(id)
}

func (p Policy) allows(id wire.NodeID) bool {
	return len(p.Allow) == 0 || id != wire.NodeID{} && slices.Contains(p.Allow, id)
}

// excess removes and returns the connections that are not allowed, and the newest that are over the limit.
func (r *Roster[C]) excess() (conns []C) {
	names := map[string]bool{}
	for _, m := range r.members {
		if r.kept[m.remote.Name] > 0 && r.policy.allows(m.remote.ID) {
			names[m.remote.Name] = true
		}
	}
	r.members = slices.DeleteFunc(r.members, func(m member[C]) bool {
		if r.policy.allows(m.remote.ID) && (names[m.remote.Name] || len(names) < r.policy.MaxConns) {
			names[m.remote.Name] = true
			return false
		}
		conns = append(conns, m.conn)
		return true
	})
	return conns
}
