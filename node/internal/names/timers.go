package names

import (
	"context"
	"crypto/rand"
	"runtime"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/merkle/directory"
)

// The intervals of a stock server and a stock mirror, which serve where none is given.
const (
	commitInterval = 5 * time.Second
	mirrorInterval = 2 * time.Second
)

// MinInterval is the shortest that a user may choose.
const MinInterval = 10 * time.Millisecond

// Outcome hears of each round: the anchor that is now served, or why the round failed. The next is tried regardless.
type Outcome func(directory.Anchor, error)

// Commit commits at once, and then at each multiple of interval on the wall clock, until ctx ends.
func Commit(ctx context.Context, s *server.Server, interval time.Duration, tell Outcome) {
	if interval <= 0 {
		interval = commitInterval
	}
	for running := true; running; running = wake.After(ctx, time.Until(time.Now().Truncate(interval).Add(interval))) {
		tell(s.Commit())
	}
}

// Follow syncs a mirror at once, and then an interval after each sync, until ctx ends.
func Follow(ctx context.Context, m *server.Mirror, interval time.Duration, tell Outcome) {
	if interval <= 0 {
		interval = mirrorInterval
	}
	for running := true; running; running = wake.After(ctx, interval) {
		if a, err := m.Sync(ctx); ctx.Err() == nil {
			tell(a, err)
		}
	}
}

// Options returns a session's options with the real clock, real randomness and all cores.
func Options() client.Options {
	return client.Options{Now: time.Now, Random: rand.Reader, Sleep: wake.After, Workers: runtime.GOMAXPROCS(0)}
}
