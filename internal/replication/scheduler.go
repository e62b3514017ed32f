package replication

import (
	"container/list"
	"slices"
	"time"
)

// Scheduler decides what to ask of whom. Items are named by K.
//
// It spreads items over all peers, each within a window sized from its measured
// rate and round trip. An item goes to one peer at a time; if that peer is
// silent, passes it over or is far slower than another, a second is asked and
// the first may still answer. A peer whose requests bring nothing gets only an
// occasional one, as long as a better peer remains untried.
//
// The engine reports what happens, and calls Plan after each event and at the
// time that Plan returns. Like an engine, it is deterministic and single-threaded.
type Scheduler[K comparable] struct {
	// Holds, if set, says whether a peer can be asked for an item at all. It is for protocols whose peers announce what they have.
	Holds func(PeerID, K) bool

	sources []*source[K] // in order of arrival
	items   map[K]*item[K]
	ready   list.List // items that need a peer
	parked  list.List // persistent items that every peer has failed
	serial  uint64

	ids        []PeerID // of the sources; searching these touches less memory
	backlogged bool     // some source may have a backlog
	asks       []Ask[K]
	reviewAt   time.Time // zero if nothing is active or parked
}

// Need describes an item.
type Need struct {
	Size       int  // in bytes, or 0 if unknown
	Persistent bool // when every peer has failed, wait and start over instead of giving up

	// Stagger is for an item that peers may have to search for: how long one
	// has before the next is asked too. It doubles each time, or a
	// search would spread faster than its cancel can follow. Zero leaves it to each peer's own pace.
	Stagger time.Duration
}

// AtOnce is the Need.Stagger that asks every peer without waiting.
const AtOnce time.Duration = -1

// Ask is one request for the engine to send.
type Ask[K comparable] struct {
	Peer    PeerID
	Key     K
	Offered bool // the peer has said that it can supply the item
}

// Plan is the scheduler's output.
type Plan[K comparable] struct {
	Asks      []Ask[K]
	Exhausted []K       // items that were given up and removed
	Wake      time.Time // when to call Plan again; zero for never
}

const (
	reviewEvery = 100 * time.Millisecond
	minRetry    = 500 * time.Millisecond
	maxRetry    = 8 * time.Second
	// After this many rounds, which take five minutes, they are further apart. A new peer is still asked at once.
	longMissing = 40
	longRetry   = 2 * time.Minute
	maxOwed     = 20 * time.Second // after which even a peer that answers everything is asked again
)

type item[K comparable] struct {
	Need
	key      K
	attempts []*attempt[K] // one for each peer tried in this round
	offers   []*source[K]  // peers to ask before any other
	rounds   int
	staggers int // in this round
	retryAt  time.Time

	queue *list.List // ready, parked, a backlog, or nil while it is being asked for
	place *list.Element
}

type attempt[K comparable] struct {
	item    *item[K]
	peer    *source[K]
	id      PeerID // of peer
	serial  uint64
	asked   time.Time
	heard   time.Time // of its last bytes
	owed    int
	stagger time.Duration
	grace   time.Duration

	active   bool // in peer.active
	hedged   bool // another peer may be asked
	missed   bool
	expected bool // the item is on its way, and not being searched for
	complete bool // received, and being verified
}

// NewScheduler returns a scheduler with no peers and no items.
func NewScheduler[K comparable]() *Scheduler[K] { return &Scheduler[K]{items: map[K]*item[K]{}} }

// moveTo takes it out of its queue and, unless queue is nil, puts it in that one.
// An item that has been tried has waited longest, so it goes first.
func (it *item[K]) moveTo(queue *list.List, first bool) {
	if it.queue != nil {
		it.queue.Remove(it.place)
	}
	switch it.queue = queue; {
	case queue == nil:
	case first:
		it.place = queue.PushFront(it)
	default:
		it.place = queue.PushBack(it)
	}
}

func itemAt[K comparable](e *list.Element) *item[K] {
	it, _ := e.Value.(*item[K])
	return it
}

func (it *item[K]) attemptOf(id PeerID) *attempt[K] {
	for _, a := range it.attempts {
		if a.id == id {
			return a
		}
	}
	return nil
}

