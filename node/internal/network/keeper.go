package network

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/tcp"
	"github.com/peer/peer/internal/wire"
)

// staleAfter is how old a failure must be for a new visit to have the peer dialled at once.
const staleAfter = 2 * time.Second

// keepers stay connected to the peers of all visits. There is one for each peer, however many swarms name it.
type keepers struct {
	tasks sync.WaitGroup

	mu      sync.Mutex
	all     map[string]*keeper // by name and transports
	changed chan struct{}      // closed when the user names a node
}

// keeper is one peer that is being dialled. The lock of its keepers guards it.
type keeper struct {
	name    string
	contact wire.Contact // zero for a stock peer
	system  string       // of a stock peer
	stop    context.CancelFunc
	settled chan struct{} // closed once it has answered or failed
	settle  func()

	users, namers, warners int
	failure                error // of the last attempt
	failedAt               time.Time
}

// target is a peer of one visit.
type target struct {
	contact wire.Contact
	stock   tcp.Address
	named   bool // by the user, and not by a ticket
	warn    bool // when it goes out of reach
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}

// keep stays connected to a peer until release is called.
func (n *Network) keep(t target, transports []string) (_ *keeper, release func()) {
	ks, name := &n.keepers, t.contact.ID.String()
	if t.contact.ID == (wire.NodeID{}) {
		name = t.stock.String()
	}
	key := fmt.Sprint(name, t.stock.Protocol, transports)
	ks.mu.Lock()
	defer ks.mu.Unlock()
	k := ks.all[key]
	if k == nil {
		k = &keeper{name: name, system: t.stock.Protocol, stop: func() {}, settled: make(chan struct{})}
		k.settle, ks.all[key] = sync.OnceFunc(func() { close(k.settled) }), k
	}
	known := k.contact
	k.contact = t.contact.Merge(known)
	news := len(k.contact.Addrs)+len(k.contact.Relays) > len(known.Addrs)+len(known.Relays)
	if k.users == 0 || k.failure != nil && (news || time.Since(k.failedAt) > staleAfter) {
		n.restart(k, t, transports)
	}
	k.users, k.namers, k.warners = k.users+1, k.namers+count(t.named), k.warners+count(t.warn)
	if ks.changed != nil && t.named && k.namers == 1 {
		close(ks.changed)
		ks.changed = nil
	}
	return k, func() {
		ks.mu.Lock()
		defer ks.mu.Unlock()
		if k.users, k.namers, k.warners = k.users-1, k.namers-count(t.named), k.warners-count(t.warn); k.users == 0 {
			k.stop()
			delete(ks.all, key)
		}
	}
}

func (n *Network) restart(k *keeper, t target, transports []string) {
	ks := &n.keepers
	k.stop()
	ctx, cancel := context.WithCancel(context.Background())
	k.stop, k.failure = cancel, nil
	report := func(err error) {
		ks.mu.Lock()
		defer ks.mu.Unlock()
		if ctx.Err() != nil {
			return
		}
		if err != nil && k.failure == nil && k.warners > 0 {
			n.cfg.Log.Warn("cannot reach a peer", "peer", k.name, "cause", err)
		}
		if k.failure, k.failedAt = err, time.Now(); err != nil {
			k.settle()
		}
	}
	ks.tasks.Go(func() {
		if t.contact.ID == (wire.NodeID{}) {
			n.swarm.KeepStock(ctx, k.name, func(ctx context.Context) error {
				if !slices.Contains(transports, tcp.Name) {
					return swarm.ErrNoAddress
				}
				return n.tcp.Connect(ctx, t.stock)
			}, report)
			return
		}
		n.swarm.Keep(ctx, func() wire.Contact {
			learned := n.discovery.Lookup(t.contact.ID)
			ks.mu.Lock()
			defer ks.mu.Unlock()
			return k.contact.Merge(learned)
		}, transports, report)
	})
}

func (k *keeper) isNamedNode() bool { return k.namers > 0 && k.contact.ID != wire.NodeID{} }

// named returns the keepers of our own nodes that the user named.
func (ks *keepers) named() (found []*keeper) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, k := range ks.all {
		if k.isNamedNode() {
			found = append(found, k)
		}
	}
	return found
}

// watch reports whether the user has named a node, and returns what closes when that may have changed.
func (ks *keepers) watch(name string) (named bool, changed <-chan struct{}) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, k := range ks.all {
		named = named || k.name == name && k.isNamedNode()
	}
	if ks.changed == nil {
		ks.changed = make(chan struct{})
	}
	return named, ks.changed
}

func (ks *keepers) settle(name string) {
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, k := range ks.all {
		if k.name == name && k.namers > 0 {
			k.settle()
		}
	}
}

// trouble says why none of some keepers' peers is connected, or "" if none has an address. The caller holds the lock.
func trouble(all []*keeper) (why string) {
	for _, k := range all {
		if err := k.failure; err == nil {
			why = "connecting to the peer"
		} else if !errors.Is(err, swarm.ErrNoAddress) {
			return fmt.Sprintf("the peer is out of reach (%v)", err)
		}
	}
	return why
}
