package swarm

import (
	"bytes"
	"context"
	"math"
	"time"

	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

// Relayer is a Transport that can also reach a node through a third.
type Relayer interface {
	// DialRelayed is Dial for the addresses that lead through a relay.
	DialRelayed(ctx context.Context, c wire.Contact) error
	// Punch is Dial for a node behind a NAT, with which the attempt is timed through a relay.
	Punch(ctx context.Context, c wire.Contact) error
}

const (
	turnWait      = 3 * time.Second // of the higher id, so that the two seldom dial at once
	firstUpgrade  = 5 * time.Second
	latestUpgrade = 30 * time.Minute
)

// Upgrade tries, less and less often, for a direct connection over the fastest transport,
// until there is one or ctx ends. The roster then closes the connection that it replaces.
func (s *Swarm) Upgrade(ctx context.Context, c wire.Contact) {
	var wait time.Duration
	if bytes.Compare(s.self[:], c.ID[:]) > 0 {
		wait = turnWait
	}
	for pause := firstUpgrade; s.worthOf(c.ID) > 0; wait, pause = pause, min(2*pause, latestUpgrade) {
		if !wake.After(ctx, wait) {
			return
		}
		for _, w := range s.ways(nil, punched) {
			if s.worthOf(c.ID) <= s.roster.rank(w.name) {
				continue
			} else if s.dials.Wait(ctx) != nil {
				return
			}
			trying, cancel := context.WithTimeout(ctx, DialTimeout)
			_ = w.dial(trying, c) // the roster shows what came of it
			cancel()
		}
	}
}

// worthOf returns that of the best connection to a node.
func (s *Swarm) worthOf(id wire.NodeID) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	best := math.MaxInt
	for _, m := range s.roster.members {
		if m.remote.ID == id {
			best = min(best, s.roster.worth(m.remote))
		}
	}
	return best
}
