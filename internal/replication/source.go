package replication

import (
	"container/list"
	"time"
)

// The window: how much may be asked of one peer and not yet received.
const (
	initialWindow = 4 << 20
	maxWindow     = 32 << 20
	maxRequests   = 512
	windowSlack   = 250 * time.Millisecond // work kept queued beyond two round trips
	sampleTime    = 50 * time.Millisecond  // busy time in one measurement of rate

	assumedRate = 10e6      // bytes a second, until measured
	assumedSize = 256 << 10 // of an item whose size is unknown, until some have arrived
)

// Patience: how long a request may go unanswered before another peer is asked too.
const (
	minPatience = 500 * time.Millisecond
	maxPatience = 5 * time.Second
	slowFactor  = 4 // a peer this many times slower than the best is a straggler
	minRest     = 50 * time.Millisecond
	maxRest     = 5 * time.Second
)

// source is what the scheduler knows of one peer.
type source[K comparable] struct {
	id      PeerID
	gone    bool
	replies bool // answers every request, with data or a miss

	active  []*attempt[K] // counted against the window, oldest first
	owed    int           // bytes of those that have not arrived
	backlog list.List     // items that wait for room here

	window      float64       // the most that it may owe
	rate        float64       // bytes a second while busy; 0 until measured
	rtt         time.Duration // the quickest first byte seen
	gap         time.Duration // the longest recent pause between arrivals
	size        float64       // of recent items
	last        time.Time     // of the last arrival, or of becoming busy
	heard       time.Time     // of the last arrival
	busy        time.Duration // of the current sample
	sampleBytes int
	late        bool   // some of the sample waited in a queue
	delivered   uint64 // serial of the newest attempt that it completed

	strikes   int // requests in a row that brought nothing
	restUntil time.Time
}

func (p *source[K]) speed() float64 {
	if p.rate == 0 {
		return assumedRate
	}
	return p.rate
}

func (p *source[K]) hasRoom() bool {
	return len(p.active) < maxRequests && float64(p.owed) < max(p.window, 1)
}

func (p *source[K]) cost(it *item[K]) int {
	if it.Size > 0 {
		return it.Size
	}
	return max(1, int(p.size))
}

// eta is how many seconds from now the peer would deliver it.
func (p *source[K]) eta(it *item[K]) float64 {
	return p.rtt.Seconds() + float64(p.owed+p.cost(it))/p.speed()
}

// straggles reports whether the fastest peer would have delivered a's item
// several times over by now, and again before p does.
func (p *source[K]) straggles(a *attempt[K], age time.Duration, fastest float64) bool {
	limit := slowFactor * float64(p.cost(a.item)) / fastest
	return p.speed()*slowFactor < fastest && age.Seconds() > limit && float64(a.owed)/p.speed() > limit
}

func (p *source[K]) patience() time.Duration {
	return min(max(4*p.gap, minPatience), maxPatience)
}

// measure counts bytes that were asked for some time ago. The window is larger than rate times round trip,
// so that a peer held back by it measures faster and gets a larger one. It shrinks only for a peer that
// falls behind: one that was asked for little, as at the top of a tree, has shown no limit.
func (p *source[K]) measure(now time.Time, bytes int, age time.Duration) {
	pause, horizon := now.Sub(p.last), 2*p.rtt+windowSlack
	p.late = p.late || age > horizon
	p.last, p.heard, p.gap = now, now, max(pause, p.gap-p.gap/32)
	p.busy += pause
	p.sampleBytes += bytes
	if p.busy < sampleTime {
		return
	}
	sample := float64(p.sampleBytes) / p.busy.Seconds()
	if p.rate == 0 {
		p.rate = sample
	}
	p.rate += (sample - p.rate) / 4
	if fit := min(maxWindow, p.rate*horizon.Seconds()); p.late || fit > p.window {
		p.window = fit
	}
	p.busy, p.sampleBytes, p.late = 0, 0, false
}

func (p *source[K]) strike(now time.Time) {
	p.restUntil = now.Add(min(minRest<<min(p.strikes, 16), maxRest))
	p.strikes++
}

// mayProbe reports whether a peer with strikes has earned one more request.
func (p *source[K]) mayProbe(now time.Time) bool {
	return len(p.active) == 0 && !now.Before(p.restUntil)
}
