package hashtree

import (
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Want asks for a block: from the store, or else from peers until one has it or
// the fetch is forgotten. The caller bounds how many it has outstanding.
type Want struct {
	replication.Local
	Fetch replication.FetchID
	Hash  tree.Hash
	Size  int  // expected, or 0 if unknown
	Keep  bool // put a block that comes from a peer in the store

	// Reply takes over the block, or gets the error from keeping it. It runs as
	// an Answer, so it must not block. It may be nil.
	Reply func(Block, error)
	// Missing, if set, hears that the store lacks the block, perhaps more than once. It runs as Reply does.
	Missing func()
}

// Supply hands over a verified block that came by other means than this engine. It is dropped if nobody wants it.
type Supply struct {
	replication.Local
	Hash  tree.Hash
	Block Block
}

// Forget drops a fetch's wants without replying, and its status.
type Forget struct {
	replication.Local
	Fetch replication.FetchID
}

// Inspect asks for a fetch's status.
type Inspect struct {
	replication.Local
	Fetch replication.FetchID
	Reply func(Status)
}

// Stocked says that the store has gained blocks by other means than this
// engine. Those who asked for them earlier are answered.
type Stocked struct{ replication.Local }

// Status is how a fetch is going.
type Status struct {
	Received uint64               // bytes from peers, counted before they are verified
	Fetched  uint64               // bytes of verified blocks from peers
	Sources  []replication.PeerID // who sent those
	Peers    int                  // connected now

	// Counts of blocks that peers are being asked for.
	Waiting   int
	Missed    int // that a peer said it does not have
	Changed   int // that were in a shared file that has changed
	Corrupted int // for which a peer sent wrong bytes
}

type fetch struct {
	received, fetched uint64
	sources           []replication.PeerID
	scouted           time.Time
	scout             *want
}

func (e *Engine) want(ev Want) {
	if e.fetches[ev.Fetch] == nil {
		e.fetches[ev.Fetch] = new(fetch)
	}
	w := e.wantFor(ev.Hash)
	if w.waiters = append(w.waiters, ev); len(w.waiters) == 1 {
		e.local.queue = append(e.local.queue, w.hash)
		e.lookUp()
	} else if w.searching {
		e.tellMissing(ev)
	}
}

func (e *Engine) tellMissing(waiters ...Want) {
	for _, waiter := range waiters {
		if waiter.Missing != nil {
			e.Emit(replication.Answer{Deliver: waiter.Missing})
		}
	}
}

func (e *Engine) stocked() {
	for _, w := range e.sortedWants(func(*want) bool { return true }) {
		e.local.queue = append(e.local.queue, w.hash)
	}
	e.lookUp()
}

func (e *Engine) lookUp() {
	for len(e.local.queue) > 0 && e.local.jobs < maxLoads {
		e.load(&e.local, nil)
	}
}

func (e *Engine) lookedUp(r lookup) {
	switch w := e.wants[r.hash]; {
	case w == nil:
	case r.err == nil:
		e.found(w, r.block, nil, nil)
	case len(w.waiters) > 0:
		w.changed = w.changed || errors.Is(r.err, ErrChanged)
		e.search(w)
		e.tellMissing(w.waiters...)
	}
}

// eachFetch calls do once for each fetch that waits for w.
func (e *Engine) eachFetch(w *want, do func(*fetch)) {
	var done []replication.FetchID
	for _, waiter := range w.waiters {
		if !slices.Contains(done, waiter.Fetch) {
			done = append(done, waiter.Fetch)
			do(e.fetches[waiter.Fetch])
		}
	}
}

func (e *Engine) deliver(w *want, b Block, from *peer, stored error) {
	if from != nil {
		e.eachFetch(w, func(f *fetch) {
			f.fetched += uint64(len(b.Data.B))
			if !slices.Contains(f.sources, from.id) {
				f.sources = append(f.sources, from.id)
			}
		})
	}
	for _, waiter := range w.waiters {
		switch {
		case waiter.Reply == nil:
		case waiter.Keep && stored != nil:
			e.Emit(replication.Answer{Deliver: func() { waiter.Reply(Block{}, stored) }})
		default:
			b.Data.Retain()
			e.Emit(replication.Answer{Deliver: func() { waiter.Reply(b, nil) }})
		}
	}
}

func ownedBy(id replication.FetchID) func(Want) bool {
	return func(waiter Want) bool { return waiter.Fetch == id }
}

func (e *Engine) forget(id replication.FetchID) {
	for _, w := range e.sortedWants(func(w *want) bool { return slices.ContainsFunc(w.waiters, ownedBy(id)) }) {
		w.waiters = slices.DeleteFunc(w.waiters, ownedBy(id))
		e.settle(w)
	}
	delete(e.fetches, id)
}

func (e *Engine) inspect(ev Inspect) {
	s := Status{Peers: len(e.peers)}
	if f := e.fetches[ev.Fetch]; f != nil {
		s.Received, s.Fetched, s.Sources = f.received, f.fetched, slices.Clone(f.sources)
	}
	tally := func(n *int, is bool) {
		if is {
			*n++
		}
	}
	for _, w := range e.wants { // in any order: these are only sums
		if w.searching && slices.ContainsFunc(w.waiters, ownedBy(ev.Fetch)) {
			s.Waiting++
			tally(&s.Missed, w.failed)
			tally(&s.Changed, w.changed)
			tally(&s.Corrupted, w.corrupted)
		}
	}
	e.Emit(replication.Answer{Deliver: func() { ev.Reply(s) }})
}
