// Package relay is a small Nostr relay and its client, over WebSocket and over
// the swarm's channels. It verifies events and passes them to subscribers: the
// ephemeral ones of WebRTC signalling, and those that its [Archive] keeps.
package relay

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/nostr"
)

// Limits of the relay. All but the first two are for one client.
const (
	maxSockets      = 256
	maxChannels     = 512
	maxSubscription = 64      // bytes of its id
	maxRequestSize  = 8 << 10 // bytes of a REQ, which is kept
	maxQueuedBytes  = 512 << 10
	maxQueued       = 256
	messageRate     = 50 // a second; a faster client is read more slowly
	messageBurst    = 200
	maxRefusals     = 64 // of events, more than were accepted since, after which it is disconnected
	ioTimeout       = 10 * time.Second

	// MaxSubscriptions is how many a client may have open.
	MaxSubscriptions = 16
	// KeepRate is how many events a second a client may have stored, after a burst of KeepBurst. More are refused.
	KeepRate  = 10
	KeepBurst = 100
)

// Archive keeps the events that last.
type Archive interface {
	// Keep durably stores an event that has been verified, and has the relay Announce it if it is news. It may refuse with a [Refusal].
	Keep(nostr.Event) error
	// Find returns the stored events that a filter selects, the newest first.
	Find(nostr.Filter) []nostr.Event
}

// Refusal is why an event is not taken, as a relay says it: one of NIP-01's words, a colon, and the reason.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// Relay is safe for concurrent use.
type Relay struct {
	archive  Archive
	channels atomic.Int64
	ignored  atomic.Uint64

	mu        sync.Mutex
	clients   map[*client]bool
	signalled [swarm.Global + 1]time.Time // when a client of each scope last sent an ephemeral event
}

type client struct {
	conn    conn
	scope   swarm.Scope
	out     chan []byte
	hangUp  context.CancelFunc
	trusted func() bool // with the archive

	keeps    *rate.Limiter
	refusals int

	// The relay's lock guards these.
	queued        int
	subscriptions map[string][]nostr.Filter
}

// New returns a relay with no listener. With no archive it stores nothing.
func New(archive Archive) *Relay { return &Relay{archive: archive, clients: map[*client]bool{}} }

// Ignored counts the messages that were malformed, and the events that were forged or refused.
func (r *Relay) Ignored() uint64 { return r.ignored.Load() }

// Farthest returns the scope of the farthest client that has sent an ephemeral event in the last minute. Any such event may be that one's.
func (r *Relay) Farthest() swarm.Scope {
	r.mu.Lock()
	defer r.mu.Unlock()
	scope := swarm.Global
	for scope > swarm.Machine && time.Since(r.signalled[scope]) > time.Minute {
		scope--
	}
	return scope
}

// ServeChannel answers a node until it hangs up or ctx ends. It is at from, if that is known.
func (r *Relay) ServeChannel(ctx context.Context, from netip.Addr, ch swarm.Channel) {
	defer r.channels.Add(-1)
	if r.channels.Add(1) <= maxChannels {
		r.serve(ctx, from, &channel{ch: ch}, func() bool { return r.archive != nil })
	}
}

func (r *Relay) serve(ctx context.Context, from netip.Addr, conn conn, trusted func() bool) {
	ctx, hangUp := context.WithCancel(ctx)
	c := &client{
		conn: conn, scope: swarm.ScopeOf(from), out: make(chan []byte, maxQueued), hangUp: hangUp, trusted: trusted,
		keeps: rate.NewLimiter(KeepRate, KeepBurst), subscriptions: map[string][]nostr.Filter{},
	}
	r.mu.Lock()
	r.clients[c] = true
	r.mu.Unlock()
	var writer sync.WaitGroup
	writer.Go(func() { r.write(ctx, c) })
	for limit := rate.NewLimiter(messageRate, messageBurst); c.refusals < maxRefusals && limit.Wait(ctx) == nil; {
		data, err := conn.read(ctx)
		if err != nil || r.handle(ctx, c, data) != nil {
			break
		}
	}
	r.mu.Lock()
	delete(r.clients, c)
	r.mu.Unlock()
	hangUp()
	conn.close()
	writer.Wait()
}

// write sends a client what others have published.
func (r *Relay) write(ctx context.Context, c *client) {
	defer c.hangUp()
	for {
		select {
		case <-ctx.Done():
			return
		case data := <-c.out:
			if send(ctx, c.conn, data) != nil {
				return
			}
			r.mu.Lock()
			c.queued -= len(data)
			r.mu.Unlock()
		}
	}
}