func (s *Scheduler[K]) attempt(id PeerID, key K) *attempt[K] {
	if it := s.items[key]; it != nil {
		return it.attemptOf(id)
	}
	return nil
}

// release frees a's share of its peer's window.
func (a *attempt[K]) release() {
	if a.active {
		p := a.peer
		i := slices.Index(p.active, a)
		p.active = slices.Delete(p.active, i, i+1)
		p.owed -= a.owed
		a.active, a.owed = false, 0
	}
}

func (s *Scheduler[K]) requeue(queue *list.List) {
	for queue.Len() > 0 {
		itemAt[K](queue.Back()).moveTo(&s.ready, true)
	}
}

// AddPeer adds a source. Replies says that it answers every request, with data
// or a miss, so that a request is seldom repeated to it unanswered.
func (s *Scheduler[K]) AddPeer(id PeerID, replies bool) {
	s.requeue(&s.parked)
	for _, p := range s.sources {
		s.requeue(&p.backlog)
	}
	s.ids = append(s.ids, id)
	s.sources = append(s.sources, &source[K]{id: id, replies: replies, window: initialWindow, size: assumedSize})
}

// RemovePeer forgets a source, and finds others for what it owed.
func (s *Scheduler[K]) RemovePeer(id PeerID) {
	i := s.indexOf(id)
	if i < 0 {
		return
	}
	p := s.sources[i]
	s.sources, s.ids, p.gone = slices.Delete(s.sources, i, i+1), slices.Delete(s.ids, i, i+1), true
	s.requeue(&p.backlog)
	for _, a := range slices.Backward(slices.Clone(p.active)) {
		if !a.complete { // else the engine has yet to say Delivered or Missed
			s.fail(a)
		}
	}
}

func (s *Scheduler[K]) indexOf(id PeerID) int { return slices.Index(s.ids, id) }

// Add starts looking for an item, or changes the need of one that it has.
func (s *Scheduler[K]) Add(key K, need Need) {
	it := s.items[key]
	if it == nil {
		it = &item[K]{key: key}
		s.items[key] = it
		it.moveTo(&s.ready, false)
	}
	if it.Need = need; it.queue == &s.parked && !need.Persistent {
		it.moveTo(&s.ready, true)
	}
}

// Len returns how many items are being looked for.
func (s *Scheduler[K]) Len() int { return len(s.items) }

// Ready reports whether a peer has room for another request, and how many it is being waited on for.
func (s *Scheduler[K]) Ready(now time.Time, id PeerID) (ready bool, active int) {
	i := s.indexOf(id)
	if i < 0 {
		return false, 0
	}
	p := s.sources[i]
	return p.hasRoom() && (p.strikes == 0 || p.mayProbe(now)), len(p.active)
}

// Assign is Add for an engine that has chosen the item to suit a ready peer, and
// asks that peer itself. Plan finds others if that one fails or straggles.
func (s *Scheduler[K]) Assign(now time.Time, id PeerID, key K, need Need) {
	s.Add(key, need)
	it := s.items[key]
	it.forget(id)
	s.ask(now, s.sources[s.indexOf(id)], it, new(Plan[K]))
}

// forget lets a peer be asked again in this round.
func (it *item[K]) forget(id PeerID) {
	if a := it.attemptOf(id); a != nil {
		a.release()
		it.attempts = slices.DeleteFunc(it.attempts, func(b *attempt[K]) bool { return b == a })
	}
}

// Avoid keeps an item from being asked of a peer in this round.
func (s *Scheduler[K]) Avoid(id PeerID, key K) {
	it, i := s.items[key], s.indexOf(id)
	if it == nil || i < 0 || it.attemptOf(id) != nil {
		return
	}
	it.attempts = append(it.attempts, &attempt[K]{item: it, peer: s.sources[i], id: id, missed: true})
	if it.queue == &s.sources[i].backlog {
		it.moveTo(&s.ready, true)
	}
}

