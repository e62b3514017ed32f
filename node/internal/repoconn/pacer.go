package repoconn

import (
	"sync"
	"time"
)

// Pacer notices when the other side is too slow. Each byte buys it time, but never more than the patience that it began with.
type Pacer struct {
	perByte time.Duration // 0 if any byte buys it all
	expire  func()

	mu       sync.Mutex
	timer    *time.Timer
	patience time.Duration // 0 while nothing is expected
	deadline time.Time
	holds    int
	expired  bool
}

// NewPacer returns one that calls expire, once, if under so many bytes a second move. With a rate of 0 any progress is enough.
func NewPacer(rate int, expire func()) *Pacer {
	p := &Pacer{expire: expire}
	if rate > 0 {
		p.perByte = time.Second / time.Duration(rate)
	}
	p.timer = time.AfterFunc(time.Hour, p.check)
	p.timer.Stop()
	return p
}

// Expect starts the clock afresh. A patience of 0 stops it.
func (p *Pacer) Expect(patience time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.patience, p.deadline = patience, time.Now().Add(patience); patience > 0 {
		p.timer.Reset(patience)
	} else {
		p.timer.Stop()
	}
}

// Stop is Expect(0).
func (p *Pacer) Stop() { p.Expect(0) }

// Moved counts progress.
func (p *Pacer) Moved(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	most, bought := time.Now().Add(p.patience), p.deadline.Add(time.Duration(bytes)*p.perByte)
	if p.deadline = bought; bought.After(most) || p.perByte == 0 && bytes > 0 {
		p.deadline = most
	}
}

// Hold leaves out the time until release is called, for a delay that is our own.
func (p *Pacer) Hold() (release func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holds++
	began := time.Now()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.holds, p.deadline = p.holds-1, p.deadline.Add(time.Since(began))
	}
}

// Expired reports whether expire has been called.
func (p *Pacer) Expired() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.expired
}

func (p *Pacer) check() {
	p.mu.Lock()
	left, due := time.Until(p.deadline), false
	switch {
	case p.patience == 0 || p.expired:
	case p.holds > 0:
		p.timer.Reset(p.patience)
	case left > 0:
		p.timer.Reset(left)
	default:
		p.expired, due = true, true
	}
	if p.mu.Unlock(); due {
		p.expire()
	}
}
