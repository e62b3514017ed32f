package discovery

import (
	"cmp"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

const (
	maxEntries = 512
	// maxRumours is how often a node that has never been met is dialled, before it is forgotten.
	maxRumours = 6
)

// entry is what is known of one node.
type entry struct {
	own, heard wire.Contact // from itself, and from others
	topics     map[wire.Topic]bool
	met        time.Time // zero if never
	dial       retry
}

// Peer is a node to remember across restarts.
type Peer struct {
	Contact wire.Contact
	Topics  []wire.Topic
	Met     time.Time
}

// believable leaves out of c the addresses that are nearer than whoever gave them.
func believable(c wire.Contact, from swarm.Scope) wire.Contact {
	return swarm.Filter(c, func(_ string, ip netip.Addr) bool { return swarm.ScopeOf(ip) >= from })
}

// entryOf makes room, if need be, at the cost of a rumour or else of the node that was met longest ago. It may return nil.
func (s *Service) entryOf(id wire.NodeID, met bool) *entry {
	if e := s.book[id]; e != nil || id == s.cfg.Self {
		return e
	}
	if len(s.book) >= maxEntries {
		rank := func(e *entry) (int, time.Time) { return min(len(e.topics), 1), e.met }
		worst := slices.MinFunc(slices.Collect(maps.Keys(s.book)), func(a, b wire.NodeID) int {
			inA, metA := rank(s.book[a])
			inB, metB := rank(s.book[b])
			return cmp.Or(inA-inB, metA.Compare(metB))
		})
		if e := s.book[worst]; !met && !e.met.IsZero() && len(e.topics) > 0 {
			return nil
		}
		delete(s.book, worst)
	}
	s.book[id] = &entry{topics: map[wire.Topic]bool{}}
	return s.book[id]
}

// hear records hearsay about a swarm that we are in.
func (s *Service) hear(id wire.Topic, c wire.Contact, from swarm.Scope) {
	if s.topics[id] == nil {
		return
	}
	if e := s.entryOf(c.ID, false); e != nil {
		if c = believable(exchange.Trim(c), from); !reflect.DeepEqual(c, e.heard) || !e.topics[id] {
			e.dial.soften()
		}
		e.heard, e.topics[id] = c, true
	}
}

// hurry has the known members of a swarm dialled soon.
func (s *Service) hurry(id wire.Topic) {
	for _, e := range s.book {
		if e.topics[id] {
			e.dial.soften()
		}
	}
}

// Lookup returns the addresses of a node that have been learned, as far as they may be dialled.
func (s *Service) Lookup(id wire.NodeID) wire.Contact {
	c := wire.Contact{ID: id}
	s.mu.Lock()
	if e := s.book[id]; e != nil {
		c = c.Merge(e.own).Merge(e.heard)
	}
	s.mu.Unlock()
	return swarm.Filter(c, s.cfg.Host.Permits)
}

// Remember returns the nodes that have been met in a swarm, in order of id.
func (s *Service) Remember() (peers []Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, e := range s.book {
		if len(e.topics) > 0 && !e.met.IsZero() {
			topics := slices.SortedFunc(maps.Keys(e.topics), func(a, b wire.Topic) int { return slices.Compare(a[:], b[:]) })
			peers = append(peers, Peer{e.own, topics, e.met.Truncate(24 * time.Hour)}) // so that it seldom changes
		}
	}
	slices.SortFunc(peers, func(a, b Peer) int { return slices.Compare(a.Contact.ID[:], b.Contact.ID[:]) })
	return peers
}

func (s *Service) recall(peers []Peer) {
	for _, p := range peers {
		if e := s.entryOf(p.Contact.ID, true); e != nil {
			e.own, e.met = p.Contact, p.Met
			for _, t := range p.Topics {
				e.topics[t] = true
			}
		}
	}
}
