// Package mem is a transport between nodes in one process, for tests.
package mem

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/framing"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/wire"
)

// Name is the transport's name.
const Name = "mem"

// Network is a set of transports that can dial each other by node id. The zero value is ready to use.
type Network struct {
	mu    sync.Mutex
	nodes map[wire.NodeID]*transport
	links map[*link]bool
}

type transport struct {
	*inbox.Inbox[swarm.Conn]
	net *Network
	id  wire.NodeID
}

// Join returns the transport of a node.
func (n *Network) Join(id wire.NodeID) swarm.Transport {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.nodes == nil {
		n.nodes, n.links = map[wire.NodeID]*transport{}, map[*link]bool{}
	}
	n.nodes[id] = &transport{inbox.New[swarm.Conn](), n, id}
	return n.nodes[id]
}

func (*transport) Name() string            { return Name }
func (t *transport) Contact() wire.Contact { return wire.Contact{ID: t.id} }

func (t *transport) Dial(_ context.Context, c wire.Contact) error {
	t.net.mu.Lock()
	other := t.net.nodes[c.ID]
	if other == nil || t.net.nodes[t.id] != t {
		t.net.mu.Unlock()
		return errors.New("no such node")
	}
	l := &link{
		net: t.net, ends: [2]*transport{t, other}, pipes: map[net.Conn]bool{},
		channels: [2]*inbox.Inbox[swarm.Channel]{inbox.New[swarm.Channel](), inbox.New[swarm.Channel]()},
	}
	t.net.links[l] = true
	t.net.mu.Unlock()
	t.Put(conn{l, 0})
	other.Put(conn{l, 1})
	return nil
}

func (t *transport) Close() error {
	t.net.mu.Lock()
	if t.net.nodes[t.id] == t {
		delete(t.net.nodes, t.id)
	}
	links := slices.Collect(maps.Keys(t.net.links))
	t.net.mu.Unlock()
	for _, l := range links {
		if slices.Contains(l.ends[:], t) {
			_ = l.Close() // cannot fail
		}
	}
	t.Shut()
	return nil
}

// link is what the two ends of a connection share. The network's lock guards it.
type link struct {
	net      *Network
	ends     [2]*transport
	channels [2]*inbox.Inbox[swarm.Channel]
	pipes    map[net.Conn]bool // nil once closed
}

func (l *link) Close() error {
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	delete(l.net.links, l)
	for pipe := range l.pipes {
		_ = pipe.Close() // cannot fail
	}
	l.pipes = nil
	l.channels[0].Shut()
	l.channels[1].Shut()
	return nil
}

type conn struct {
	*link
	side int // 0 dialled
}

func (c conn) Remote() swarm.Remote {
	id := c.ends[1-c.side].id
	return swarm.Remote{ID: id, Name: id.String(), Transport: Name}
}

func (c conn) Initiator() bool                { return c.side == 0 }
func (c conn) Accept() (swarm.Channel, error) { return c.channels[c.side].Accept() }

func (c conn) Open(_ context.Context, protocol string) (swarm.Channel, error) {
	near, far := net.Pipe()
	c.net.mu.Lock()
	open := c.pipes != nil
	if open {
		c.pipes[near] = true
	}
	c.net.mu.Unlock()
	if !open {
		return nil, swarm.ErrClosed
	}
	c.channels[1-c.side].Put(framing.New(protocol, far, far.Close))
	return framing.New(protocol, near, near.Close), nil
}
