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
	if c.ID != s.self {
		s.keep(ctx, c.ID.String(), func(ctx context.Context) error { return s.Dial(ctx, c, transports) }, report)
	}
}

// KeepStock is Keep for a peer that has no id. Dial makes a transport yield a connection with this Remote.Name.
func (s *Swarm) KeepStock(ctx context.Context, name string, dial func(context.Context) error, report func(error)) {
	s.keep(ctx, name, func(ctx context.Context) error {
		if s.banned(name) {
			return errBanned
		}
		ctx, cancel := context.WithTimeout(ctx, DialTimeout)
		defer cancel()
		return dial(ctx)
	}, report)
}

func (s *Swarm) keep(ctx context.Context, name string, dial func(context.Context) error, report func(error)) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	redial := NewRedial(rand.NewPCG(rand.Uint64(), rand.Uint64())) //nolint:gosec // only for jitter
	for {
		var err error
		if !s.connected(name) {
			err = dial(ctx)
		}
		if ctx.Err() != nil {
			return
		}
		if report(err); errors.Is(err, ErrNoAddress) {
			return
		}
		began := time.Now()
		s.whileConnected(ctx, name)
		select {
		case <-time.After(redial.Pause(time.Since(began))):
		case <-ctx.Done():
		}
	}
}

func (s *Swarm) connected(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.Connected(name)
}

func (s *Swarm) banned(name string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.roster.Banned(time.Now(), name)
}

func (s *Swarm) whileConnected(ctx context.Context, name string) {
	for {
		s.mu.Lock()
		connected, changed := s.roster.Connected(name), s.changed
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
	if s.banned(c.ID.String()) {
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
