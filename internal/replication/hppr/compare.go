package hppr

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/peer/peer/internal/reconcile"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	ampleWants = 2048    // of one peer, at which no more are looked for
	maxOffers  = 1 << 20 // bytes of news from one peer; what does not fit is found by comparing

)

// comparing is how a peer's packets come to be wanted: by a walk, or from its news.
type comparing struct {
	walk    *walk
	offers  []byte // lines
	sifting bool   // a job has some of those
}

type walk struct {
	*reconcile.Walk
	link           *link
	mask           reconcile.Mask
	asked, working bool // it waits for the peer, or for a job
}

func (p *peer) offered(lines []byte) {
	if len(p.offers)+len(lines) > maxOffers {
		p.compareAll()
	} else {
		p.offers = append(append(p.offers, lines...), '\n')
	}
}

// fail notes that something which a peer has did not get stored.
func (e *Engine) fail(p *peer, err error) {
	p.retry.Fail(e.Now, err)
	e.stir(p)
}

func (e *Engine) compare(p *peer) {
	idle := p.walk == nil && p.wanted == 0
	if !p.retry.At.IsZero() && e.Reached(p.retry.At) && idle {
		p.retry.Begin()
		p.compareAll()
	}
	if p.guest == nil || p.wanted >= ampleWants {
		return
	}
	if len(p.offers) > 0 && !p.sifting {
		e.siftOffers(p)
	}
	if w := p.walk; w != nil && !w.asked && !w.working && (w.Done() || p.link(w.link.prefix) != w.link) {
		p.walk = nil
	}
	switch i := slices.IndexFunc(p.links, func(l *link) bool { return l.due }); {
	case p.walk == nil && i >= 0:
		l := p.links[i]
		p.links = append(slices.Delete(p.links, i, i+1), l) // so that they take turns
		e.beginWalk(p, l)
	case p.walk != nil && !p.walk.asked && !p.walk.working:
		p.walk.asked = true
		e.send(p, protocol.MsgQuestion.Message(append([]byte(p.walk.link.prefix+"\n"), p.walk.Question()...)))
	}
}

func (e *Engine) beginWalk(p *peer, l *link) {
	w, guest := &walk{Walk: reconcile.NewWalk(reconcile.Under(string(l.prefix))), link: l, working: true}, p.guest
	p.walk, l.due = w, false
	e.run(p, func() func() {
		mask := guest().Takes(l.prefix)
		return func() {
			if w.mask, w.working, l.refused = mask, false, len(mask) == 0; l.refused {
				p.walk = nil
			}
		}
	})
}

func (e *Engine) answered(p *peer, refusal bool, answer []byte) error {
	w, guest := p.walk, p.guest
	if w == nil || !w.asked {
		return errors.New("it answered no question")
	}
	if w.asked, w.link.refusing = false, refusal; refusal {
		p.walk = nil
		return nil
	}
	w.working, answer = true, bytes.Clone(answer)
	e.run(p, func() func() {
		found, err := w.Take(answer, e.repo.Outermost(), w.mask)
		var wanted []hppr.Address
		for _, l := range found {
			wanted = sift(wanted, guest(), l.Items)
		}
		return func() {
			if w.working = false; errors.Is(err, reconcile.ErrMalformed) {
				e.drop(p, err)
			} else if err != nil {
				p.walk = nil
				e.fail(p, err)
			}
			e.wantAll(p, wanted)
		}
	})
	return nil
}

// sift appends the items that are versioned coordinates to be asked for.
func sift(wanted []hppr.Address, guest Guest, items []string) []hppr.Address {
	for _, item := range items {
		if a, err := hppr.ParseAddress(item); err == nil && a.Versioned() && guest.Wants(a) {
			wanted = append(wanted, a)
		}
	}
	return wanted
}

func (p *peer) prefixes() []hppr.Prefix {
	all := make([]hppr.Prefix, len(p.links))
	for i, l := range p.links {
		all[i] = l.prefix
	}
	return all
}

func (e *Engine) siftOffers(p *peer) {
	offers, guest, prefixes := p.offers, p.guest, p.prefixes()
	p.offers, p.sifting = nil, true
	e.run(p, func() func() {
		var items []string
		for item := range strings.SplitSeq(string(offers), "\n") {
			if slices.ContainsFunc(prefixes, func(prefix hppr.Prefix) bool { return prefix.Covers(hppr.Prefix(item)) }) {
				items = append(items, item)
			}
		}
		wanted := sift(nil, guest(), items)
		return func() {
			p.sifting = false
			e.wantAll(p, wanted)
		}
	})
}
