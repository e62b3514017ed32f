// Package relay is a small Nostr relay and its client, enough for WebRTC
// signalling: it verifies ephemeral events and passes them to subscribers.
// It stores nothing.
package relay

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"
	"golang.org/x/net/netutil"
	"golang.org/x/time/rate"

	"github.com/peer/peer/swarm"
	"github.com/peer/peer/wire/nostr"
)

// Limits of the relay. All but the first are for one client.
const (
	maxClients       = 256
	maxSubscriptions = 16
	maxSubscription  = 64      // bytes of its id
	maxRequestSize   = 8 << 10 // bytes of a REQ, which is kept
	maxQueuedBytes   = 512 << 10
	maxQueued        = 256
	messageRate      = 50 // a second; a faster client is read more slowly
	messageBurst     = 200
	ioTimeout        = 10 * time.Second
)

// Server is a running relay.
type Server struct {
	mode  swarm.Network
	port  uint16
	http  *http.Server
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu      sync.Mutex
	clients map[*client]bool // nil once closed
}

type client struct {
	out    chan []byte
	hangUp context.CancelFunc

	// The server's lock guards these.
	queued        int
	subscriptions map[string][]nostr.Filter
}

// Listen starts a relay on the interfaces of a network mode, on port if that is free and else on any.
func Listen(mode swarm.Network, port uint16) (*Server, error) {
	host := ""
	if mode == swarm.Loopback {
		host = "127.0.0.1"
	}
	ctx, stop := context.WithCancel(context.Background())
	var lc net.ListenConfig
	l, err := lc.Listen(ctx, "tcp", fmt.Sprintf("%s:%d", host, port))
	if err != nil && port != 0 {
		l, err = lc.Listen(ctx, "tcp", host+":0")
	}
	if err != nil {
		stop()
		return nil, fmt.Errorf("listen for Nostr clients: %w", err)
	}
	s := &Server{mode: mode, port: netip.MustParseAddrPort(l.Addr().String()).Port(), stop: stop, clients: map[*client]bool{}}
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.serve), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: ioTimeout, IdleTimeout: ioTimeout, MaxHeaderBytes: 16 << 10, ErrorLog: log.New(io.Discard, "", 0),
	}
	s.tasks.Go(func() { _ = s.http.Serve(netutil.LimitListener(l, maxClients)) }) // ends with Close
	return s, nil
}

// Port returns the port in use.
func (s *Server) Port() uint16 { return s.port }

// URLs returns where the relay can be reached, with loopback last.
func (s *Server) URLs() (urls []string) {
	if s.mode != swarm.Loopback {
		for _, ip := range swarm.InterfaceIPs() {
			if ip.IsGlobalUnicast() {
				urls = append(urls, "ws://"+netip.AddrPortFrom(ip, s.port).String())
			}
		}
		slices.SortStableFunc(urls, func(a, b string) int { return len(a) - len(b) }) // IPv4 first
	}
	return append(urls, fmt.Sprintf("ws://127.0.0.1:%d", s.port))
}

// Close disconnects every client.
func (s *Server) Close() error {
	s.mu.Lock()
	s.clients = nil
	s.mu.Unlock()
	s.stop()
	err := s.http.Close()
	s.tasks.Wait()
	return err
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	// Pages of any origin may signal: the relay has no cookies, and holds nothing private.
	ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
	if err != nil {
		return
	}
	defer ws.CloseNow() //nolint:errcheck // the client has gone or is being dropped
	ws.SetReadLimit(nostr.MaxMessageSize)
	ctx, hangUp := context.WithCancel(r.Context())
	defer hangUp()
	c := &client{out: make(chan []byte, maxQueued), hangUp: hangUp, subscriptions: map[string][]nostr.Filter{}}

	s.mu.Lock()
	if s.clients == nil {
		s.mu.Unlock()
		return
	}
	s.clients[c] = true
	s.tasks.Go(func() { s.write(ctx, ws, c) })
	s.mu.Unlock()

	for limit := rate.NewLimiter(messageRate, messageBurst); limit.Wait(ctx) == nil; {
		_, data, err := ws.Read(ctx)
		if err != nil {
			break
		}
		s.handle(c, data)
	}
	s.mu.Lock()
	delete(s.clients, c)
	s.mu.Unlock()
}

func (s *Server) write(ctx context.Context, ws *websocket.Conn, c *client) {
	defer c.hangUp()
	for {
		select {
		case <-ctx.Done():
			return
		case data := <-c.out:
			if writeText(ctx, ws, data) != nil {
				return
			}
			s.mu.Lock()
			c.queued -= len(data)
			s.mu.Unlock()
		}
	}
}

func writeText(ctx context.Context, ws *websocket.Conn, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	return ws.Write(ctx, websocket.MessageText, data)
}

// send queues a message, or drops a client that is not reading. The caller holds the lock.
func (c *client) send(m nostr.Message) {
	data := m.Encode()
	if c.queued += len(data); c.queued > maxQueuedBytes || len(c.out) == cap(c.out) {
		c.hangUp()
		return
	}
	c.out <- data
}

func (s *Server) handle(c *client, data []byte) {
	m, err := nostr.Decode(data)
	var refusal error
	if err == nil && m.Verb == nostr.VerbEvent {
		refusal = admit(m.Event) // outside the lock: it checks a signature
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case err != nil:
		c.send(nostr.Message{Verb: nostr.VerbNotice, Text: "invalid: " + err.Error()})
	case refusal != nil:
		c.send(nostr.Message{Verb: nostr.VerbOK, Event: m.Event, Text: refusal.Error()})
	case m.Verb == nostr.VerbEvent:
		c.send(nostr.Message{Verb: nostr.VerbOK, Event: m.Event, Accepted: true})
		s.broadcast(m.Event)
	case m.Verb == nostr.VerbReq:
		c.send(c.subscribe(m, len(data)))
	case m.Verb == nostr.VerbClose:
		delete(c.subscriptions, m.Subscription)
	}
}

// admit returns why an event is refused, with NIP-01's prefix.
func admit(e nostr.Event) error {
	if err := e.Verify(); err != nil {
		return fmt.Errorf("invalid: %w", err)
	}
	if e.Expired(time.Now()) {
		return errors.New("invalid: the event has expired")
	}
	if !e.Ephemeral() {
		return errors.New("blocked: this relay passes on ephemeral events only")
	}
	return nil
}

func (s *Server) broadcast(e nostr.Event) {
	for c := range s.clients {
		for id, filters := range c.subscriptions {
			if slices.ContainsFunc(filters, func(f nostr.Filter) bool { return f.Matches(e) }) {
				c.send(nostr.Message{Verb: nostr.VerbEvent, Subscription: id, Event: e})
			}
		}
	}
}

func (c *client) subscribe(m nostr.Message, size int) nostr.Message {
	delete(c.subscriptions, m.Subscription)
	closed := nostr.Message{Verb: nostr.VerbClosed, Subscription: m.Subscription}
	switch {
	case m.Subscription == "" || len(m.Subscription) > maxSubscription:
		closed.Text = fmt.Sprintf("invalid: a subscription id has 1 to %d bytes", maxSubscription)
	case size > maxRequestSize || len(c.subscriptions) >= maxSubscriptions:
		closed.Text = fmt.Sprintf("blocked: the limit is %d subscriptions of %d bytes", maxSubscriptions, maxRequestSize)
	default:
		c.subscriptions[m.Subscription] = m.Filters
		return nostr.Message{Verb: nostr.VerbEOSE, Subscription: m.Subscription}
	}
	return closed
}
