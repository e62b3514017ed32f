package relay

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/coder/websocket"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/nostr"
)

// CheckURL reports whether text is a relay's URL that a network mode may try.
func CheckURL(mode swarm.Network, text string) error {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "ws" && u.Scheme != "wss" || u.Hostname() == "" {
		return fault.Usage.Errorf("bad relay %q: it should look like ws://host:port or wss://host", text)
	}
	if !mode.AllowsHost(u.Hostname()) {
		return fault.Refused.Errorf("--network loopback does not allow the relay %q", text)
	}
	return nil
}

// Client is one connection to a relay. Its other methods may run beside Read or Next.
type Client struct {
	conn  conn
	ip    atomic.Pointer[netip.Addr]
	ended sync.Map // has the name of each subscription that we have ended; some relays confirm that with CLOSED
}

// Dial connects to a relay, and subscribes once for each filter.
func Dial(ctx context.Context, mode swarm.Network, relay string, filters []nostr.Filter) (*Client, error) {
	if err := CheckURL(mode, relay); err != nil {
		return nil, err
	}
	c := new(Client)
	dialer := mode.Dialer(func(ip netip.Addr) { c.ip.Store(&ip) })
	// No proxy and no redirect: either would reach a host that nobody named.
	web := &http.Client{
		Transport:     &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	ws, _, err := websocket.Dial(ctx, relay, &websocket.DialOptions{HTTPClient: web}) //nolint:bodyclose // the library does
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if err != nil {
		return nil, fmt.Errorf("relay %q: %w", relay, err)
	}
	ws.SetReadLimit(nostr.MaxMessageSize)
	c.conn = socket{ws}
	for i, f := range filters {
		if err := c.Subscribe(ctx, strconv.Itoa(i), f); err != nil {
			c.Close()
			return nil, fmt.Errorf("relay %q: %w", relay, err)
		}
	}
	return c, nil
}

// Over returns a client of the relay of the node at the other end of a channel. It has no IP.
func Over(ch swarm.Channel) *Client { return &Client{conn: &channel{ch: ch}} }

// Subscribe asks for the events that f selects, under a name.
func (c *Client) Subscribe(ctx context.Context, name string, f nostr.Filter) error {
	c.ended.Delete(name)
	return send(ctx, c.conn, nostr.Message{Verb: nostr.VerbReq, Subscription: name, Filters: []nostr.Filter{f}}.Encode())
}

// Unsubscribe ends a subscription.
func (c *Client) Unsubscribe(ctx context.Context, name string) error {
	c.ended.Store(name, true)
	return send(ctx, c.conn, nostr.Message{Verb: nostr.VerbClose, Subscription: name}.Encode())
}

// IP returns the relay's address.
func (c *Client) IP() netip.Addr { return *c.ip.Load() }

// Publish sends an event, without waiting for the relay's verdict.
func (c *Client) Publish(ctx context.Context, e nostr.Event) error {
	return send(ctx, c.conn, nostr.Message{Verb: nostr.VerbEvent, Event: e}.Encode())
}

// Read returns the next message, with any event unverified. One that does not decode has no Verb. An error ends the client.
func (c *Client) Read(ctx context.Context) (nostr.Message, error) {
	data, err := c.conn.read(ctx)
	if err != nil {
		return nostr.Message{}, err
	}
	m, _ := nostr.Decode(data)
	if _, ours := c.ended.Load(m.Subscription); m.Verb == nostr.VerbClosed && !ours {
		return nostr.Message{}, fmt.Errorf("the relay ended a subscription: %.200q", m.Text)
	}
	return m, nil
}

// Next is Read for events alone.
func (c *Client) Next(ctx context.Context) (nostr.Event, error) {
	for {
		if m, err := c.Read(ctx); err != nil || m.Verb == nostr.VerbEvent {
			return m.Event, err
		}
	}
}

// Ping checks that the relay is still there, while another goroutine reads. For a channel the swarm does that.
func (c *Client) Ping(ctx context.Context) error {
	s, ok := c.conn.(socket)
	if !ok {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	return s.ws.Ping(ctx)
}

// Close disconnects.
func (c *Client) Close() { c.conn.close() }
