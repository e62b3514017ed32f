package swarm

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/peer/peer/wire"
)

const (
	// DialTimeout is the longest that one attempt to connect takes.
	DialTimeout = 20 * time.Second
	headStart   = 2 * time.Second // of one transport over the next best
)

// Keep stays connected to a node until ctx ends, over the named transports or
// over any if none is named. After each attempt it reports nil or why it failed.
// It returns at once, after reporting, if no transport has an address to dial.
func (s *Swarm) Keep(ctx context.Context, c wire.Contact, transports []string, report func(error)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	redial := NewRedial(rand.NewPCG(rand.Uint64(), rand.Uint64())) //nolint:gosec // only for jitter
	for c.ID != s.self {
		var err error
		if !s.connected(c.ID) {
			err = s.Dial(ctx, c, transports)
		}
		if ctx.Err() != nil {
			return
		}
		if report(err); errors.Is(err, ErrNoAddress) {
			return
		}
		began := time.Now()
		s.whileConnected(ctx, c.ID)
		select {
		case <-time.After(redial.Pause(time.Since(began))):
		case <-ctx.Done():
		}
	}
}

func (s *Swarm) connected(id wire.NodeID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.Connected(id.String())
}

func (s *Swarm) whileConnected(ctx context.Context, id wire.NodeID) {
	for {
		s.mu.Lock()
		connected, changed := s.roster.Connected(id.String()), s.changed
		s.mu.Unlock()
		if !connected {
			return
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}

// Dial makes one attempt to connect. It starts with the best transport, and
// adds the next whenever one fails or takes too long.
func (s *Swarm) Dial(ctx context.Context, c wire.Contact, transports []string) error {
	s.mu.Lock()
	banned := s.roster.Banned(time.Now(), c.ID.String())
	s.mu.Unlock()
	if banned {
		return errBanned
	}
	ctx, cancel := context.WithTimeout(ctx, DialTimeout)
	waiting, running := s.selected(transports), 0
	results := make(chan error)
	defer func() {
		for cancel(); running > 0; running-- {
			<-results //nolint:errcheck // it was cancelled
		}
	}()
	var failures []string
	for len(waiting) > 0 || running > 0 {
		if len(waiting) > 0 {
			t := waiting[0]
			waiting, running = waiting[1:], running+1
			go func() { results <- dialOne(ctx, t, c) }()
		}
		select {
		case <-time.After(headStart):
		case err := <-results:
			if running--; err == nil {
				return nil
			} else if !errors.Is(err, ErrNoAddress) {
				failures = append(failures, err.Error())
			}
		}
	}
	if len(failures) == 0 {
		return ErrNoAddress
	}
	return errors.New(strings.Join(failures, "; "))
}

func dialOne(ctx context.Context, t Transport, c wire.Contact) error {
	if err := t.Dial(ctx, c); err != nil {
		return fmt.Errorf("%s: %w", t.Name(), err)
	}
	return nil
}
