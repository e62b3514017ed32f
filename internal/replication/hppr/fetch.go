package hppr

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	maxAsked = 512 << 10 // bytes of addresses that one peer has yet to answer
	restTime = 250 * time.Millisecond
)

// want is a packet that some peers have, from when they say so until it is stored or none is left.
type want struct {
	address hppr.Address
	// elsewhere has the address of each holder that named another. Until the packet is here, either may be a lie.
	elsewhere map[*peer]hppr.Address
	holders   []*peer
	askedOf   []*peer // that have yet to answer
	size      int     // if it is known

	scheduled, over bool

	parents  []*want      // manifests that wait for it
	listedBy *hppr.Packet // the first of those
	manifest *manifest    // if it has arrived, and waits for its own parts
}

// fetching is what is wanted of one peer.
type fetching struct {
	holds  []*want // of which it is a holder, among some that are over
	wanted int     // how many are not
	queue  []*want // that may not have been asked of anyone yet
	parts  []*want // likewise, of manifests; they go first

	asked      []request // in the order of their answers
	askedBytes int
	needs      []byte // lines that are yet to be sent
}

type request struct {
	want  *want
	bytes int
}

func (e *Engine) wantAll(p *peer, addresses []hppr.Address) {
	for _, a := range addresses {
		if !p.gone {
			w := e.want(a)
			w.named(p, a)
			e.hold(w, p)
		}
	}
}

func (e *Engine) want(a hppr.Address) *want {
	if e.wants[a.Hash] == nil {
		e.wants[a.Hash] = &want{address: a}
	}
	return e.wants[a.Hash]
}

func (w *want) named(p *peer, a hppr.Address) {
	if delete(w.elsewhere, p); a != w.address {
		if w.elsewhere == nil {
			w.elsewhere = map[*peer]hppr.Address{}
		}
		w.elsewhere[p] = a
	}
}

func (e *Engine) hold(w *want, p *peer) {
	if slices.Contains(w.holders, p) {
		return
	}
	if len(p.holds) > 2*p.wanted+64 {
		stale := func(each *want) bool { return each.over || !slices.Contains(each.holders, p) }
		p.holds, p.queue, p.parts = slices.DeleteFunc(p.holds, stale), slices.DeleteFunc(p.queue, stale), slices.DeleteFunc(p.parts, stale)
	}
	w.holders, p.holds, p.wanted = append(w.holders, p), append(p.holds, w), p.wanted+1
	if e.stir(p); w.scheduled {
		e.scheduler.Offered(p.id, w.address.Hash)
	} else if w.listedBy != nil {
		p.parts = append(p.parts, w)
	} else {
		p.queue = append(p.queue, w)
	}
}

var errGone = errors.New("a peer did not send a packet that it had named")

func (e *Engine) unhold(w *want, p *peer) {
	if i := slices.Index(w.holders, p); i >= 0 && !w.over {
		w.holders, p.wanted = slices.Delete(w.holders, i, i+1), p.wanted-1
		if delete(w.elsewhere, p); len(w.holders) == 0 {
			e.end(w, errGone)
		}
	}
}

// end is done with a want. With a failure, each holder is compared again later.
func (e *Engine) end(w *want, failure error) {
	if w.over {
		return
	}
	w.over = true
	delete(e.wants, w.address.Hash)
	e.scheduler.Remove(w.address.Hash)
	for _, p := range w.holders {
		if p.wanted--; failure != nil {
			e.fail(p, failure)
		}
		e.stir(p)
	}
	e.release(w)
	for _, parent := range w.parents {
		e.partEnded(parent, failure)
	}
}

// plan asks other holders for what one has not delivered.
func (e *Engine) plan() {
	for _, ask := range e.scheduler.Plan(e.Now).Asks {
		e.ask(e.byID[ask.Peer], e.wants[ask.Key])
	}
}

func (e *Engine) ask(p *peer, w *want) {
	if slices.Contains(w.askedOf, p) { // it answers each line, so asking twice would bring nothing sooner
		return
	} else if p.askedBytes >= maxAsked {
		e.scheduler.Missed(e.Now, p.id, w.address.Hash)
		return
	}
	line := cmp.Or(w.elsewhere[p], w.address).String() + "\n"
	w.askedOf, p.asked, p.askedBytes, p.needs = append(w.askedOf, p), append(p.asked, request{w, len(line)}), p.askedBytes+len(line), append(p.needs, line...)
	e.stir(p)
}

func (e *Engine) request(p *peer) {
	for _, queue := range [...]*[]*want{&p.parts, &p.queue} {
		for ; len(*queue) > 0 && p.askedBytes < maxAsked; *queue = (*queue)[1:] {
			w := (*queue)[0]
			if w.over || w.scheduled || w.manifest != nil || !slices.Contains(w.holders, p) {
				continue
			}
			if ready, active := e.scheduler.Ready(e.Now, p.id); !ready {
				if active == 0 { // it is resting after a miss
					e.WakeBy(e.Now.Add(restTime))
				}
				break
			}
			w.scheduled = true
			e.scheduler.Assign(e.Now, p.id, w.address.Hash, replication.Need{Size: w.size, Persistent: true})
			e.ask(p, w)
		}
	}
	if len(p.needs) > 0 {
		e.send(p, protocol.MsgNeed.Message(p.needs))
		p.needs = nil
	}
}

// answer takes the oldest request off a peer's list.
func (p *peer) answer() *want {
	r := p.asked[0]
	p.asked[0], p.asked, p.askedBytes = request{}, p.asked[1:], p.askedBytes-r.bytes
	r.want.askedOf = slices.DeleteFunc(r.want.askedOf, func(each *peer) bool { return each == p })
	return r.want
}

// miss notes that a peer is no source of a want after all.
func (e *Engine) miss(p *peer, w *want, why error) {
	if !w.over && w.manifest == nil {
		e.scheduler.Missed(e.Now, p.id, w.address.Hash)
		e.fail(p, why)
		e.unhold(w, p)
	}
}
