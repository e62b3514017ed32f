// Package forest is the one way into a home's Arbor nodes: whether a node comes
// from a peer, a file or the user, it is verified here before it is stored.
package forest

import (
	"errors"
	"slices"
	"sync"
	"time"

	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/arbor"
)

// maxKeyBytes bounds the keys that are kept ready, by the size of their identities.
const maxKeyBytes = 4 << 20

// Forest implements the engine's interface. It is safe for concurrent use.
type Forest struct {
	*store.Forest

	mu       sync.Mutex
	keys     map[arbor.ID]*arbor.Key // of stored identities
	keyBytes int
	watchers []*func([]*arbor.Node)
}

// New returns the forest in a store.
func New(nodes *store.Forest) *Forest { return &Forest{Forest: nodes, keys: map[arbor.ID]*arbor.Key{}} }

// Get returns a node, or nil if there is none.
func (f *Forest) Get(id arbor.ID) (*arbor.Node, error) {
	n, err := f.Forest.Get(id)
	if errors.Is(err, store.ErrNoNode) {
		return nil, nil
	}
	return n, err
}

// Key returns that of an identity, or nil if there is no such node or it cannot be read. The error is for one that is no identity.
func (f *Forest) Key(author arbor.ID) (*arbor.Key, error) {
	f.mu.Lock()
	key := f.keys[author]
	if f.mu.Unlock(); key != nil {
		return key, nil
	}
	n, _ := f.Get(author) // it is then fetched again
	if n == nil {
		return nil, nil
	}
	key, err := n.Key()
	if err != nil {
		return nil, errors.New("its author is no identity")
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.keyBytes += len(n.Raw); f.keyBytes > maxKeyBytes {
		f.keys, f.keyBytes = map[arbor.ID]*arbor.Key{}, len(n.Raw)
	}
	f.keys[author] = key
	return key, nil
}

// Check verifies an arrival's signature if it can, and has not yet.
func (f *Forest) Check(a *engine.Arrival) {
	if a.Verified || a.Invalid != nil {
		return
	}
	var key *arbor.Key
	if a.Type == arbor.Identity {
		key, a.Invalid = a.Key()
	} else {
		key, a.Invalid = f.Key(a.Author)
	}
	if key != nil {
		a.Invalid = key.Verify(a.Node)
		a.Verified = a.Invalid == nil
	}
}

// Take stores those of some arrivals that are valid, and sets the outcome of each. A reply's parent may come before it among them, and its author anywhere.
func (f *Forest) Take(now time.Time, all []*engine.Arrival) error {
	for _, identities := range [...]bool{true, false} {
		var (
			chosen    []*engine.Arrival
			plantings []store.Planting
		)
		for _, a := range all {
			if (a.Type == arbor.Identity) == identities && f.ready(now, a) {
				chosen, plantings = append(chosen, a), append(plantings, store.Planting{Node: a.Node, KeepCopy: a.KeepCopy})
			}
		}
		if len(chosen) == 0 {
			continue
		} else if err := f.Put(plantings); err != nil {
			return err
		}
		f.conclude(chosen, plantings)
	}
	return nil
}

// ready reports whether an arrival is fit to be planted, and else sets its outcome.
func (f *Forest) ready(now time.Time, a *engine.Arrival) bool {
	switch f.Check(a); {
	case a.Invalid != nil:
		a.Outcome = engine.Refused
	case a.Metadata.Expired(now):
		a.Outcome = engine.Expired
	case !a.Verified:
		a.Outcome = engine.NoAuthor
	default:
		return true
	}
	return false
}

var outcomes = [...]engine.Outcome{
	store.NewMessage: engine.Stored, store.NewCopy: engine.Copied, store.Known: engine.Known, store.NoParent: engine.NoParent, store.Misfit: engine.Refused,
}

func (f *Forest) conclude(chosen []*engine.Arrival, plantings []store.Planting) {
	var stored []*arbor.Node
	for i, a := range chosen {
		if a.Outcome, a.Invalid = outcomes[plantings[i].Result], plantings[i].Misfit; a.Outcome == engine.Stored {
			stored = append(stored, a.Node)
		}
	}
	f.mu.Lock()
	watchers := f.watchers
	f.mu.Unlock()
	for i := 0; i < len(watchers) && len(stored) > 0; i++ {
		(*watchers[i])(stored)
	}
}

// Watch has each new message passed to tell, which must not block, until stop is called.
func (f *Forest) Watch(tell func([]*arbor.Node)) (stop func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.watchers = append(f.watchers, &tell)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.watchers = slices.DeleteFunc(slices.Clone(f.watchers), func(each *func([]*arbor.Node)) bool { return each == &tell })
	}
}

// Add is Take for a few nodes that must all be valid, each after its parent. They are on disk when it returns.
func (f *Forest) Add(now time.Time, nodes ...*arbor.Node) error {
	all := make([]*engine.Arrival, len(nodes))
	for i, n := range nodes {
		all[i] = &engine.Arrival{Node: n, KeepCopy: true}
	}
	err := f.Take(now, all)
	for i := 0; i < len(all) && err == nil; i++ {
		err = all[i].Refusal()
	}
	if err != nil {
		return err
	}
	return f.Sync()
}

// Expire removes what has expired.
func (f *Forest) Expire(now time.Time) error {
	removed, err := f.Forest.Expire(now)
	if removed > 0 { // an identity may be among them
		f.mu.Lock()
		defer f.mu.Unlock()
		f.keys, f.keyBytes = map[arbor.ID]*arbor.Key{}, 0
	}
	return err
}
