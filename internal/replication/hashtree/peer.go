package hashtree

import (
	"container/list"
	"slices"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// streamFragmentSize is large enough to make framing cheap, and small enough
// that a slow link still shows progress.
const streamFragmentSize = 256 << 10

type peer struct {
	id           replication.PeerID
	native       bool
	closed       bool
	coins        frames.Coins
	fragmentSize int
	unsent       int

	requests map[tree.Hash]frames.Request // to be looked up in the store
	loader   loader

	interests map[tree.Hash]*list.Element // of *interest: requests that the store could not answer
	byAge     list.List
	budget    budget
	deferred  []tree.Hash // interests that came past its budget
	far       bool        // its last have was for a block that it does not hold
	lacking   bool        // its last answer was a miss
	via       *peer       // that gave the last block that was forwarded to it
	insist    bool        // its Busy is not to be taken

	assemblies []*assembly // oldest first
	assembling int
}

func (e *Engine) open(ev replication.Opened) {
	p := &peer{
		id: ev.Peer, native: ev.Native, coins: frames.Toss(e.random.Uint64()), fragmentSize: frames.FragmentSize,
		requests: map[tree.Hash]frames.Request{}, interests: map[tree.Hash]*list.Element{},
	}
	if ev.Native && ev.Stream {
		p.fragmentSize = streamFragmentSize
	}
	e.scheduler.AddPeer(p.id, p.native)
	e.relent()
	e.revive()
	e.peers = append(e.peers, p)
	e.byID[p.id] = p
}

func (e *Engine) close(p *peer) {
	e.peers = slices.DeleteFunc(e.peers, func(q *peer) bool { return q == p })
	delete(e.byID, p.id)
	p.closed, p.via = true, nil
	e.scheduler.RemovePeer(p.id)
	e.unsent -= p.unsent
	for len(p.assemblies) > 0 {
		e.abandon(p, p.assemblies[0])
	}
	for p.byAge.Len() > 0 {
		e.withdraw(p, p.oldest().want.hash)
	}
}

func (e *Engine) drop(p *peer, reason error) {
	if !p.closed {
		e.close(p)
	}
	e.Emit(replication.Drop{Peer: p.id, Reason: reason})
}

func (e *Engine) send(p *peer, f frames.Frame, owner *wire.Buffer) {
	m := f.Encode()
	m.Owner = owner.Retain()
	p.unsent += m.Len()
	e.unsent += m.Len()
	e.Emit(replication.Send{Peer: p.id, Message: m})
}

// tell sends a frame that only our own nodes understand, if p is one.
func (e *Engine) tell(p *peer, f frames.Frame) {
	if p.native && !p.closed {
		e.send(p, f, nil)
	}
}

func (e *Engine) sendBlock(p *peer, h tree.Hash, b Block) {
	e.handedOut(h, len(b.Data.B))
	whole := frames.Response{Hash: h, Data: b.Data.B, Encrypted: b.Encrypted && p.native}
	for _, part := range whole.Split(p.fragmentSize) {
		e.send(p, part, b.Data)
	}
}
