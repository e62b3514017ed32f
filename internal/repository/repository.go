// Package repository is an HPPR repository: the store's packets, behind access rules.
//
// Every way in goes through a [Principal], whether it is a command on a socket or
// a peer in a swarm, so there is one place that decides who sees what. It has no
// socket, goroutine or clock of its own, and so a simulation runs it too.
package repository

import (
	"cmp"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// Config is what a repository is made of.
type Config struct {
	Packets *store.Packets
	Key     *hppr.Secret
	Now     func() time.Time
	Random  io.Reader // safe for concurrent use
}

// Repository is safe for concurrent use.
type Repository struct {
	Config
	anonymous *rate.Limiter // in bytes

	mu       sync.Mutex
	setups   map[protocol.Role]*setup
	epoch    uint64 // counts the changes to them
	name     string // "" until it is looked up
	watchers []*func(Change)
}

// DefaultAnonymousQuota is how many bytes a day those who are no members may store, all together.
const DefaultAnonymousQuota = 64 << 20

// New returns a repository. Until Init it lets nobody in but its owner, and those for whom the owner has set up a role.
func New(cfg Config) *Repository {
	return &Repository{Config: cfg, setups: map[protocol.Role]*setup{}, anonymous: rate.NewLimiter(daily(DefaultAnonymousQuota), DefaultAnonymousQuota)}
}

func daily(bytes uint64) rate.Limit { return rate.Limit(float64(bytes) / (24 * time.Hour).Seconds()) }

// SetAnonymousQuota replaces DefaultAnonymousQuota.
func (r *Repository) SetAnonymousQuota(bytes uint64) {
	if burst := int(min(bytes, 1<<31-1)); burst != r.anonymous.Burst() || daily(bytes) != r.anonymous.Limit() {
		r.anonymous.SetBurstAt(r.Now(), burst)
		r.anonymous.SetLimitAt(r.Now(), daily(bytes))
	}
}

// Verifier returns the repository's public key.
func (r *Repository) Verifier() hppr.Verifier { return r.Key.Verifier() }

// Change is some entries of the index that came or went together.
type Change struct {
	Events []protocol.Event
	By     hppr.Verifier // the guest that brought them, if one did
	Rights bool          // they may have changed who can do what
}

// Watch calls tell, which must be quick, after each change until stop is called. Nothing is filtered.
func (r *Repository) Watch(tell func(Change)) (stop func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.watchers = append(slices.Clip(r.watchers), &tell)
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.watchers = slices.DeleteFunc(slices.Clone(r.watchers), func(w *func(Change)) bool { return w == &tell })
	}
}

func (r *Repository) announce(by Principal, entries []hppr.Address, detached bool) {
	if len(entries) == 0 {
		return
	}
	c := Change{Events: make([]protocol.Event, len(entries))}
	if by.guest {
		c.By = by.signer
	}
	for i, a := range entries {
		_, _, sets := protocol.FamilyAt(a.Coordinate)
		c.Events[i], c.Rights = protocol.Event{Address: a, Detached: detached}, c.Rights || sets || a.API == protocol.MembersAPI || a.Coordinate == protocol.IdentityAt
	}
	r.mu.Lock()
	if c.Rights {
		clear(r.setups)
		r.epoch, r.name = r.epoch+1, ""
	}
	watchers := r.watchers
	r.mu.Unlock()
	for _, tell := range watchers {
		(*tell)(c)
	}
}

// own returns the headers of the repository's own newest Seal at a coordinate, if there is one.
func (r *Repository) own(c hppr.Coordinate) (*hppr.Packet, error) {
	return r.headers(c.SealedBy(r.Verifier()))
}

// headers returns the packet that an address resolves to without its data, or nil.
func (r *Repository) headers(a hppr.Address) (*hppr.Packet, error) {
	tip, err := r.Packets.Resolve(a)
	if fault.Of(err) == fault.NotFound {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	head, err := r.Packets.Head(tip.Hash)
	return head.Packet, err
}

// Name returns what the repository calls itself in a greeting.
func (r *Repository) Name() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.name == "" {
		if p, _ := r.own(protocol.IdentityAt); p != nil && protocol.CheckName(p.Extra.Get(protocol.HeaderRepoName), r.Verifier()) == nil {
			r.name = p.Extra.Get(protocol.HeaderRepoName)
		}
		r.name = cmp.Or(r.name, protocol.OwnName(r.Verifier()))
	}
	return r.name
}
