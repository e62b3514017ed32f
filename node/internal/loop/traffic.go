package loop

import (
	"math"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Traffic counts and paces what all loops of a node send and receive. It is safe for concurrent use.
//
// Under a limit, the peers that have something to move take turns of equal size. A peer waits
// for one turn at a time, however many protocols it uses, so each gets an equal share.
type Traffic struct {
	up, down *rate.Limiter

	mu    sync.Mutex
	peers map[string]*account // by name
}

type account struct {
	channels       int
	sent, received flow
}

// flow is one direction to one peer.
type flow struct {
	limit *rate.Limiter
	turn  chan struct{}

	mu    sync.Mutex
	bytes uint64
	rate  float64 // as of at
	at    time.Time
}

// Flow is what has moved in one direction.
type Flow struct {
	Bytes uint64
	Rate  float64 // recent bytes a second
}

const (
	turnsASecond = 50
	minTurn      = 1 << 10
	maxTurn      = 256 << 10
	rateMemory   = 2 * time.Second
)

// NewTraffic returns one with no limits.
func NewTraffic() *Traffic {
	return &Traffic{up: rate.NewLimiter(rate.Inf, 0), down: rate.NewLimiter(rate.Inf, 0), peers: map[string]*account{}}
}

func turnSize(limit rate.Limit) int { return int(min(max(limit/turnsASecond, minTurn), maxTurn)) }

// Limit sets the rates, in bytes a second. Zero is no limit.
func (t *Traffic) Limit(up, down uint64) {
	for limiter, bytes := range map[*rate.Limiter]uint64{t.up: up, t.down: down} {
		if bytes == 0 {
			limiter.SetLimit(rate.Inf)
		} else {
			limiter.SetBurst(max(int(bytes/10), turnSize(rate.Limit(bytes)))) // it makes up for a short pause
			limiter.SetLimit(rate.Limit(bytes))
		}
	}
}

// Of returns what has moved to and from a peer since it connected.
func (t *Traffic) Of(name string) (sent, received Flow) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a := t.peers[name]; a != nil {
		return a.sent.add(0), a.received.add(0)
	}
	return sent, received
}

func (t *Traffic) open(name string) (_ *account, leave func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	a := t.peers[name]
	if a == nil {
		a = &account{sent: flow{limit: t.up, turn: make(chan struct{}, 1)}, received: flow{limit: t.down, turn: make(chan struct{}, 1)}}
		t.peers[name] = a
	}
	a.channels++
	return a, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if a.channels--; a.channels == 0 {
			delete(t.peers, name)
		}
	}
}

// Meter counts and paces a connection that no engine runs, until leave is called. The
// other two functions wait for the limit to allow so many bytes, or for closed to close.
func (t *Traffic) Meter(name string, closed <-chan struct{}) (sent, received func(bytes int), leave func()) {
	a, leave := t.open(name)
	return func(bytes int) { a.sent.pass(bytes, closed) }, func(bytes int) { a.received.pass(bytes, closed) }, leave
}

func (f *flow) add(bytes int) Flow {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := time.Now()
	f.rate = f.rate*math.Exp(-now.Sub(f.at).Seconds()/rateMemory.Seconds()) + float64(bytes)/rateMemory.Seconds()
	f.bytes, f.at = f.bytes+uint64(bytes), now
	return Flow{f.bytes, math.Floor(f.rate)}
}

func (f *flow) limited() bool { return f.limit.Limit() != rate.Inf }

// pass waits until the limit allows some bytes, and counts them. It reports false if closed closes first.
func (f *flow) pass(bytes int, closed <-chan struct{}) bool {
	for bytes > 0 && f.limited() {
		select {
		case f.turn <- struct{}{}:
		case <-closed:
			return false
		}
		part, gone := min(bytes, turnSize(f.limit.Limit())), false
		if r := f.limit.ReserveN(time.Now(), part); !r.OK() { // the limit has just changed
			part = 0
		} else if delay := r.Delay(); delay > 0 {
			select {
			case <-time.After(delay):
			case <-closed:
				gone = true
			}
		}
		if <-f.turn; gone {
			return false
		}
		f.add(part)
		bytes -= part
	}
	f.add(bytes)
	return true
}
