package swarm

import (
	"math/rand/v2"
	"time"
)

const (
	minRedial = 100 * time.Millisecond
	maxRedial = 4 * time.Second
	// After this many failures, which take a few minutes, the pauses grow again.
	longGone    = 60
	maxLongGone = 5 * time.Minute
	steadyAfter = 5 * time.Second // a connection that lasted this long resets the pauses
)

// Redial paces the attempts to reach one address.
type Redial struct {
	random   rand.Source
	failures int
}

// NewRedial returns a Redial that takes its jitter from random.
func NewRedial(random rand.Source) *Redial { return &Redial{random: random} }

// Pause returns how long to wait after an attempt whose connection lasted this long, or 0 if it made none.
func (r *Redial) Pause(lasted time.Duration) time.Duration {
	if lasted >= steadyAfter {
		r.failures = 0
	}
	half := min(minRedial<<min(r.failures, 16), maxRedial) / 2
	if r.failures > longGone {
		half = min(maxRedial<<min(r.failures-longGone, 16), maxLongGone) / 2
	}
	r.failures++
	return half + time.Duration(r.random.Uint64()%uint64(half))
}
