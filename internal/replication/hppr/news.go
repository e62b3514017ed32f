package hppr

import (
	"slices"

	"github.com/peer/peer/internal/reconcile"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxNews   = 8192     // addresses that wait; peers are told to compare in place of any more
	newsBytes = 60 << 10 // at which a message is full
)

// news is what has been stored, on its way to the peers that may hear of it.
type news struct {
	changes []Changed
	count   int
	busy    bool
}

func (e *Engine) changed(c Changed) {
	overflow, heard := e.news.count+len(c.Stored) > maxNews, false
	for _, p := range e.peers {
		for _, l := range p.links {
			l.due, l.stale, heard = l.due || c.Rights, l.stale || c.Rights || overflow, true
			e.stir(p)
		}
	}
	if heard && !overflow && len(c.Stored) > 0 {
		e.news.changes, e.news.count = append(e.news.changes, c), e.news.count+len(c.Stored)
	}
}

// listener is a peer, as a job sees it.
type listener struct {
	peer     *peer
	guest    func() Guest
	key      hppr.Verifier
	prefixes []hppr.Prefix
	messages [][]byte
}

func (e *Engine) spreadNews() {
	if e.news.busy || len(e.news.changes) == 0 {
		return
	}
	var listeners []*listener
	for _, p := range e.peers {
		if p.guest != nil && len(p.links) > 0 { // one with no credential yet has its first comparison still to come
			listeners = append(listeners, &listener{peer: p, guest: p.guest, key: p.claimed, prefixes: p.prefixes()})
		}
	}
	changes := e.news.changes
	e.news = news{busy: true}
	e.run(nil, func() func() {
		for _, l := range listeners {
			l.hear(changes)
		}
		return func() {
			e.news.busy = false
			for _, l := range listeners {
				e.tell(l)
			}
		}
	})
}

func (l *listener) hear(changes []Changed) {
	var visible reconcile.Mask
	for _, prefix := range l.prefixes {
		visible = append(visible, l.guest().Gives(prefix)...)
	}
	for _, c := range changes {
		if len(visible) == 0 || c.By == l.key && !c.By.IsZero() {
			continue
		}
		for _, a := range c.Stored {
			item := a.String()
			if !slices.ContainsFunc(visible, func(s reconcile.Span) bool { return s.Has(item) }) {
				continue
			}
			if n := len(l.messages); n == 0 || len(l.messages[n-1]) >= newsBytes {
				l.messages = append(l.messages, nil)
			}
			last := &l.messages[len(l.messages)-1]
			*last = append(append(*last, item...), '\n')
		}
	}
}

func (e *Engine) tell(l *listener) {
	for _, lines := range l.messages {
		if p := l.peer; p.unsent < 2*maxUnsent {
			e.send(p, protocol.MsgHave.Message(lines))
			continue
		}
		for _, each := range l.peer.links {
			each.stale = true
		}
	}
}

// refresh has a peer compare again what it has missed news of, unless it may see nothing there. It reports whether it has started a job.
func (e *Engine) refresh(p *peer) bool {
	var stale []hppr.Prefix
	for _, l := range p.links {
		if l.stale {
			l.stale, stale = false, append(stale, l.prefix)
		}
	}
	if len(stale) == 0 {
		return false
	}
	guest := p.guest
	p.busy = true
	e.run(p, func() func() {
		stale = slices.DeleteFunc(stale, func(prefix hppr.Prefix) bool { return len(guest().Gives(prefix)) == 0 })
		return func() {
			p.busy = false
			for _, prefix := range stale {
				e.send(p, protocol.MsgStale.Message([]byte(prefix)))
			}
		}
	})
	return true
}
