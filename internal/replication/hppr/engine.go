// Package hppr keeps HPPR repositories in step, between our own nodes.
//
// It is EXCHANGE made continuous. Two nodes that follow a prefix each compare
// it with package reconcile, hear of what is stored later, and ask for what they
// lack. A packet moves only if its holder lets the other read it, and the other
// lets the holder write it. The engine decides none of that: a [Guest] does.
package hppr

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Repository is the node's own. Only jobs use it.
type Repository interface {
	// Guest returns the view of a peer that has proved a key, which may be zero, and that was named as a source of some prefixes.
	Guest(key hppr.Verifier, sources []hppr.Prefix) Guest
	// Outermost is the versioned coordinates that are compared.
	Outermost() reconcile.Set
	// Load reads a packet's data into a buffer of its size, unless the head has it.
	Load(head hppr.Head, into []byte) (*hppr.Packet, error)
	Sync() error
}

// Guest is the repository as one peer may use it.
type Guest interface {
	// Gives and Takes say where packets may go to the peer, and come from it.
	Gives(hppr.Prefix) reconcile.Mask
	Takes(hppr.Prefix) reconcile.Mask
	// Reconcile answers a MsgQuestion.
	Reconcile(question []byte) ([]byte, error)
	// Find returns a packet that the peer may read.
	Find(hppr.Address) (hppr.Head, error)
	// Wants reports whether a packet is missing, and may come from the peer.
	Wants(hppr.Address) bool
	// Take stores verified packets. It keeps none of their memory.
	Take([]Arrival) []Outcome
}

// Arrival is a packet that was asked for.
type Arrival struct {
	*hppr.Packet
	For *hppr.Packet // the manifest that lists it, if it is a Blob
}

// Outcome says that an arrival was stored, unless it has a field set.
type Outcome struct {
	Missing []hppr.Hash // parts of a manifest, which must be stored first
	Err     error
}

// Join follows a prefix with every peer that has joined it too, and with the sources whether they have or not.
// Packets under it are taken from those whatever the access rules say. A second Join replaces the first.
type Join struct {
	replication.Local
	Prefix  hppr.Prefix
	Sources []wire.NodeID
}

// Leave undoes Join.
type Leave struct {
	replication.Local
	Prefix hppr.Prefix
}

// Changed must follow each change to the repository, those that the engine's own jobs make included.
type Changed struct {
	replication.Local
	Stored []hppr.Address // outermost
	By     hppr.Verifier  // the guest that brought them, or zero
	Rights bool           // who may do what may have changed
}

// Inspect asks how a prefix stands. Reply is called in the same step.
type Inspect struct {
	replication.Local
	Prefix hppr.Prefix
	Reply  func(Status)
}

// Status counts the peers with which a prefix is followed.
type Status struct {
	Peers    int
	InStep   int // all that they give is here, on disk
	Refusing int // they let this repository read nothing
	Refused  int // this repository takes nothing from them

	Wanted   int    // packets
	Received uint64 // bytes, from those peers
	Failure  error  // why something that one of them has is not here
}

// Engine implements replication.Engine.
type Engine struct {
	replication.Turn
	repo       Repository
	self       wire.NodeID
	credential func() protocol.Credential

	joins []Join
	peers []*peer // in order of arrival
	byID  map[replication.PeerID]*peer

	scheduler *replication.Scheduler[hppr.Hash]
	wants     map[hppr.Hash]*want
	news      news

	unsent, assembling int // bytes, of all peers
	serving            int // jobs
	dirty, syncing     bool
	syncFailure        error

	stirred []*peer // may have something to do
}

// New returns an engine with no peers, for the node whose credential that is.
// It asks for the credential only when a peer needs it, since a process's first signature is slow.
func New(repo Repository, self wire.NodeID, credential func() protocol.Credential) *Engine {
	e := &Engine{
		repo: repo, self: self, credential: credential,
		byID: map[replication.PeerID]*peer{}, scheduler: replication.NewScheduler[hppr.Hash](), wants: map[hppr.Hash]*want{},
	}
	e.scheduler.Holds = func(id replication.PeerID, h hppr.Hash) bool { return slices.Contains(e.wants[h].holders, e.byID[id]) }
	return e
}

// done is the result of a job: what is left to do, in a step.
type done struct {
	replication.Local
	finish func()
}

// run starts a job for a peer, which may be nil, and may have gone by the time that it finishes.
func (e *Engine) run(p *peer, job func() (finish func())) {
	e.Emit(replication.Run{Job: func() replication.Event {
		finish := job()
		return done{finish: func() {
			if finish(); p != nil {
				e.stir(p)
			}
		}}
	}})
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
		e.receive(e.byID[ev.Peer], ev.Data)
	case replication.Sent:
		e.sent(e.byID[ev.Peer], ev.Bytes)
	case replication.Tick:
		e.Woken()
		e.stirAll()
	case done:
		ev.finish()
	case Join:
		e.join(ev)
	case Leave:
		e.leave(ev.Prefix)
	case Changed:
		e.changed(ev)
	case Inspect:
		status := e.status(ev.Prefix)
		e.Emit(replication.Answer{Deliver: func() { ev.Reply(status) }})
	}
	e.advance()
	return e.Effects()
}

func (e *Engine) stir(p *peer) {
	if !p.stirred && !p.gone {
		p.stirred, e.stirred = true, append(e.stirred, p)
	}
}

func (e *Engine) stirAll() {
	for _, p := range e.peers {
		e.stir(p)
	}
}

// advance starts whatever can be started.
func (e *Engine) advance() {
	e.spreadNews()
	for first := true; first || len(e.stirred) > 0; first = false {
		e.plan()
		for i := 0; i < len(e.stirred); i++ {
			if p := e.stirred[i]; !p.gone {
				p.stirred = false
				e.compare(p)
				e.store(p)
				e.request(p)
				e.serve(p)
				e.settle(p)
			}
		}
		clear(e.stirred)
		e.stirred = e.stirred[:0]
	}
	e.WakeBy(e.scheduler.Wake())
}

// settle syncs the disk once a peer has nothing more to give.
func (e *Engine) settle(p *peer) {
	if !e.dirty || e.syncing || p.wanted > 0 {
		return
	}
	e.dirty, e.syncing = false, true
	e.run(nil, func() func() {
		err := e.repo.Sync()
		return func() {
			if e.syncing, e.syncFailure = false, err; e.dirty {
				e.stirAll()
			}
		}
	})
}

func (e *Engine) status(prefix hppr.Prefix) (s Status) {
	s.Failure = e.syncFailure
	for _, p := range e.peers {
		l := p.link(prefix)
		if l == nil || p.guest == nil {
			continue
		}
		s.Peers, s.Wanted, s.Received = s.Peers+1, max(s.Wanted, p.wanted), s.Received+p.received
		switch {
		case l.refused:
			s.Refused++
		case l.refusing:
			s.Refusing++
		case p.retry.Failure != nil:
			s.Failure = p.retry.Failure
		case !l.due && (p.walk == nil || p.walk.link != l) && p.wanted+len(p.offers) == 0 && !p.sifting && !e.dirty && !e.syncing && e.syncFailure == nil:
			s.InStep++
		}
	}
	return s
}

// Load is what an engine holds, for tests and simulations.
type Load struct {
	Peers, Wants int
	Bytes        int // received and not yet stored
}

// Load returns it.
func (e *Engine) Load() Load {
	l := Load{Peers: len(e.peers), Wants: len(e.wants), Bytes: e.assembling}
	for _, p := range e.peers {
		l.Bytes += p.inbound + p.held
	}
	return l
}
