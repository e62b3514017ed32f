// Package hashtree is the engine of hashtree's block exchange (HTS-01 section 11).
//
// It serves blocks from the store, fetches those that its node wants, and
// forwards requests that it cannot answer while their hops-to-live last. There
// is one want for each missing block, however many are waiting for it. No
// block is stored, passed on or delivered before its hash has been checked.
package hashtree

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Block is a verified block. Whoever is handed one releases its Data.
type Block struct {
	Data *wire.Buffer
	// Encrypted says that whoever stored or sent the block knew it to need a
	// key. It is a hint for error messages, and the hash does not cover it.
	Encrypted bool
}

// Store holds blocks. The engine uses it only inside jobs, several at once.
type Store interface {
	// Get returns a verified block. Any error counts as not having it.
	Get(h tree.Hash) (Block, error)
	// Put keeps a verified block, without taking over the reference.
	Put(h tree.Hash, b Block) error
}

// ErrChanged is what Store.Get returns for a block in a shared file that has changed.
var ErrChanged = errors.New("the shared file has changed")

// Policy is how a node searches. docs/simulator.md compares the choices.
type Policy struct {
	// Stagger is how long one peer has to find a block before the next is asked
	// too, unless it misses sooner. replication.AtOnce floods, for the simulator to compare.
	Stagger time.Duration
}

// DefaultPolicy returns what `peer run` uses.
func DefaultPolicy() Policy { return Policy{Stagger: 200 * time.Millisecond} }

// Engine implements replication.Engine. Besides the common events it takes
// Want, Forget, Inspect, Stocked, Supply and Limit.
type Engine struct {
	replication.Turn
	store     Store
	policy    Policy
	forwards  int // see Limit
	random    rand.Source
	scheduler *replication.Scheduler[tree.Hash]

	peers   []*peer // in order of arrival
	byID    map[replication.PeerID]*peer
	wants   map[tree.Hash]*want
	fetches map[replication.FetchID]*fetch
	local   loader // looks for wanted blocks in the store
	serial  uint64

	searches   recent[searched]
	handouts   recent[handout]
	early      [8]earlyCancel // the last few
	earlyCount int

	unsent     int // bytes, to all peers
	assembling int // bytes of fragments, from all peers
}

// New returns an engine with no peers. It tosses each connection's coins with random.
func New(store Store, policy Policy, random rand.Source) *Engine {
	return &Engine{
		store: store, policy: policy, forwards: MaxForwards, random: random, scheduler: replication.NewScheduler[tree.Hash](),
		byID: map[replication.PeerID]*peer{}, wants: map[tree.Hash]*want{}, fetches: map[replication.FetchID]*fetch{},
	}
}

// Step implements replication.Engine.
func (e *Engine) Step(now time.Time, event replication.Event) []replication.Effect {
	e.Begin(now)
	switch ev := event.(type) {
	case replication.Opened:
		e.open(ev)
	case replication.Closed:
		if p := e.byID[ev.Peer]; p != nil {
			e.close(p)
		}
	case replication.Received:
		if p := e.byID[ev.Peer]; p != nil {
			e.receive(p, ev.Data)
		}
		ev.Data.Release()
	case replication.Sent:
		if p := e.byID[ev.Peer]; p != nil {
			p.unsent -= ev.Bytes
			e.unsent -= ev.Bytes
			e.serve(p)
		}
	case Want:
		e.want(ev)
	case Forget:
		e.forget(ev.Fetch)
	case Inspect:
		e.inspect(ev)
	case Stocked:
		e.stocked()
	case Supply:
		e.verified(verified{hash: ev.Hash, block: ev.Block})
	case Limit:
		e.forwards = ev.Forwards
	case loaded:
		e.loaded(ev)
	case verified:
		e.verified(ev)
	}
	e.plan()
	return e.Effects()
}

func (e *Engine) plan() {
	plan := e.scheduler.Plan(e.Now)
	for _, ask := range plan.Asks {
		e.ask(e.byID[ask.Peer], e.wants[ask.Key], ask.Offered)
	}
	for _, h := range plan.Exhausted {
		e.giveUp(e.wants[h])
	}
	e.WakeAt(plan.Wake)
}

func (e *Engine) receive(p *peer, msg *wire.Buffer) {
	frame, err := frames.Decode(msg.B)
	if err != nil && !errors.Is(err, frames.ErrUnknownFrame) {
		e.drop(p, err)
	}
	switch f := frame.(type) {
	case frames.Request:
		e.request(p, f)
	case frames.Response:
		e.response(p, f, msg)
	case frames.Miss:
		if p.native {
			e.miss(p, f)
		}
	case frames.Have:
		if p.native {
			e.have(p, f)
		}
	case frames.Cancel:
		if p.native {
			e.cancel(p, f.Hash)
		}
	}
}

// Load is how full an engine's queues are.
type Load struct {
	Peers      int
	Requests   int // from peers, waiting for the store
	Wants      int // missing blocks
	Searches   int // of those, the ones that peers are being asked for
	Assembling int // bytes of fragments
}

// Load returns what the engine holds now.
func (e *Engine) Load() Load {
	l := Load{Peers: len(e.peers), Wants: len(e.wants), Searches: e.scheduler.Len(), Assembling: e.assembling}
	for _, p := range e.peers {
		l.Requests += len(p.loader.queue)
	}
	return l
}

// sortedWants returns the wants that keep accepts, oldest first.
func (e *Engine) sortedWants(keep func(*want) bool) []*want {
	var all []*want
	for _, w := range e.wants {
		if keep(w) {
			all = append(all, w)
		}
	}
	slices.SortFunc(all, func(a, b *want) int { return cmp.Compare(a.serial, b.serial) })
	return all
}
