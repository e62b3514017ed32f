// Package tcp is the transport for stock peers that use a plain socket.
//
// A connection has one channel, which is the socket itself: what it receives is
// parts of a stream, for the protocol to frame. The peer proves no id, and
// nothing is encrypted unless the address is a tls:// one or the protocol does it.
package tcp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/wire"
)

// Name is the transport's name.
const Name = "tcp"

// maxInbound is for each listener. It bounds what strangers can make a node buffer.
const maxInbound = 64

// Address is a socket on which one protocol is spoken.
type Address struct {
	Protocol string
	TLS      bool
	host     string // and port
}

func (a Address) String() string {
	if a.TLS {
		return tlsScheme + "://" + a.host
	}
	return Name + "://" + a.host
}

// ParseAddress reads tcp://host:port or tls://host:port, and refuses a host that the network mode rules out.
func ParseAddress(mode swarm.Network, protocol, text string) (Address, error) {
	u, err := url.Parse(text)
	if err == nil {
		_, err = strconv.ParseUint(u.Port(), 10, 16)
	}
	if err != nil || u.Scheme != Name && u.Scheme != tlsScheme || u.User != nil || len(u.Path) > 1 {
		return Address{}, fault.Usage.Errorf("it should look like tcp://host:port")
	}
	if u.Hostname() == "" && mode == swarm.Loopback {
		u.Host = "127.0.0.1" + u.Host
	}
	if !mode.AllowsHost(u.Hostname()) {
		return Address{}, fault.Refused.Errorf("--network %s does not allow that host", mode)
	}
	return Address{protocol, u.Scheme == tlsScheme, u.Host}, nil
}

// Transport implements swarm.Transport.
type Transport struct {
	// Certificate is for tls:// listeners. Set it before the first.
	Certificate Certificate

	mode     swarm.Network
	accepted *inbox.Inbox[swarm.Conn]
	dials    singleflight.Group
	tasks    sync.WaitGroup

	mu        sync.Mutex
	closed    bool
	listeners []listener
	conns     map[*conn]bool
}

type listener struct {
	net.Listener
	asked Address
}

// New returns a transport that has opened no socket.
func New(mode swarm.Network) *Transport {
	return &Transport{mode: mode, accepted: inbox.New[swarm.Conn](), conns: map[*conn]bool{}}
}

// Name implements swarm.Transport.
func (*Transport) Name() string { return Name }

// Contact implements swarm.Transport. Our own nodes have better ways to meet.
func (*Transport) Contact() wire.Contact { return wire.Contact{} }

// Dial implements swarm.Transport.
func (*Transport) Dial(context.Context, wire.Contact) error { return swarm.ErrNoAddress }

// Accept implements swarm.Transport.
func (t *Transport) Accept() (swarm.Conn, error) { return t.accepted.Accept() }

// Connect dials a stock peer, unless that has been done. The connection comes from Accept, and has a's text as its name.
func (t *Transport) Connect(ctx context.Context, a Address) error {
	_, err, _ := t.dials.Do(a.String(), func() (any, error) {
		if t.has(a) {
			return nil, nil
		}
		socket, err := t.mode.Dialer(nil).DialContext(ctx, "tcp", a.host)
		if op, ok := errors.AsType[*net.OpError](err); ok {
			return nil, fmt.Errorf("%s: %w", a, op.Err)
		} else if err != nil {
			return nil, err
		}
		c := &conn{socket: socket, raw: socket, address: a, dialled: true}
		if a.TLS {
			if c.socket, err = secure(ctx, socket, a); err != nil {
				return nil, err
			}
		}
		t.adopt(c)
		return nil, nil
	})
	return err
}

func (t *Transport) has(a Address) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	for c := range t.conns {
		if c.address == a {
			return true
		}
	}
	return false
}

func (t *Transport) adopt(c *conn) {
	c.t, c.ended = t, make(chan struct{})
	t.mu.Lock()
	closed := t.closed
	t.conns[c] = true
	if t.mu.Unlock(); closed {
		_ = c.Close() // the other side sees the refusal
	} else {
		t.accepted.Put(c)
	}
}

// Listen accepts stock peers at an address until Close. A second call for one address does nothing.
func (t *Transport) Listen(a Address) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, l := range t.listeners {
		if l.asked == a {
			return nil
		}
	}
	config, err := t.Certificate.config(a)
	if err != nil {
		return err
	}
	socket, err := new(net.ListenConfig).Listen(context.Background(), "tcp", a.host)
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if err != nil {
		return fmt.Errorf("listen on %s: %w; choose another address, or port 0", a, err)
	}
	socket = fair.Listener(socket, maxInbound)
	t.listeners = append(t.listeners, listener{socket, a})
	t.tasks.Go(func() {
		for {
			switch peer, err := socket.Accept(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil: // out of descriptors, for now
				time.Sleep(100 * time.Millisecond)
			default:
				c := &conn{socket: peer, raw: peer, address: Address{a.Protocol, a.TLS, peer.RemoteAddr().String()}}
				if a.TLS {
					c.socket = accepting(peer, config)
				}
				t.adopt(c)
			}
		}
	})
	return nil
}

// Listeners returns the URLs that are listened on, by protocol.
func (t *Transport) Listeners() map[string][]string {
	t.mu.Lock()
	defer t.mu.Unlock()
	urls := map[string][]string{}
	for _, l := range t.listeners {
		urls[l.asked.Protocol] = append(urls[l.asked.Protocol], Address{TLS: l.asked.TLS, host: l.Addr().String()}.String())
	}
	return urls
}

// Close implements swarm.Transport.
func (t *Transport) Close() (err error) {
	t.mu.Lock()
	listeners, conns := t.listeners, t.conns
	t.closed, t.listeners, t.conns = true, nil, map[*conn]bool{}
	t.mu.Unlock()
	for _, l := range listeners {
		err = errors.Join(err, l.Close())
	}
	for c := range conns {
		_ = c.Close() // it is over either way
	}
	t.tasks.Wait()
	t.accepted.Shut()
	return err
}
