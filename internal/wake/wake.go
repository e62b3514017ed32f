// Package wake is how a goroutine sleeps, and how another wakes it.
package wake

import (
	"context"
	"time"
)

// Up wakes whoever receives from c, and never blocks. With a buffer of one, calls that come while the receiver is busy count as one.
func Up(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// After sleeps for d, or until ctx ends. It reports whether the time passed.
func After(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
