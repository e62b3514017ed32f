package arbor

import (
	"time"

	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	fewNodes   = 16       // beyond which an addition is not announced to our own nodes, which compare instead
	maxLag     = 10 << 20 // unsent to a stock peer, at which it misses news
	staleEvery = 500 * time.Millisecond
)

func (e *Engine) added(nodes []*arbor.Node) {
	ids := make([]arbor.ID, len(nodes))
	for i, n := range nodes {
		ids[i] = n.ID
		e.spread(n, nil, len(nodes) > fewNodes)
	}
	e.release(ids)
}

// spread passes a new message on to all but its source, which may be nil.
func (e *Engine) spread(n *arbor.Node, source *peer, bulk bool) {
	for _, p := range e.peers {
		l := p.links[n.Community]
		if n.Type == arbor.Identity {
			l = nil
		}
		switch {
		case p == source || l == nil && (n.Type == arbor.Reply || !p.client()):
		case p.native && (bulk || l.stale || p.unsent >= maxUnsent):
			if !l.stale {
				l.stale, p.stale = true, append(p.stale, l)
				e.stir(p)
			}
		case p.unsent < maxLag:
			e.tell(p, sprout.Message{Verb: sprout.Announce, Nodes: []*arbor.Node{n}})
		default:
			e.repeat(p, l)
		}
	}
}

// sendStale has one of our nodes compare again what it has missed news of.
func (e *Engine) sendStale(p *peer) {
	if len(p.stale) == 0 || p.unsent >= maxUnsent || !e.Reached(p.staleAt) {
		return
	}
	for _, l := range p.stale {
		if l.stale {
			l.stale = false
			e.send(p, sprout.KindStale.Message(l.community[:]))
		}
	}
	p.stale, p.staleAt = nil, e.Now.Add(staleEvery)
}