// Offered records that a peer can supply an item. It is asked next, even if it
// has been already, and at once unless the item is on its way from another.
func (s *Scheduler[K]) Offered(id PeerID, key K) {
	it, i := s.items[key], s.indexOf(id)
	if it == nil || i < 0 {
		return
	}
	p := s.sources[i]
	it.forget(id)
	if p.strikes = 0; !slices.Contains(it.offers, p) {
		it.offers = append(it.offers, p)
	}
	coming := slices.ContainsFunc(it.attempts, func(a *attempt[K]) bool { return a.active && !a.hedged && (a.expected || !a.heard.IsZero()) })
	if !coming && it.queue != &s.ready {
		it.moveTo(&s.ready, true)
	}
}

// Expect says of a request that has just been planned that the item is on its
// way, and how long the peer may be silent about it at least.
func (s *Scheduler[K]) Expect(id PeerID, key K, grace time.Duration) {
	if a := s.attempt(id, key); a != nil {
		a.expected, a.grace = true, grace
	}
}

// Hurry cuts the grace that Expect has given for an item, to at most this much from when it was asked for.
func (s *Scheduler[K]) Hurry(now time.Time, key K, grace time.Duration) {
	if it := s.items[key]; it != nil {
		for _, a := range it.attempts {
			if a.active && a.expected && a.grace > grace {
				a.grace = grace
				s.reviewBy(now)
			}
		}
	}
}

// Query says of a request that has just been planned that it asks only for news
// of the item, and so takes none of the window, and how long the peer has to answer.
func (s *Scheduler[K]) Query(id PeerID, key K, grace time.Duration) {
	if a := s.attempt(id, key); a != nil {
		a.peer.owed -= a.owed
		a.owed, a.grace = 0, grace
	}
}

// Remove stops looking for an item.
func (s *Scheduler[K]) Remove(key K) {
	if it := s.items[key]; it != nil {
		for _, a := range it.attempts {
			a.release()
		}
		it.moveTo(nil, false)
		delete(s.items, key)
	}
}

// Heard records that some of an item arrived; complete says that all of it has.
// The item keeps its place in the window until Delivered or Missed, so slow
// verifying or storing slows the requests.
func (s *Scheduler[K]) Heard(now time.Time, id PeerID, key K, bytes int, complete bool) {
	a := s.attempt(id, key)
	if a == nil || a.missed {
		return
	}
	p := a.peer
	if wait := now.Sub(a.asked); a.heard.IsZero() {
		if p.rtt == 0 || wait < p.rtt {
			p.rtt = wait
		}
		if !a.active { // we were too impatient
			p.gap = max(p.gap, min(wait, maxPatience))
		}
	}
	a.heard, a.complete = now, complete
	p.measure(now, bytes, now.Sub(a.asked))
	paid := min(bytes, a.owed)
	if complete {
		paid = a.owed - min(p.cost(a.item), maxWindow) // charged again, until it is stored
	}
	if a.active {
		a.owed -= paid
		p.owed -= paid
	}
}

// Delivered records that a peer's copy of an item was good, and removes the item.
func (s *Scheduler[K]) Delivered(id PeerID, key K, size int) {
	if i := s.indexOf(id); i >= 0 {
		p := s.sources[i]
		p.strikes = 0
		p.size += (float64(size) - p.size) / 4
		if a := s.attempt(id, key); a != nil {
			p.delivered = max(p.delivered, a.serial)
		}
	}
	s.Remove(key)
}

// Missed records that a peer will not deliver an item.
func (s *Scheduler[K]) Missed(now time.Time, id PeerID, key K) {
	if a := s.attempt(id, key); a != nil && !a.missed {
		a.peer.strike(now)
		s.fail(a)
	}
}

func (s *Scheduler[K]) fail(a *attempt[K]) {
	a.missed = true
	a.release()
	s.hedge(a)
}

// hedge lets another peer be asked, unless one is being asked already.
func (s *Scheduler[K]) hedge(a *attempt[K]) {
	a.hedged = true
	it := a.item
	if it.queue == nil && !slices.ContainsFunc(it.attempts, func(b *attempt[K]) bool { return b.active && !b.hedged }) {
		it.moveTo(&s.ready, true)
	}
}
