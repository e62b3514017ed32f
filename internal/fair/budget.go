package fair

import (
	"context"
	"net/netip"
	"sync"

	"golang.org/x/sync/semaphore"
)

// Budget is an amount, such as memory, of which one source can hold three quarters at most. This machine, where a
// proxy may speak for many, and those who have no address can hold all of it. It is safe for concurrent use.
type Budget struct {
	all  *semaphore.Weighted
	each int64

	mu     sync.Mutex
	shares map[Source]*share
}

type share struct {
	*semaphore.Weighted
	claimed int64 // held, or waited for
}

// NewBudget returns one of which nothing is held.
func NewBudget(total int64) *Budget {
	return &Budget{all: semaphore.NewWeighted(total), each: total - total/4, shares: map[Source]*share{}}
}

// claim returns a source's share, or nil if it needs none. One with no claim left is forgotten.
func (b *Budget) claim(from Source, n int64) *share {
	if at := netip.Prefix(from); !at.IsValid() || at.Addr().IsLoopback() || at.Contains(netip.IPv6Loopback()) {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	s := b.shares[from]
	if s == nil {
		s = &share{Weighted: semaphore.NewWeighted(b.each)}
	}
	if s.claimed += n; s.claimed == 0 {
		delete(b.shares, from)
	} else {
		b.shares[from] = s
	}
	return s
}

// Acquire waits until a source can have n more, or ctx ends.
func (b *Budget) Acquire(ctx context.Context, from Source, n int64) error {
	return b.acquire(from, n, func(s *semaphore.Weighted) error { return s.Acquire(ctx, n) })
}

// TryAcquire is Acquire without the wait, and reports whether it has.
func (b *Budget) TryAcquire(from Source, n int64) bool {
	return b.acquire(from, n, func(s *semaphore.Weighted) error {
		if !s.TryAcquire(n) {
			return context.DeadlineExceeded
		}
		return nil
	}) == nil
}

func (b *Budget) acquire(from Source, n int64, take func(*semaphore.Weighted) error) error {
	s := b.claim(from, n)
	if s == nil {
		return take(b.all)
	}
	err := take(s.Weighted)
	if err == nil {
		if err = take(b.all); err != nil {
			s.Release(n)
		}
	}
	if err != nil {
		b.claim(from, -n)
	}
	return err
}

// Release gives back what a source has acquired.
func (b *Budget) Release(from Source, n int64) {
	b.all.Release(n)
	if s := b.claim(from, -n); s != nil {
		s.Release(n)
	}
}
