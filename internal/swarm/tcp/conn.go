package tcp

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// readSize is the most that one Receive returns.
const readSize = 64 << 10

// conn is both a swarm.Conn and its one swarm.Channel.
type conn struct {
	t       *Transport
	socket  net.Conn
	raw     net.Conn // under any TLS, whose own Close may wait for the peer
	address Address
	dialled bool

	in    []byte
	once  sync.Once
	ended chan struct{}
}

func (c *conn) Remote() swarm.Remote {
	addr, _ := netip.ParseAddrPort(c.socket.RemoteAddr().String())
	return swarm.Remote{Name: c.address.String(), Transport: Name, Addr: addr, Dialled: c.dialled}
}

func (*conn) Initiator() bool    { return true } // neither side has to wait for the other
func (c *conn) Protocol() string { return c.address.Protocol }
func (*conn) Stream() bool       { return true }

func (c *conn) Open(_ context.Context, protocol string) (swarm.Channel, error) {
	if protocol != c.address.Protocol {
		return nil, fmt.Errorf("%s does not speak %s", c.address, protocol)
	}
	return c, nil
}

func (c *conn) Accept() (swarm.Channel, error) {
	<-c.ended
	return nil, swarm.ErrClosed
}

func (c *conn) Send(batch []wire.Message) error {
	parts := make(net.Buffers, 0, len(batch))
	for _, m := range batch {
		for _, part := range [...][]byte{m.Head, m.Body, m.Tail} {
			if len(part) > 0 {
				parts = append(parts, part)
			}
		}
	}
	if c.address.TLS { // else each part would be a record
		parts = net.Buffers{bytes.Join(parts, nil)}
	}
	_, err := parts.WriteTo(c.socket)
	return err
}

func (c *conn) Receive() (*wire.Buffer, error) {
	if c.in == nil {
		c.in = make([]byte, readSize)
	}
	n, err := c.socket.Read(c.in)
	if err != nil {
		return nil, err
	}
	return wire.Copy(c.in[:n]), nil
}

func (c *conn) Close() (err error) {
	c.once.Do(func() {
		c.t.mu.Lock()
		delete(c.t.conns, c)
		c.t.mu.Unlock()
		close(c.ended)
		err = c.raw.Close()
	})
	return err
}
