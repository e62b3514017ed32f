// Package roots keeps the newest event of each mutable root, and exchanges those with relays and other nodes.
//
// All that is heard goes through the [Archive], which takes only what is signed and
// newer, and all answers come from it. So a source can withhold a version, and do no more.
package roots

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// Limits on guests, which are the roots that others leave with the relay and that the home has not used.
const (
	maxGuests        = 4096
	maxGuestsOfOwner = 256
	guestRate        = 100 // writes a second, from all clients
	guestBurst       = 1000
	guestStay        = 30 * 24 * time.Hour // after which one gives way, if there is no room
)

// Rows is where an archive lasts.
type Rows interface {
	Roots() ([]store.Root, error)
	PutRoot(r store.Root, drop ...store.Root) error
}

// Archive has the newest known version of each name. It is safe for concurrent use.
type Archive struct {
	// Relay serves it.
	Relay *relay.Relay

	self    nostr.PublicKey
	rows    Rows
	load    func() error // when it is first needed
	writes  *rate.Limiter
	ignored atomic.Uint64
	writing sync.Mutex // held for a whole change, so that readers do not wait for the disk

	mu      sync.RWMutex
	all     map[nostr.PublicKey]map[string]entry
	changed chan struct{}
}

type entry struct {
	hashtree.Root
	guest int64 // as in store.Root
}

func (e entry) row() store.Root { return store.Root{Event: e.Event, Guest: e.guest} }

// NewArchive returns the archive of the home with a key.
func NewArchive(self nostr.PublicKey, rows Rows) *Archive {
	a := &Archive{
		self: self, rows: rows, writes: rate.NewLimiter(guestRate, guestBurst),
		all: map[nostr.PublicKey]map[string]entry{}, changed: make(chan struct{}),
	}
	a.Relay, a.load = relay.New(a), sync.OnceValue(a.read)
	return a
}

