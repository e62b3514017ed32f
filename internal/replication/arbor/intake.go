package arbor

import (
	"errors"
	"fmt"
	"time"

	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const (
	checkItems  = 64 // in one job
	maxChecking = 32 // jobs
	takeItems   = 512
	itemCost    = 512 // bytes that an item counts for beside its node
)

// intake is the nodes that are being verified and stored, in order.
type intake struct {
	batches  []*batch
	started  int // how many of those have had their job
	checking int
	taking   bool

	dirty, syncing bool
	syncFailure    error
}

type batch struct {
	items   []*item
	then    []func() // once they, and all before them, have been dealt with
	checked bool
}

// item is a node from a peer, until it is stored or given up. While it is in a batch, a job may be using its Arrival.
type item struct {
	Arrival
	peer *peer
	via  sprout.Verb // "" if it was needed by its place
	want *want       // then it is this, and Node is nil until a job has read raw
	raw  []byte
	size int

	since    time.Time // when it became an orphan, if it has
	awaiting arbor.ID  // while it is in Engine.waiting
	over     bool
}

func (e *Engine) admit(it *item) {
	if it.size = len(it.raw); it.Node != nil {
		it.size, it.KeepCopy = len(it.Raw), it.KeepCopy || it.peer.sought[it.ID] || e.joined(it.ID)
	}
	it.peer.received += uint64(it.size)
	it.peer.bytes.spend(e.Now, time.Duration(it.size)*byteCost)
	it.size += itemCost
	e.enqueue(it)
}

func (e *Engine) enqueue(it *item) {
	b := e.lastBatch()
	b.items, it.peer.inbound = append(b.items, it), it.peer.inbound+it.size
}

func (e *Engine) lastBatch() *batch {
	if n := len(e.batches); n == e.started || len(e.batches[n-1].items) >= checkItems {
		e.batches = append(e.batches, &batch{})
	}
	return e.batches[len(e.batches)-1]
}

// afterwards calls do once what a peer has sent so far has been dealt with, unless the peer has gone by then.
func (e *Engine) afterwards(p *peer, do func()) {
	if p.inbound == 0 {
		do()
		return
	}
	b := e.lastBatch()
	p.inbound += itemCost
	b.then = append(b.then, func() {
		if p.inbound -= itemCost; !p.gone {
			do()
			e.stir(p)
		}
	})
}

// digest starts the jobs that can be started.
func (e *Engine) digest() {
	for ; e.started < len(e.batches) && e.checking < maxChecking; e.started++ {
		b := e.batches[e.started]
		e.checking++
		e.run(nil, func() func() {
			for _, it := range b.items {
				e.check(it)
			}
			return func() { b.checked, e.checking = true, e.checking-1 }
		})
	}
	if !e.taking && len(e.batches) > 0 && e.batches[0].checked {
		e.take()
	} else if e.dirty && !e.syncing && !e.taking && len(e.batches) == 0 {
		e.dirty, e.syncing = false, true
		e.run(nil, func() func() {
			err := e.forest.Sync()
			return func() { e.syncing, e.syncFailure = false, err }
		})
	}
}

// check runs in a job.
func (e *Engine) check(it *item) {
	if it.Node == nil {
		n, err := arbor.Parse(it.raw)
		if err == nil && n.Place != it.want.place {
			err = errors.New("it is another node than was asked for")
		}
		if it.Invalid = err; err != nil {
			it.Outcome = Refused
			return
		}
		it.Node = n
	} else if known, _ := e.forest.Has(it.ID); known { // most announces are, where peers have several neighbours
		it.Outcome = Known
		return
	}
	it.Outcome = Pending
	e.forest.Check(&it.Arrival)
}

func (e *Engine) take() {
	var all batch
	for len(e.batches) > 0 && e.batches[0].checked && len(all.items) < takeItems {
		all.items, all.then = append(all.items, e.batches[0].items...), append(all.then, e.batches[0].then...)
		e.batches[0], e.batches, e.started = nil, e.batches[1:], e.started-1
	}
	arrivals, now := make([]*Arrival, 0, len(all.items)), e.Now
	for _, it := range all.items {
		if it.Outcome == Pending {
			arrivals = append(arrivals, &it.Arrival)
		}
	}
	e.taking = true
	e.run(nil, func() func() {
		err := e.forest.Take(now, arrivals)
		return func() {
			e.taking = false
			e.taken(all.items, err)
			for _, do := range all.then {
				do()
			}
		}
	})
}

func (e *Engine) taken(items []*item, failure error) {
	var freed []arbor.ID
	for _, it := range items {
		p := it.peer
		p.inbound -= it.size
		if e.stir(p); it.via == sprout.Announce && it.Outcome != Known && it.since.IsZero() {
			p.posts.spend(e.Now, postCost)
		}
		switch it.Outcome {
		case Pending:
			e.discard(it, fmt.Errorf("store a post: %w", failure))
		case NoAuthor, NoParent:
			e.orphan(it)
		case Refused:
			if e.discard(it, nil); p.native { // a stock relay passes on what it has not verified
				e.drop(p, fmt.Errorf("it sent a bad node: %w", it.Invalid))
			}
		case Expired:
			e.discard(it, nil)
		case Stored, Copied, Known:
			if e.dirty = e.dirty || it.Outcome != Known; it.Outcome == Stored {
				p.retry.Succeed()
				e.spread(it.Node, p, it.via == "")
			}
			if e.finish(it, true); len(e.waiting[it.ID]) > 0 {
				freed = append(freed, it.ID)
			}
		}
	}
	e.release(freed)
}

// finish is done with an item.
func (e *Engine) finish(it *item, good bool) {
	p, w := it.peer, it.want
	if it.over = true; !it.since.IsZero() {
		delete(p.orphans, it.ID)
		p.pooled, e.pooled = p.pooled-it.size, e.pooled-it.size
	}
	switch e.stir(p); {
	case w == nil || w.over:
	case good:
		e.scheduler.Delivered(p.id, w.place, it.size-itemCost)
		e.end(w)
	default:
		e.miss(p, w)
	}
}