// handle answers a message, so a client that does not read is not read either.
func (r *Relay) handle(ctx context.Context, c *client, data []byte) error {
	reply := func(m nostr.Message) error { return send(ctx, c.conn, m.Encode()) }
	m, err := nostr.Decode(data)
	switch {
	case err != nil:
		r.ignored.Add(1)
		return reply(nostr.Message{Verb: nostr.VerbNotice, Text: "invalid: " + err.Error()})
	case m.Verb == nostr.VerbEvent:
		verdict := nostr.Message{Verb: nostr.VerbOK, Event: m.Event}
		if verdict.Text = string(r.admit(c, m.Event)); verdict.Text != "" {
			r.ignored.Add(1)
			c.refusals++
		} else {
			verdict.Accepted, c.refusals = true, max(0, c.refusals-1)
		}
		return reply(verdict)
	case m.Verb == nostr.VerbReq:
		if refusal := r.subscribe(c, m, len(data)); refusal != "" {
			return reply(nostr.Message{Verb: nostr.VerbClosed, Subscription: m.Subscription, Text: string(refusal)})
		}
		for _, e := range r.stored(c, m.Filters) {
			if err := reply(nostr.Message{Verb: nostr.VerbEvent, Subscription: m.Subscription, Event: e}); err != nil {
				return err
			}
		}
		return reply(nostr.Message{Verb: nostr.VerbEOSE, Subscription: m.Subscription})
	case m.Verb == nostr.VerbClose:
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(c.subscriptions, m.Subscription)
	}
	return nil
}

// admit takes an event, or returns why not. The signature comes last, as the dearest check.
func (r *Relay) admit(c *client, e nostr.Event) Refusal {
	switch {
	case e.Expired(time.Now()):
		return "invalid: the event has expired"
	case e.Ephemeral():
	case !c.trusted():
		return "restricted: this relay passes on ephemeral events only"
	case !c.keeps.Allow():
		return Refusal(fmt.Sprintf("rate-limited: the limit is %d events a second", KeepRate))
	}
	if err := e.Verify(); err != nil {
		return Refusal("invalid: " + err.Error())
	} else if e.Ephemeral() {
		r.mu.Lock()
		r.signalled[c.scope] = time.Now()
		r.mu.Unlock()
		r.Announce(e)
	} else if err := r.archive.Keep(e); err != nil {
		if refusal, ok := errors.AsType[Refusal](err); ok {
			return refusal
		}
		return "error: the event cannot be stored"
	}
	return ""
}

// Announce passes an event to those who have subscribed to it. It drops a client that is not reading.
func (r *Relay) Announce(e nostr.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.clients {
		for id, filters := range c.subscriptions {
			if !slices.ContainsFunc(filters, func(f nostr.Filter) bool { return f.Matches(e) }) || !e.Ephemeral() && !c.trusted() {
				continue
			}
			data := nostr.Message{Verb: nostr.VerbEvent, Subscription: id, Event: e}.Encode()
			if c.queued += len(data); c.queued > maxQueuedBytes || len(c.out) == cap(c.out) {
				c.hangUp()
			} else {
				c.out <- data
			}
		}
	}
}

func (r *Relay) subscribe(c *client, m nostr.Message, size int) Refusal {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch delete(c.subscriptions, m.Subscription); {
	case m.Subscription == "" || len(m.Subscription) > maxSubscription:
		return Refusal(fmt.Sprintf("invalid: a subscription id has 1 to %d bytes", maxSubscription))
	case size > maxRequestSize || len(c.subscriptions) >= MaxSubscriptions:
		return Refusal(fmt.Sprintf("blocked: the limit is %d subscriptions of %d bytes", MaxSubscriptions, maxRequestSize))
	}
	c.subscriptions[m.Subscription] = m.Filters
	return ""
}

// stored returns each event that any of some filters selects, once.
func (r *Relay) stored(c *client, filters []nostr.Filter) (all []nostr.Event) {
	if !c.trusted() {
		return nil
	}
	seen := map[nostr.EventID]bool{}
	for _, f := range filters {
		found := r.archive.Find(f)
		if f.Limit != nil {
			found = found[:max(0, min(*f.Limit, len(found)))]
		}
		for _, e := range found {
			if !seen[e.ID] {
				seen[e.ID], all = true, append(all, e)
			}
		}
	}
	return all
}
