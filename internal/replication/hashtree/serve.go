package hashtree

import (
	"errors"
	"slices"

	"github.com/peer/peer/internal/replication"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Limits on serving. A block is read only when there is room to send it, so a
// peer that does not read costs a list of hashes and little more.
const (
	maxQueued      = 4096     // requests from one peer, waiting for the store
	maxUnsent      = 3 << 20  // bytes to one peer
	maxUnsentTotal = 64 << 20 // bytes to all; above it, each peer gets one batch at a time

	maxLoads   = 2 // jobs of one loader
	batchBytes = 512 << 10
	batchCount = 64
)

// loader reads a queue of blocks from the store, small ones many to a job.
type loader struct {
	queue []tree.Hash
	jobs  int
	batch int // how many the next job takes, going by the size of the last
}

// loaded is a loader's finished job.
type loaded struct {
	replication.Local
	peer    *peer // nil for the engine's own loader
	results []lookup
	unread  []tree.Hash
	bytes   int
}

type lookup struct {
	hash  tree.Hash
	block Block
	err   error
}

func (e *Engine) load(l *loader, p *peer) {
	n := min(len(l.queue), max(1, l.batch))
	hashes, store := slices.Clone(l.queue[:n]), e.store
	l.queue = l.queue[n:]
	l.jobs++
	e.Emit(replication.Run{Job: func() replication.Event {
		done := loaded{peer: p, unread: hashes}
		for ; len(done.unread) > 0 && done.bytes < batchBytes; done.unread = done.unread[1:] {
			block, err := store.Get(done.unread[0])
			if err == nil {
				done.bytes += len(block.Data.B)
			}
			done.results = append(done.results, lookup{done.unread[0], block, err})
		}
		return done
	}})
}

func (e *Engine) loaded(ev loaded) {
	l := &e.local
	if ev.peer != nil {
		l = &ev.peer.loader
	}
	l.jobs--
	l.queue = slices.Insert(l.queue, 0, ev.unread...)
	l.batch = min(batchCount, batchBytes*len(ev.results)/max(1, ev.bytes))
	for _, r := range ev.results {
		if ev.peer == nil {
			e.lookedUp(r)
		} else if !ev.peer.closed {
			e.reply(ev.peer, r)
		}
		r.block.Data.Release()
	}
	if ev.peer == nil {
		e.lookUp()
	} else if !ev.peer.closed {
		e.serve(ev.peer)
	}
}

func (e *Engine) request(p *peer, f frames.Request) {
	f.Locate, f.Patient = f.Locate && p.native, f.Patient && p.native && !f.Locate
	if earlier, queued := p.requests[f.Hash]; queued {
		f.HTL = max(f.HTL, earlier.HTL)
		p.requests[f.Hash] = f
		return
	}
	if f.Patient && e.rationed(f.Hash) {
		e.tell(p, frames.Miss{Hash: f.Hash, Reason: frames.Busy})
		return
	}
	if len(p.loader.queue) >= maxQueued {
		e.tell(p, frames.Miss{Hash: f.Hash})
		return
	}
	p.requests[f.Hash] = f
	p.loader.queue = append(p.loader.queue, f.Hash)
	e.serve(p)
}

func (e *Engine) hasRoom(p *peer) bool {
	if e.unsent >= maxUnsentTotal {
		return p.unsent == 0 && p.loader.jobs == 0
	}
	return p.unsent < maxUnsent
}

func (e *Engine) serve(p *peer) {
	for l := &p.loader; len(l.queue) > 0 && l.jobs < maxLoads && e.hasRoom(p); {
		if _, wanted := p.requests[l.queue[0]]; wanted {
			e.load(l, p)
		} else {
			l.queue = l.queue[1:]
		}
	}
}

func (e *Engine) reply(p *peer, r lookup) {
	f, wanted := p.requests[r.hash]
	delete(p.requests, r.hash)
	changed := errors.Is(r.err, ErrChanged)
	if r.err != nil && e.overLimit(p, r.hash) {
		f.HTL = 0
	}
	switch {
	case !wanted:
	case r.err == nil && f.Patient && e.rationed(r.hash):
		e.tell(p, frames.Miss{Hash: r.hash, Reason: frames.Busy})
	case r.err == nil && f.Locate:
		e.withdraw(p, r.hash)
		e.tell(p, frames.Have{Hash: r.hash})
	case r.err == nil:
		e.withdraw(p, r.hash)
		e.sendBlock(p, r.hash, r.block)
	case f.Locate:
		e.locate(p, f, changed)
	case f.HTL > 0 || p.native:
		e.forward(p, f, changed)
	}
}
