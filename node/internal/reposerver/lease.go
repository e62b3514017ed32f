package reposerver

import (
	"context"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/node/internal/repoconn"
)

// lease is the memory that one request has taken. It belongs to one goroutine.
type lease struct {
	server      *Server
	source      fair.Source
	pace        *repoconn.Pacer
	used, taken int
}

// grow waits for room, but not for ever, since those that it waits for may be waiting for what it has.
func (l *lease) grow(bytes int) error {
	const step = 256 << 10
	if l.used += bytes; l.used <= freeBytes+l.taken {
		return nil
	}
	more := max(l.used-freeBytes-l.taken, min(step, l.taken))
	ctx, cancel := context.WithTimeout(l.server.ctx, l.server.cfg.Patience/3)
	defer cancel()
	defer l.pace.Hold()()
	if l.server.memory.Acquire(ctx, l.source, int64(more)) != nil {
		return errBusy()
	}
	l.taken += more
	return nil
}

func (l *lease) release() {
	l.server.memory.Release(l.source, int64(l.taken))
	l.used, l.taken = 0, 0
}
