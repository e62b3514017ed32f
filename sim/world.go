// Package sim runs peer's own protocol code in a virtual world.
//
// A simulated node has the real engines, scheduler, frame codec, signalling and
// connection policy, on the memory store. Only sockets, disk and clock are
// replaced. A [World] is single-threaded and takes all its chances from one
// seed, so the same calls always give the same run. Checkers watch every run,
// and [World.Settle] returns what they found.
//
// Package scenario builds worlds from TOML files. docs/simulator.md says what is modelled.
package sim

import (
	"cmp"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/swarm/signal"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Region names a place. Nodes in one region have the same latency to all others.
type Region string

// Rate is bytes a second. Zero is no limit.
type Rate float64

func (r Rate) time(bytes int) time.Duration {
	if r <= 0 {
		return 0
	}
	return time.Duration(float64(bytes) / float64(r) * float64(time.Second))
}

func slower(a, b Rate) Rate {
	if a <= 0 || b > 0 && b < a {
		return b
	}
	return a
}

// SearchPolicy says how a node passes on requests for blocks that it lacks.
type SearchPolicy = hashtree.Policy

// MeshPolicy says how many peers a node looks for on a relay.
type MeshPolicy = signal.Policy

// Config describes a world. The zero value is a clean network with 10 ms between nodes.
type Config struct {
	Seed uint64

	Latency    func(a, b Region) time.Duration // one way
	Jitter     time.Duration                   // the most that is added to each delivery
	Loss       float64                         // the share of packets that are lost
	SetupTrips int                             // round trips to open a connection, after any signalling; 0 means 4

	// Hub is where the Nostr relay is, and the TURN server if there is one.
	Hub Region
	// TURN lets nodes whose NATs allow no direct path connect through the hub, at up to TURNRate each.
	TURN     bool
	TURNRate Rate

	// SealSignals signs and encrypts each signal as a real node does. It is slow, and changes no result.
	SealSignals bool

	Search SearchPolicy // the zero value is what `peer run` uses
	Mesh   MeshPolicy   // likewise

	Trace  io.Writer // if set, receives each event as a line of JSON
	Record bool      // keep a History

	// Watch, if set, is called after every few thousand events. An error ends the run, and is what Err returns.
	Watch func(*World) error
}

// World is a virtual network. It is not safe for concurrent use; separate worlds are independent.
type World struct {
	cfg    Config
	random *rand.Rand
	now    time.Duration
	agenda agenda

	regions []Region
	delays  [][]time.Duration
	nodes   []*Node
	items   []*Item
	feeds   []*Item // those that are
	records []*Item // likewise
	forums  []*Item // likewise
	blocks  map[tree.Hash]*block
	fetches []*Fetch
	cuts    []*cut
	relay   relay
	calm    bool // faults have stopped

	directories []*names

	turns   []turn // events for engines, in this instant
	serial  uint64
	stats   Stats
	history History
	trace   trace
	checks  checks

	plant func(*Node, replication.Engine) replication.Engine // for testing the checkers
}

// New returns a world with no nodes, at time zero.
func New(cfg Config) *World {
	if cfg.Latency == nil {
		cfg.Latency = func(_, _ Region) time.Duration { return 10 * time.Millisecond }
	}
	cfg.SetupTrips = cmp.Or(cfg.SetupTrips, 4)
	cfg.Search, cfg.Mesh = cmp.Or(cfg.Search, hashtree.DefaultPolicy()), cmp.Or(cfg.Mesh, signal.DefaultPolicy())
	w := &World{cfg: cfg, random: rand.New(rand.NewPCG(cfg.Seed, 1)), blocks: map[tree.Hash]*block{}} //nolint:gosec // it must repeat
	w.trace.start(cfg.Trace)
	w.region(cfg.Hub)
	return w
}

const hub = 0 // the index of its region

func (w *World) region(r Region) int {
	if i := slices.Index(w.regions, r); i >= 0 {
		return i
	}
	w.regions, w.delays = append(w.regions, r), append(w.delays, nil)
	for i, from := range w.regions {
		for _, to := range w.regions[len(w.delays[i]):] {
			w.delays[i] = append(w.delays[i], w.cfg.Latency(from, to))
		}
	}
	return len(w.regions) - 1
}

func (w *World) source() rand.Source { return rand.NewPCG(w.random.Uint64(), w.random.Uint64()) }

// upTo returns a random duration from 0 to d.
func (w *World) upTo(d time.Duration) time.Duration {
	if d <= 0 {
		return 0
	}
	return time.Duration(w.random.Int64N(int64(d) + 1))
}

// Now returns the virtual time since the world began.
func (w *World) Now() time.Duration { return w.now }

// Nodes returns every node, in the order in which they were added.
func (w *World) Nodes() []*Node { return w.nodes }

// Fetches returns every fetch, in the order in which they began.
func (w *World) Fetches() []*Fetch { return w.fetches }

// At calls do at a virtual time, or next if that has passed.
func (w *World) At(t time.Duration, do func()) { w.agenda.push(max(t, w.now), call(do)) }

func (w *World) after(d time.Duration, do func()) { w.agenda.push(w.now+d, call(do)) }

// Run lets virtual time pass. It stops early if a checker fails.
func (w *World) Run(d time.Duration) {
	end := w.now + d
	for w.takeTurns(); w.checks.err == nil; w.takeTurns() {
		if !w.agenda.due(end) {
			w.advance(end)
			return
		}
		next := w.agenda.pop()
		w.advance(next.at)
		next.do.run()
		if w.stats.Events++; w.stats.Events%4096 == 0 && w.cfg.Watch != nil && w.checks.err == nil {
			w.checks.err = w.cfg.Watch(w)
		}
	}
}

// RunUntil lets time pass until done, which it asks ten times a virtual second,
// is true or the limit has passed. It returns the last answer.
func (w *World) RunUntil(done func() bool, limit time.Duration) bool {
	for end := w.now + limit; !done(); {
		if w.now >= end || w.checks.err != nil {
			return false
		}
		w.Run(min(100*time.Millisecond, end-w.now))
	}
	return true
}
