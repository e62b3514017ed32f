package webrtc

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/pion/datachannel"
	pion "github.com/pion/webrtc/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hashtree"
)

type channel struct {
	label string
	raw   datachannel.ReadWriteCloserDeadliner
	out   []byte // one message, joined
	in    []byte // grows to the longest message seen
}

// onOpen calls opened when dc can be used.
func onOpen(dc *pion.DataChannel, opened func(swarm.Channel)) {
	dc.OnOpen(func() {
		if raw, err := dc.DetachWithDeadline(); err == nil { // else it has closed already
			opened(&channel{label: dc.Label(), raw: raw})
		}
	})
}

func (c *channel) Protocol() string { return c.label }
func (*channel) Stream() bool       { return false }

func (c *channel) Send(batch []wire.Message) error {
	for _, m := range batch {
		c.out = m.AppendTo(c.out[:0])
		if _, err := c.raw.Write(c.out); err != nil {
			return err
		}
	}
	return nil
}

func (c *channel) Receive() (*wire.Buffer, error) {
	if c.in == nil {
		c.in = make([]byte, 2*hashtree.FragmentSize)
	}
	for {
		n, isText, err := c.raw.ReadDataChannel(c.in)
		switch tooLong := errors.Is(err, io.ErrShortBuffer); {
		case tooLong && len(c.in) >= swarm.MaxMessageSize:
			return nil, fmt.Errorf("a message is over the limit of %d bytes", swarm.MaxMessageSize)
		case tooLong: // the message is still queued
			c.in = make([]byte, min(4*len(c.in), swarm.MaxMessageSize))
		case err != nil:
			return nil, err
		case !isText: // text is the Rust daemon's relay traffic
			return wire.Copy(c.in[:n]), nil
		}
	}
}

// Close sets deadlines too, since a data channel's own Close waits on the other side.
func (c *channel) Close() error {
	past := time.Unix(1, 0)
	return errors.Join(c.raw.Close(), c.raw.SetReadDeadline(past), c.raw.SetWriteDeadline(past))
}
