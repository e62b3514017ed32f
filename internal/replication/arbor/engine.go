// Package arbor keeps communities in step. It speaks Sprout to all: as a relay to
// the stock clients that come to it, and as a client to the relays that it dials.
//
// Sprout's first sync reaches only the newest 1,024 nodes. So two of our own nodes instead compare
// a community with package reconcile, and each asks for what it lacks. New posts then travel by Sprout.
//
// All that arrives takes one way: jobs verify it on all cores, and one job at a time stores it in the
// order in which it came. A node whose author or parent is missing waits in a pool while that is fetched.
package arbor

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
)

// Join follows a community with every node that has joined it too, and with the sources
// whether they have or not. With no community, it takes the list of them from the sources that are relays.
type Join struct {
	replication.Local
	Fetch     replication.FetchID // a second Join with the same one replaces the first
	Community arbor.ID
	Sources   []string // as in Opened.Name
}

// Leave undoes Join.
type Leave struct {
	replication.Local
	Fetch     replication.FetchID
	Community arbor.ID
}

// Added must follow each addition to the forest that the engine did not make.
type Added struct {
	replication.Local
	Nodes []*arbor.Node
}

// Recheck has every community compared again, as after damage to the store.
type Recheck struct{ replication.Local }

// Inspect asks how a community stands. Reply is called in the same step.
type Inspect struct {
	replication.Local
	Community arbor.ID
	Reply     func(Status)
}

// Status counts the peers with which a community is followed.
type Status struct {
	Peers    []string // their names
	Busy     int      // an exchange is under way
	InStep   int      // they have the community, and all that they gave is here, on disk
	Received uint64   // bytes of nodes, from those peers
	Failure  error    // why something that one of them has is not here
	// Within is set if the id has turned out to be that of a reply, in this community.
	Within arbor.ID
}

// Confirm asks a community's peers whether they have a node. Reply is called with the name of each that says so.
type Confirm struct {
	replication.Local
	Community, Node arbor.ID
	Reply           func(peer string)
}

// Engine implements replication.Engine.
type Engine struct {
	replication.Turn
	forest Forest
	self   wire.NodeID

	joins       map[arbor.ID][]Join
	communities []arbor.ID // that have joins, in order of the first
	peers       []*peer    // in order of arrival
	byID        map[replication.PeerID]*peer

	scheduler *replication.Scheduler[arbor.Place]
	wants     map[arbor.Place]*want
	intake
	waiting map[arbor.ID][]*item // for the node with that id
	pooled  int                  // bytes, of all peers

	stirred []*peer // may have something to do
}

// New returns an engine with no peers, for the node with that id.
func New(forest Forest, self wire.NodeID) *Engine {
	e := &Engine{
		forest: forest, self: self, joins: map[arbor.ID][]Join{}, byID: map[replication.PeerID]*peer{},
		scheduler: replication.NewScheduler[arbor.Place](), wants: map[arbor.Place]*want{}, waiting: map[arbor.ID][]*item{},
	}
	e.scheduler.Holds = func(id replication.PeerID, at arbor.Place) bool {
		return slices.Contains(e.wants[at].holders, e.byID[id])
	}
	return e
}

// result is what a job leaves to be done in a step. Its peer may be nil, or gone by then.
type result struct {
	replication.Local
	peer  *peer
	apply func()
}

func (e *Engine) run(p *peer, job func() (apply func())) {
	e.Emit(replication.Run{Job: func() replication.Event { return result{peer: p, apply: job()} }})
}

// Step implements replication.Engine.
func (e *Engine) Step(now time.Time, event replication.Event) []replication.Effect {
	e.Begin(now)
	switch ev := event.(type) {
	case replication.Opened:
		e.open(ev)
	case replication.Closed:
		e.forget(e.byID[ev.Peer])
	case replication.Received:
		e.receive(e.byID[ev.Peer], ev.Data.B)
		ev.Data.Release()
	case replication.Sent:
		if p := e.byID[ev.Peer]; p != nil {
			p.unsent -= ev.Bytes
			e.stir(p)
		}
	case replication.Tick:
		e.Woken()
		e.stir(e.peers...)
	case result:
		ev.apply()
		e.stir(ev.peer)
	case Join:
		e.join(ev)
	case Leave:
		e.leave(ev)
	case Added:
		e.added(ev.Nodes)
	case Recheck:
		for _, p := range e.peers {
			e.repeatAll(p)
		}
	case Inspect:
		status := e.status(ev.Community)
		e.Emit(replication.Answer{Deliver: func() { ev.Reply(status) }})
	case Confirm:
		e.confirm(ev)
	}
	e.advance()
	return e.Effects()
}

func (e *Engine) stir(peers ...*peer) {
	for _, p := range peers {
		if p != nil && !p.stirred && !p.gone {
			p.stirred, e.stirred = true, append(e.stirred, p)
		}
	}
}

// advance starts whatever can be started.
func (e *Engine) advance() {
	for again := true; again; again = len(e.stirred) > 0 {
		for len(e.stirred) > 0 {
			p := e.stirred[0]
			if e.stirred, p.stirred = e.stirred[1:], false; !p.gone {
				e.tend(p)
			}
		}
		e.plan()
	}
	e.digest()
	e.WakeBy(e.scheduler.Wake())
}

func (e *Engine) tend(p *peer) {
	e.expireOrphans(p)
	e.seek(p)
	e.pull(p)
	e.need(p)
	e.serve(p)
	e.sendStale(p)
	e.throttle(p)
	e.watch(p)
}

func (e *Engine) status(community arbor.ID) (s Status) {
	s.Failure = e.syncFailure
	for _, p := range e.peers {
		l := p.links[community]
		if l == nil || p.client() {
			continue
		}
		if s.Peers, s.Received = append(s.Peers, p.name), s.Received+p.received; !l.within.IsZero() {
			s.Within = l.within
		}
		switch {
		case l.due || p.round != nil && p.round.link == l || p.wanted+p.inbound+len(p.orphans) > 0 || e.dirty || e.syncing:
			s.Busy++
		case p.retry.Failure != nil:
			s.Failure = p.retry.Failure
		case l.holds && e.syncFailure == nil:
			s.InStep++
		}
	}
	return s
}

// Load is what an engine holds, for tests and simulations.
type Load struct {
	Peers, Wants, Orphans int
	Bytes                 int // received and not yet stored
}

// Load returns it.
func (e *Engine) Load() Load {
	l := Load{Peers: len(e.peers), Wants: len(e.wants), Bytes: e.pooled}
	for _, p := range e.peers {
		l.Orphans, l.Bytes = l.Orphans+len(p.orphans), l.Bytes+p.inbound
	}
	return l
}
