package libp2p

import (
	"context"
	"net/netip"
	"strconv"
	"strings"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/framing"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/wire"
)

func protocolID(name string) protocol.ID { return protocol.ID("/peer/" + name + "/1") }

// protocolName returns the name in one of our protocol ids, or "".
func protocolName(id protocol.ID) string {
	name := strings.TrimSuffix(strings.TrimPrefix(string(id), "/peer/"), "/1")
	if protocolID(name) != id {
		return ""
	}
	return name
}

type conn struct {
	network.Conn
	id        wire.NodeID
	initiator bool
	channels  *inbox.Inbox[swarm.Channel]
}

// adopt returns the wrapper of raw, and announces it if it is new. A libp2p
// connection becomes ours when we dial it or it opens one of our streams.
func (t *Transport) adopt(raw network.Conn, initiator bool) (*conn, error) {
	id, err := wire.ParseNodeID(raw.RemotePeer().String())
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	c, known := t.conns[raw]
	if !known {
		c = &conn{raw, id, initiator, inbox.New[swarm.Channel]()}
		t.conns[raw] = c
		t.host.ConnManager().Protect(raw.RemotePeer(), raw.ID()) // the swarm has its own limit
	}
	t.mu.Unlock()
	if raw.IsClosed() { // its notification may have come before it was in the map
		t.disconnected(nil, raw)
		return nil, swarm.ErrClosed
	}
	if !known {
		t.accepted.Put(c)
	}
	return c, nil
}

func (t *Transport) disconnected(_ network.Network, raw network.Conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c := t.conns[raw]; c != nil {
		c.channels.Shut()
		delete(t.conns, raw)
		t.host.ConnManager().Unprotect(raw.RemotePeer(), raw.ID())
	}
}

func (t *Transport) handle(s network.Stream) {
	c, err := t.adopt(s.Conn(), false)
	if err != nil {
		_ = s.Reset() // the other side sees the refusal
		return
	}
	c.channels.Put(framing.New(protocolName(s.Protocol()), s, s.Reset))
}

func (c *conn) Remote() swarm.Remote {
	a := c.RemoteMultiaddr()
	r := swarm.Remote{ID: c.id, Name: c.id.String(), Transport: Name, Relayed: isCircuit(a)}
	if !r.Relayed && len(a) > 1 {
		port, _ := strconv.ParseUint(a[1].Value(), 10, 16)
		r.Addr = netip.AddrPortFrom(ipOf(a), uint16(port))
	}
	return r
}

func (c *conn) Initiator() bool                { return c.initiator }
func (c *conn) Accept() (swarm.Channel, error) { return c.channels.Accept() }

func (c *conn) Open(ctx context.Context, name string) (swarm.Channel, error) {
	s, err := c.NewStream(network.WithAllowLimitedConn(ctx, "relayed"))
	if err != nil {
		return nil, err
	}
	if err := s.SetProtocol(protocolID(name)); err != nil {
		_ = s.Reset()
		return nil, err
	}
	// The protocol id goes out with the first read or write, which saves a round trip.
	return framing.New(name, multistream.NewMSSelect(s, protocolID(name)), s.Reset), nil
}
