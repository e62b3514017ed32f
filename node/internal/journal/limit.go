package journal

import (
	"context"
	"log/slog"
	"sync"

	"golang.org/x/time/rate"
)

// A message may come often for a moment, and then once in ten seconds. All together have a limit too.
const (
	messageRate, messageBurst = 0.1, 30
	totalRate, totalBurst     = 10, 1000
	maxMessages               = 256
)

// Limited returns a handler that drops what is over the limits. The next
// record with the same message says how many were dropped.
func Limited(next slog.Handler) slog.Handler {
	return limited{next, &limits{total: rate.NewLimiter(totalRate, totalBurst), messages: map[string]*message{}}}
}

type limited struct {
	slog.Handler
	*limits
}

type limits struct {
	mu       sync.Mutex
	total    *rate.Limiter
	messages map[string]*message
}

type message struct {
	limit   *rate.Limiter
	dropped int
}

func (l limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limited{l.Handler.WithAttrs(attrs), l.limits}
}

func (l limited) WithGroup(name string) slog.Handler {
	return limited{l.Handler.WithGroup(name), l.limits}
}

func (l limited) Handle(ctx context.Context, r slog.Record) error {
	dropped, allowed := l.admit(r)
	if !allowed {
		return nil
	} else if dropped > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Int("dropped", dropped))
	}
	return l.Handler.Handle(ctx, r)
}

func (l *limits) admit(r slog.Record) (dropped int, allowed bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	m := l.messages[r.Message]
	if m == nil {
		if len(l.messages) >= maxMessages {
			clear(l.messages)
		}
		m = &message{limit: rate.NewLimiter(messageRate, messageBurst)}
		l.messages[r.Message] = m
	}
	if !m.limit.AllowN(r.Time, 1) || !l.total.AllowN(r.Time, 1) {
		m.dropped++
		return 0, false
	}
	dropped, m.dropped = m.dropped, 0
	return dropped, true
}
