package swarm

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/wire"
)

// The connection policy's figures.
const (
	maxConnsPerPeer = 3 // while the other side decides which to keep
	banTime         = 10 * time.Minute
	maxBans         = 1024
)

// Roster is the connection policy: it decides which connections, named by C,
// to keep. It has no goroutine and no clock, and is not safe for concurrent use.
type Roster[C comparable] struct {
	self    wire.NodeID
	ranking []string
	policy  Policy
	kept    map[string]int       // how many are keeping each peer, by Remote.Name
	members []member[C]          // oldest first
	banned  map[string]time.Time // until when, by Remote.Name
}

type member[C comparable] struct {
	conn   C
	remote Remote
}

// NewRoster returns an empty roster. Ranking lists the transports, the best first.
func NewRoster[C comparable](self wire.NodeID, ranking []string) *Roster[C] {
	return &Roster[C]{self: self, ranking: ranking, policy: Policy{MaxConns: DefaultMaxConns}, kept: map[string]int{}, banned: map[string]time.Time{}}
}

// Why a connection is refused.
var (
	errBanned    = errors.New("it misbehaved a short while ago")
	errFull      = errors.New("there are too many connections")
	errDuplicate = errors.New("there is a better connection to it")
)

// Admit adds a connection, and returns those that it replaces, for the caller to close.
//
// Of two connections to one node, the node with the lower id picks which goes.
// If both picked, each could close the one that the other kept. It keeps the
// better way, or else the newer connection, as the older may be dead.
func (r *Roster[C]) Admit(now time.Time, conn C, remote Remote) (replaced []C, err error) {
	if r.Banned(now, remote.Name) {
		return nil, errBanned
	} else if !r.policy.allows(remote.ID) {
		return nil, errNotAllowed
	}
	var others []member[C]
	for _, m := range r.members {
		if m.remote.Name == remote.Name {
			others = append(others, m)
		}
	}
	decides := remote.Native() && bytes.Compare(r.self[:], remote.ID[:]) < 0
	switch {
	case len(others) == 0 && r.full() && r.kept[remote.Name] == 0:
		crowder, found := r.crowder(remote)
		if !found {
			return nil, errFull
		}
		replaced = append(replaced, crowder)
		r.Remove(crowder)
	case decides && len(others) > 0 && r.worth(others[0].remote) < r.worth(remote):
		return nil, errDuplicate
	case decides && len(others) > 0, len(others) >= maxConnsPerPeer:
		replaced = append(replaced, others[0].conn)
		r.Remove(others[0].conn)
	}
	r.members = append(r.members, member[C]{conn, remote})
	if len(r.members) > r.policy.MaxConns {
		replaced = append(replaced, r.excess()...)
	}
	return replaced, nil
}

// crowder returns the newest stranger's connection from a source that has more than its share, and gives way to a newcomer from another.
func (r *Roster[C]) crowder(newcomer Remote) (conn C, found bool) {
	strangers := slices.DeleteFunc(slices.Clone(r.members), func(m member[C]) bool { return r.kept[m.remote.Name] > 0 || !m.remote.Addr.IsValid() })
	sourceOf := func(m member[C]) fair.Source { return fair.SourceOf(m.remote.Addr.Addr()) }
	own := fair.SourceOf(newcomer.Addr.Addr())
	if from := fair.Greediest(strangers, sourceOf, own); from != own && newcomer.Addr.IsValid() {
		for _, m := range slices.Backward(strangers) {
			if sourceOf(m) == from {
				return m.conn, true
			}
		}
	}
	return conn, false
}

func (r *Roster[C]) full() bool { return len(r.members) >= r.policy.MaxConns }

// worth is lower for a better connection. Any direct one is better than a relayed one.
func (r *Roster[C]) worth(remote Remote) int {
	if remote.Relayed {
		return len(r.ranking) + r.rank(remote.Transport)
	}
	return r.rank(remote.Transport)
}

func (r *Roster[C]) rank(transport string) int { return slices.Index(r.ranking, transport) }

// Remove forgets a connection that has ended.
func (r *Roster[C]) Remove(conn C) {
	r.members = slices.DeleteFunc(r.members, func(m member[C]) bool { return m.conn == conn })
}

// Connected reports whether there is a connection to the peer with this name.
func (r *Roster[C]) Connected(name string) bool {
	return slices.ContainsFunc(r.members, func(m member[C]) bool { return m.remote.Name == name })
}

// Ban refuses a peer for a while, and returns its connections for the caller to close. With too many bans, the oldest ends early.
func (r *Roster[C]) Ban(now time.Time, name string) (conns []C) {
	maps.DeleteFunc(r.banned, func(_ string, until time.Time) bool { return !now.Before(until) })
	if r.banned[name] = now.Add(banTime); len(r.banned) > maxBans {
		others := slices.DeleteFunc(slices.Sorted(maps.Keys(r.banned)), func(each string) bool { return each == name })
		delete(r.banned, slices.MinFunc(others, func(a, b string) int { return r.banned[a].Compare(r.banned[b]) }))
	}
	for _, m := range r.members {
		if m.remote.Name == name {
			conns = append(conns, m.conn)
		}
	}
	return conns
}

// Banned reports whether the peer with this name is being refused.
func (r *Roster[C]) Banned(now time.Time, name string) bool { return now.Before(r.banned[name]) }

// Wants reports whether a new connection to the peer with this name would be of use.
func (r *Roster[C]) Wants(now time.Time, name string) bool {
	return !r.Connected(name) && !r.Banned(now, name) && (!r.full() || r.kept[name] > 0)
}