func (a *Archive) read() error {
	rows, err := a.rows.Roots()
	if err != nil {
		return fmt.Errorf("read the root events: %w", err)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, row := range rows {
		r, err := hashtree.ParseRoot(row.Event)
		if old, had := a.all[r.Owner][r.Name]; err == nil && (!had || r.Supersedes(old.Root)) {
			a.set(entry{r, row.Guest})
		}
	}
	return nil
}

// set needs the lock.
func (a *Archive) set(e entry) {
	if a.all[e.Owner] == nil {
		a.all[e.Owner] = map[string]entry{}
	}
	a.all[e.Owner][e.Name] = e
}

func (a *Archive) entry(id hashtree.RootID) (entry, bool) {
	_ = a.load() // every change reports it, and Use
	a.mu.RLock()
	defer a.mu.RUnlock()
	e, found := a.all[id.Owner][id.Name]
	return e, found
}

// Get returns the newest version of a name, which may be its deletion.
func (a *Archive) Get(id hashtree.RootID) (hashtree.Root, bool) {
	e, found := a.entry(id)
	return e.Root, found
}

// Use is Get for a version that the home acts on. From then on the name is never dropped, so it never goes backwards.
func (a *Archive) Use(id hashtree.RootID) (hashtree.Root, bool, error) {
	e, found := a.entry(id)
	if e.guest == 0 {
		return e.Root, found, a.load()
	}
	return e.Root, found, a.Put(e.Root)
}

// Own returns the newest version of each of the home's names, by name.
func (a *Archive) Own() (own []hashtree.Root, _ error) {
	err := a.load()
	a.mu.RLock()
	defer a.mu.RUnlock()
	for _, e := range a.all[a.self] {
		own = append(own, e.Root)
	}
	slices.SortFunc(own, func(a, b hashtree.Root) int { return cmp.Compare(a.Name, b.Name) })
	return own, err
}

// Changed returns what closes when any name next has a new version.
func (a *Archive) Changed() <-chan struct{} {
	a.mu.RLock()
	defer a.mu.RUnlock()
	return a.changed
}

// Ignored counts the events and messages, from any side, that were forged, malformed or over a limit.
func (a *Archive) Ignored() uint64 { return a.ignored.Load() + a.Relay.Ignored() }

// Put durably takes a version that has been verified and that the home wants, unless it has a newer one.
func (a *Archive) Put(r hashtree.Root) error { return a.put(r, false) }

// Keep implements relay.Archive.
func (a *Archive) Keep(e nostr.Event) error {
	r, err := hashtree.ParseRoot(e)
	if errors.Is(err, hashtree.ErrNotRoot) {
		return relay.Refusal("blocked: this relay stores hashtree roots only")
	} else if err != nil {
		return relay.Refusal("invalid: " + err.Error())
	}
	return a.put(r, r.Owner != a.self)
}

func (a *Archive) put(r hashtree.Root, guest bool) (err error) {
	if err := a.load(); err != nil {
		return err
	}
	a.writing.Lock()
	defer a.writing.Unlock()
	old, had := a.entry(r.RootID)
	next, news := entry{Root: r}, !had || r.Supersedes(old.Root)
	if !news && (guest || old.guest == 0) {
		return nil
	} else if !news {
		next.Root = old.Root
	}
	var drop []store.Root
	if guest && (!had || old.guest != 0) {
		if next.guest = time.Now().Unix(); !a.writes.Allow() {
			return relay.Refusal("rate-limited: the relay is busy")
		} else if !had {
			drop, err = a.makeRoom(r.Owner)
		}
	}
	if err == nil {
		err = a.rows.PutRoot(next.row(), drop...)
	}
	if err == nil {
		a.apply(next, drop, news)
	}
	return err
}

func (a *Archive) apply(next entry, drop []store.Root, news bool) {
	a.mu.Lock()
	for _, each := range drop {
		owner := each.Event.Pubkey
		if delete(a.all[owner], each.Event.Tag("d")); len(a.all[owner]) == 0 {
			delete(a.all, owner)
		}
	}
	if a.set(next); news {
		close(a.changed)
		a.changed = make(chan struct{})
	}
	if a.mu.Unlock(); news {
		a.Relay.Announce(next.Event)
	}
}

// makeRoom returns what a new guest displaces. Only those that have stayed long give way, so a flood cannot wash the others out.
func (a *Archive) makeRoom(owner nostr.PublicKey) (drop []store.Root, _ error) {
	a.mu.RLock()
	defer a.mu.RUnlock()
	var (
		guests, owners int
		oldest         entry
	)
	for key, names := range a.all {
		for _, e := range names {
			if e.guest == 0 {
				continue
			} else if guests++; key == owner {
				owners++
			}
			if oldest.guest == 0 || e.guest < oldest.guest {
				oldest = e
			}
		}
	}
	switch {
	case owners >= maxGuestsOfOwner:
		return nil, relay.Refusal(fmt.Sprintf("blocked: the limit is %d names for one key", maxGuestsOfOwner))
	case guests < maxGuests:
		return nil, nil
	case time.Since(time.Unix(oldest.guest, 0)) < guestStay:
		return nil, relay.Refusal(fmt.Sprintf("blocked: the relay is full, with %d names", maxGuests))
	}
	return []store.Root{oldest.row()}, nil
}

// Find implements relay.Archive.
func (a *Archive) Find(f nostr.Filter) (found []nostr.Event) {
	if f.Kinds != nil && !slices.Contains(f.Kinds, hashtree.KindRoot) && !slices.Contains(f.Kinds, hashtree.KindRootLater) || a.load() != nil {
		return nil
	}
	a.mu.RLock()
	for owner, names := range a.all {
		if f.Authors != nil && !slices.Contains(f.Authors, owner) {
			continue
		}
		for _, e := range names {
			if f.Matches(e.Event) {
				found = append(found, e.Event)
			}
		}
	}
	a.mu.RUnlock()
	slices.SortFunc(found, func(a, b nostr.Event) int {
		return cmp.Or(cmp.Compare(b.CreatedAt, a.CreatedAt), bytes.Compare(a.ID[:], b.ID[:]))
	})
	return found
}
