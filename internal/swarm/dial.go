package swarm

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

const (
	// DialTimeout is the longest that one attempt to connect takes.
	DialTimeout = 20 * time.Second
	headStart   = 2 * time.Second // of one transport over the next best

	// Attempts a second, to all nodes together.
	dialRate  = 16
	dialBurst = 64
)

// Keep stays connected to a node until ctx ends, over the named transports or
// over any if none is named. After each attempt it reports nil or why it failed.
// It asks for the contact each time, since the node may move. It returns at once,
// after reporting, if no transport has an address to dial.
func (s *Swarm) Keep(ctx context.Context, contact func() wire.Contact, transports []string, report func(error)) {
	if id := contact().ID; id != s.self {
		s.keep(ctx, id.String(), func(ctx context.Context) error { return s.Dial(ctx, contact(), transports) }, report)
	}
}

// KeepStock is Keep for a peer that has no id. Dial makes a transport yield a connection with this Remote.Name.
func (s *Swarm) KeepStock(ctx context.Context, name string, dial func(context.Context) error, report func(error)) {
	s.keep(ctx, name, func(ctx context.Context) error {
		if s.banned(name) {
			return errBanned
		} else if !s.Allows(wire.NodeID{}) {
			return errNotAllowed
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
	s.countKeeper(name, 1)
	defer s.countKeeper(name, -1)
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
		wake.After(ctx, redial.Pause(time.Since(began)))
	}
}

func (s *Swarm) countKeeper(name string, more int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.roster.kept[name] += more; s.roster.kept[name] == 0 {
		delete(s.roster.kept, name)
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
// adds the next whenever one fails or takes too long. Relays come last.
func (s *Swarm) Dial(ctx context.Context, c wire.Contact, transports []string) error {
	if s.banned(c.ID.String()) {
		return errBanned
	} else if !s.Allows(c.ID) {
		return errNotAllowed
	} else if err := s.dials.Wait(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, DialTimeout)
	waiting, running := s.ways(transports, relayed), 0
	results := make(chan error)
	defer func() {
		for cancel(); running > 0; running-- {
			<-results //nolint:errcheck // it was cancelled
		}
	}()
	var failures []string
	for len(waiting) > 0 || running > 0 {
		if len(waiting) > 0 {
			w := waiting[0]
			waiting, running = waiting[1:], running+1
			go func() { results <- w.try(ctx, c) }()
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

// way is one means to reach a node.
type way struct {
	name string
	dial func(context.Context, wire.Contact) error
}

func relayed(_ Transport, r Relayer) way { return way{"by relay", r.DialRelayed} }

// punched has the transport's name, by which Upgrade ranks it.
func punched(t Transport, r Relayer) way { return way{t.Name(), r.Punch} }

// ways returns a plain dial for each transport, and after those a slower way for each Relayer.
func (s *Swarm) ways(transports []string, slower func(Transport, Relayer) way) []way {
	var plain, last []way
	for _, t := range s.selected(transports) {
		plain = append(plain, way{t.Name(), t.Dial})
		if r, ok := t.(Relayer); ok {
			last = append(last, slower(t, r))
		}
	}
	return append(plain, last...)
}

func (w way) try(ctx context.Context, c wire.Contact) error {
	if err := w.dial(ctx, c); err != nil {
		return fmt.Errorf("%s: %w", w.name, err)
	}
	return nil
}
