package hashtree

import (
	"fmt"
	"slices"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Limits on blocks that have partly arrived.
const (
	maxAssemblies = 32       // from one peer
	maxAssembling = 96 << 20 // bytes of memory, from all peers
)

// assembly is a block that is arriving from one peer. Fragments from different
// peers are never mixed, so that wrong bytes always have one sender to blame.
type assembly struct {
	hash      tree.Hash
	parts     []part
	missing   int
	size      int // of the block so far
	memory    int // of the messages that hold it
	encrypted bool
}

type part struct {
	data  []byte
	owner *wire.Buffer
}

func (a *assembly) release() {
	if a != nil {
		for _, p := range a.parts {
			p.owner.Release()
		}
	}
}

func (p *peer) assemblyOf(h tree.Hash) *assembly {
	for _, a := range p.assemblies {
		if a.hash == h {
			return a
		}
	}
	return nil
}

// detach takes a, which may be nil, from p and returns it.
func (e *Engine) detach(p *peer, a *assembly) *assembly {
	if i := slices.Index(p.assemblies, a); i >= 0 {
		p.assemblies = slices.Delete(p.assemblies, i, i+1)
		p.assembling -= a.memory
		e.assembling -= a.memory
	}
	return a
}

// abandon gives up a, which may be nil, and its want if that was kept only for it.
func (e *Engine) abandon(p *peer, a *assembly) {
	if e.detach(p, a).release(); a != nil && !e.wants[a.hash].driven() {
		e.settle(e.wants[a.hash])
	}
}

func (e *Engine) response(p *peer, f frames.Response, msg *wire.Buffer) {
	w := e.wants[f.Hash]
	if w == nil || w.askedOf(p) == nil || w.askedOf(p).verifying {
		return
	}
	count := max(1, f.Count)
	a := p.assemblyOf(f.Hash)
	if a == nil {
		a = &assembly{hash: f.Hash, parts: make([]part, count), missing: count, encrypted: f.Encrypted && p.native}
		p.assemblies = append(p.assemblies, a)
	}
	switch {
	case len(a.parts) != count:
		e.drop(p, fmt.Errorf("it sent block %s in both %d and %d fragments", f.Hash.Short(), len(a.parts), count))
		return
	case a.parts[f.Index].owner != nil: // a repeat, after we asked twice
		return
	case a.size+len(f.Data) > tree.MaxBlockSize:
		e.drop(p, fmt.Errorf("it sent a block over the limit of %d MiB", tree.MaxBlockSize>>20))
		return
	}
	a.parts[f.Index] = part{f.Data, msg.Retain()}
	a.missing--
	a.size += len(f.Data)
	a.memory += cap(msg.B)
	p.assembling += cap(msg.B)
	e.assembling += cap(msg.B)
	e.eachFetch(w, func(waiting *fetch) { waiting.received += uint64(len(f.Data)) })
	e.scheduler.Heard(e.Now, p.id, f.Hash, len(f.Data), a.missing == 0)
	if a.missing == 0 {
		w.askedOf(p).verifying = true
		e.verify(p, e.detach(p, a), w.mustKeep())
	}
	e.trim(p)
}

// trim enforces the limits, at the expense of whoever holds the most.
func (e *Engine) trim(p *peer) {
	for len(p.assemblies) > maxAssemblies || e.assembling > maxAssembling {
		victim := p
		if len(p.assemblies) <= maxAssemblies {
			victim = slices.MaxFunc(e.peers, func(a, b *peer) int { return a.assembling - b.assembling })
		}
		oldest := victim.assemblies[0]
		e.abandon(victim, oldest)
		e.scheduler.Missed(e.Now, victim.id, oldest.hash)
	}
}

// mustKeep reports whether the block goes into the store: what is forwarded is cached.
func (w *want) mustKeep() bool {
	return w.cached || len(w.interests) > 0 || slices.ContainsFunc(w.waiters, func(waiter Want) bool { return waiter.Keep })
}

// verified is the result of checking, and perhaps storing, one answer.
type verified struct {
	replication.Local
	peer   *peer // nil for a Supply
	hash   tree.Hash
	block  Block // without Data if the bytes were wrong
	kept   bool
	stored error
}

func (e *Engine) verify(p *peer, a *assembly, keep bool) {
	store := e.store
	e.Emit(replication.Run{Job: func() replication.Event {
		data := wire.NewBuffer(a.size)
		data.B = data.B[:0]
		for _, part := range a.parts {
			data.B = append(data.B, part.data...)
		}
		a.release()
		result := verified{peer: p, hash: a.hash}
		if tree.Sum(data.B) != a.hash {
			data.Release()
			return result
		}
		if result.block = (Block{data, a.encrypted}); keep {
			return result.keep(store)
		}
		return result
	}})
}

func (v verified) keep(store Store) verified {
	v.kept, v.stored = true, store.Put(v.hash, v.block)
	return v
}

func (e *Engine) verified(v verified) {
	w := e.wants[v.hash]
	switch {
	case v.block.Data == nil:
		e.scheduler.Missed(e.Now, v.peer.id, v.hash)
		e.drop(v.peer, fmt.Errorf("it sent wrong bytes for block %s", v.hash.Short()))
		if w = e.wants[v.hash]; w != nil {
			w.corrupted = true
			e.settle(w)
		}
	case w == nil:
		v.block.Data.Release()
	case w.mustKeep() && !v.kept: // someone joined while the job ran
		store := e.store
		e.Emit(replication.Run{Job: func() replication.Event { return v.keep(store) }})
	default:
		if v.peer != nil {
			e.scheduler.Delivered(v.peer.id, v.hash, len(v.block.Data.B))
		}
		e.found(w, v.block, v.peer, v.stored)
		v.block.Data.Release()
	}
}
