// Package webrtc is the transport that stock hashtree peers and browsers speak:
// pion data channels, set up by signalling over Nostr relays.
//
// A node does not dial an address. It joins a relay, says hello, and connects
// to some of the peers that are there, as package signal decides. If both sides say that they are our nodes, they
// then prove their ids to each other.
package webrtc

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

// Name is the transport's name.
const Name = "webrtc"

const maxRemembered = 1024

// Config configures a Transport.
type Config struct {
	Key      ed25519.PrivateKey // proves the node's id
	NostrKey nostr.SecretKey    // signs hellos and opens envelopes
	Network  swarm.Network
	Log      *slog.Logger

	// ICE, if set, returns the STUN and TURN servers to use for the next connection.
	ICE func() []ICEServer

	// Relays is what Contact reports. The caller joins them.
	Relays []string

	// Wants, if set, is asked before connecting again to a peer, by its
	// Remote.Name. It keeps a peer that the swarm has dropped from coming straight back.
	Wants func(name string) bool

	// Farthest, if set, returns the scope of those who signal on the node's own relay, which it joins over loopback.
	Farthest func() swarm.Scope
}

// Transport implements swarm.Transport.
type Transport struct {
	cfg      Config
	self     hashtree.Endpoint
	accepted *inbox.Inbox[swarm.Conn]
	ctx      context.Context //nolint:containedctx // the transport's lifetime
	cancel   context.CancelFunc
	tasks    sync.WaitGroup

	mu         sync.Mutex
	negotiator *signal.Negotiator
	timer      *time.Timer // for the negotiator
	conns      map[hashtree.Endpoint]*conn
	names      map[hashtree.Endpoint]string // of past connections
	relays     map[string]*membership
	changed    chan struct{} // closed and replaced when a connection is made or a relay fails
}

// New returns a transport that has joined no relay.
func New(cfg Config) *Transport {
	t := &Transport{
		cfg: cfg, self: hashtree.Endpoint{Key: cfg.NostrKey.Public(), Session: strings.ToLower(rand.Text())},
		accepted: inbox.New[swarm.Conn](), conns: map[hashtree.Endpoint]*conn{}, names: map[hashtree.Endpoint]string{},
		relays: map[string]*membership{}, changed: make(chan struct{}),
	}
	t.negotiator = signal.New(t.self, signal.DefaultPolicy(), newRandom())
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.timer = time.AfterFunc(time.Hour, func() { t.update(func() {}) })
	return t
}

// Name implements swarm.Transport.
func (*Transport) Name() string { return Name }

// Contact implements swarm.Transport.
func (t *Transport) Contact() wire.Contact {
	return wire.Contact{ID: wire.NodeID(t.cfg.Key[ed25519.SeedSize:]), Relays: t.cfg.Relays, Nostr: t.self.Key}
}

// Accept implements swarm.Transport.
func (t *Transport) Accept() (swarm.Conn, error) { return t.accepted.Accept() }

// Dial implements swarm.Transport. It stays on c's relays, and knocks, until the node is connected.
func (t *Transport) Dial(ctx context.Context, c wire.Contact) error {
	if len(c.Relays) == 0 {
		return swarm.ErrNoAddress
	}
	for _, url := range c.Relays {
		defer t.Join(url)()
	}
	if c.Nostr != (nostr.PublicKey{}) {
		t.update(func() { t.negotiator.Seek(c.Nostr) })
		defer t.update(func() { t.negotiator.Unseek(c.Nostr) })
	}
	for {
		t.mu.Lock()
		changed := t.changed
		connected := slices.ContainsFunc(slices.Collect(maps.Values(t.conns)), func(conn *conn) bool { return conn.remote.ID == c.ID })
		reachable := slices.ContainsFunc(c.Relays, func(url string) bool { return t.relays[url].err == nil })
		err := t.relays[c.Relays[0]].err
		t.mu.Unlock()
		if connected {
			return nil
		}
		if !reachable {
			return err
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return errors.New("its relay is up, but no connection came of it")
		case <-t.ctx.Done():
			return swarm.ErrClosed
		}
	}
}

// RelayError returns why a joined relay is out of reach, or nil.
func (t *Transport) RelayError(url string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if m := t.relays[url]; m != nil {
		return m.err
	}
	return nil
}

// notify wakes those that wait in Dial. The caller holds the lock.
func (t *Transport) notify() {
	close(t.changed)
	t.changed = make(chan struct{})
}

// Close implements swarm.Transport.
func (t *Transport) Close() error {
	t.mu.Lock() // so that no task starts after this
	t.cancel()
	t.timer.Stop()
	t.mu.Unlock()
	t.tasks.Wait()
	t.accepted.Shut()
	return nil
}
