// Package hypercore is the engine of Hypercore's replication protocol.
//
// It serves any feed in the store to a peer that has its key, and downloads what
// its node wants of a feed from all the peers that have announced it. A feed
// that is ours is always brought up to date from a peer that has more of it.
//
// Each connection carries a channel for each feed. Each direction of a channel
// has one job at a time, which keeps its boxes and its proofs in order.
package hypercore

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hypercore"
)

// Feed is one machine's copy of a feed, as package store has it. The engine calls all but Key and Copy only inside jobs.
type Feed interface {
	Key() tree.Key
	Copy() tree.Copy
	View(look func(tree.Tree) error) error
	// Read returns verified blocks from the start of r, while they are held and until they have limit bytes.
	Read(r tree.Range, limit int) (values [][]byte, owner *wire.Buffer, err error)
	// Put verifies and stores the blocks under one node. It passes on the errors of tree.Verify.
	Put(start uint64, values [][]byte, proof tree.Proof) error
	// Survey is Put for leaves. It holds the blocks whose content it has, and returns those that will come with another.
	Survey(leaves []tree.Node, proof tree.Proof, across bool) (later tree.Set, err error)
	Sync() error
}

// Finder returns the feed that a peer names, or nil. It runs inside jobs.
type Finder func(tree.DiscoveryKey) Feed

// Engine implements replication.Engine. Besides the common events it takes Join, Want, Await, Forget, Inspect, Stocked and Owed.
type Engine struct {
	replication.Turn
	find   Finder
	random rand.Source
	id     [32]byte

	conns   []*conn // in order of arrival
	byID    map[replication.PeerID]*conn
	feeds   []*feed // that a fetch or a channel has, or that are ours
	byKey   map[tree.DiscoveryKey]*feed
	fetches map[replication.FetchID]*fetch
	touched []*feed // in this step
}

// New returns an engine with no peers. Nonces come from random, so outside a simulation it must be unpredictable.
func New(find Finder, random rand.Source) *Engine {
	e := &Engine{
		find: find, random: random,
		byID: map[replication.PeerID]*conn{}, byKey: map[tree.DiscoveryKey]*feed{}, fetches: map[replication.FetchID]*fetch{},
	}
	e.fill(e.id[:])
	return e
}

func (e *Engine) fill(b []byte) {
	for word := range slices.Chunk(b, 8) {
		binary.BigEndian.PutUint64(word, e.random.Uint64())
	}
}

// Step implements replication.Engine.
func (e *Engine) Step(now time.Time, event replication.Event) []replication.Effect {
	e.Begin(now)
	switch ev := event.(type) {
	case replication.Opened:
		e.connect(ev)
	case replication.Closed:
		if c := e.byID[ev.Peer]; c != nil {
			e.disconnect(c)
		}
	case replication.Received:
		if c := e.byID[ev.Peer]; c != nil {
			e.receive(c, ev.Data)
		}
		ev.Data.Release()
	case replication.Sent:
		if c := e.byID[ev.Peer]; c != nil {
			c.unsent -= ev.Bytes
			e.flushWaiting(c)
		}
	case replication.Tick:
		e.tick()
	case local:
		ev.apply(e)
	}
	for i := 0; i < len(e.touched); i++ { // planning one may drop a peer of another
		e.touched[i].touched = false
		e.plan(e.touched[i])
	}
	clear(e.touched)
	e.touched = e.touched[:0]
	return e.Effects()
}

// local is a request from the node, or the result of a job.
type local interface {
	replication.Event
	apply(e *Engine)
}

func (e *Engine) run(job func() local) {
	e.Emit(replication.Run{Job: func() replication.Event { return job() }})
}

// tick has everything that waits for a time ask for it again.
func (e *Engine) tick() {
	e.Woken()
	for _, c := range slices.Clone(e.conns) {
		e.keepAlive(c)
	}
	for _, f := range e.feeds {
		e.touch(f)
	}
}

// Load is how full an engine's queues are.
type Load struct {
	Peers    int
	Backlog  int // bytes that have arrived and wait for a job
	Requests int // from peers
	Runs     int // of blocks that peers are being asked for
	Claims   int // ranges that peers have announced
}

// Load returns what the engine holds now.
func (e *Engine) Load() Load {
	l := Load{Peers: len(e.conns)}
	for _, c := range e.conns {
		l.Backlog, l.Requests, l.Claims = l.Backlog+c.backlog, l.Requests+c.requests, l.Claims+c.claims()
	}
	for _, f := range e.feeds {
		l.Runs += len(f.runs)
	}
	return l
}
