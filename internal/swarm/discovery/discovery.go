// Package discovery finds the nodes of a swarm, and connects to some.
//
// Connected nodes tell each other which swarms they are in, and pass on who else
// is. A Router, which is the DHT, does the same for nodes that have no peer in
// common. Nothing is sent while nothing changes. Members are remembered, and
// are dialled less and less often, but for ever.
package discovery

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

// Host is the node that a Service works for. Its methods may be called from any goroutine.
type Host interface {
	// Contact says where the node is now.
	Contact() wire.Contact
	// Wants reports whether a connection to a node would be of use.
	Wants(wire.NodeID) bool
	// Permits reports whether an address or relay that the user did not give may be dialled.
	Permits(text string, ip netip.Addr) bool
	Dial(context.Context, wire.Contact) error
	// Offer returns what the node offers a peer as a hub, or nil, until withdraw is called.
	Offer(swarm.Remote) (hub *exchange.Hub, withdraw func())
	// Met acts on a peer's first hello until ctx ends with the connection. Hub is nil unless the peer is one.
	Met(ctx context.Context, r swarm.Remote, hub *exchange.Hub)
	// Located acts on where a connected peer says that it is, until ctx ends, as it also does with the next hello.
	Located(ctx context.Context, c wire.Contact)
}

// Router finds the nodes of a swarm among strangers.
type Router interface {
	Announce(context.Context, wire.Topic) error
	Find(ctx context.Context, t wire.Topic, limit int, found func(wire.Contact, swarm.Scope))
}

// Config configures a Service.
type Config struct {
	Self wire.NodeID
	Host Host
	// Exchange passes members on, and takes those that peers pass on.
	Exchange bool
	// Remembered is what Remember returned in an earlier run.
	Remembered []Peer
	Log        *slog.Logger
}

// Service is safe for concurrent use.
type Service struct {
	cfg    Config
	ctx    context.Context //nolint:containedctx // the service's lifetime
	cancel context.CancelFunc
	tasks  sync.WaitGroup
	wake   chan struct{}

	mu      sync.Mutex
	topics  map[wire.Topic]*topic
	book    map[wire.NodeID]*entry
	links   map[*link]bool
	router  Router
	dialing int
	routing int
}

// New returns a service that is in no swarm.
func New(cfg Config) *Service {
	s := &Service{cfg: cfg, wake: make(chan struct{}, 1), topics: map[wire.Topic]*topic{}, book: map[wire.NodeID]*entry{}, links: map[*link]bool{}}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.recall(cfg.Remembered)
	s.tasks.Go(s.run)
	return s
}

// Close stops the dialling and the lookups.
func (s *Service) Close() {
	s.cancel()
	s.tasks.Wait()
}

// change calls do under the lock, and has the service look at what follows.
func (s *Service) change(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
	wake.Up(s.wake)
}

// Part is how a node takes part in a swarm.
type Part int

// The parts.
const (
	Visitor Part = iota // looks hard for members, and is not made known
	Member              // is made known, and looks for others
	Origin              // is made known, and does not ask the Router for others
)

// Interest is one reason to be in a swarm.
type Interest struct {
	s      *Service
	id     wire.Topic
	part   Part
	hungry bool
}

// Enter takes part in a swarm until Close.
func (s *Service) Enter(id wire.Topic, part Part) *Interest {
	in := &Interest{s, id, part, part == Visitor}
	s.change(func() {
		if s.topics[id] == nil {
			s.topics[id] = &topic{interests: map[*Interest]bool{}}
		}
		s.topics[id].interests[in], s.topics[id].search = true, retry{}
		s.hurry(id)
		s.nudgeLinks()
	})
	return in
}

// Hungry says whether the connected members have too little, so that all others are to be tried.
func (in *Interest) Hungry(hungry bool) {
	in.s.mu.Lock()
	defer in.s.mu.Unlock()
	if t := in.s.topics[in.id]; t != nil && in.hungry != hungry {
		if in.hungry = hungry; hungry {
			t.search.soften()
			wake.Up(in.s.wake)
		}
	}
}

// Close leaves the swarm, unless there is another interest in it.
func (in *Interest) Close() {
	in.s.change(func() {
		if t := in.s.topics[in.id]; t != nil {
			if delete(t.interests, in); len(t.interests) == 0 {
				delete(in.s.topics, in.id)
			}
		}
		in.s.nudgeLinks()
	})
}

// Members counts the connected nodes that are in a swarm.
func (s *Service) Members(id wire.Topic) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.members(id))
}

func (s *Service) members(id wire.Topic) map[wire.NodeID]*link {
	found := map[wire.NodeID]*link{}
	for l := range s.links {
		if l.joined[id] {
			found[l.remote.ID] = l
		}
	}
	return found
}

// Route uses a router, and puts every swarm to it afresh, since it may have forgotten them.
func (s *Service) Route(r Router) {
	s.change(func() {
		s.router = r
		for _, t := range s.topics {
			t.search, t.announce = retry{}, retry{}
		}
	})
}

// Moved tells the peers if the node's contact has changed.
func (s *Service) Moved() { s.change(s.nudgeLinks) }

func (s *Service) nudgeLinks() {
	for l := range s.links {
		wake.Up(l.stale)
	}
}
