package relay

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"github.com/coder/websocket"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
)

// Protocol names the channels on which one of our nodes is a client of another's relay.
const Protocol = "nostr"

// conn carries whole messages. Any number may write while one reads. A context that ends during a call ends the conn.
type conn interface {
	read(context.Context) ([]byte, error)
	write(context.Context, []byte) error
	close()
}

// send gives up on another side that does not read.
func send(ctx context.Context, c conn, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, ioTimeout)
	defer cancel()
	return c.write(ctx, data)
}

type socket struct{ ws *websocket.Conn }

func (s socket) read(ctx context.Context) ([]byte, error) {
	_, data, err := s.ws.Read(ctx)
	return data, err
}

func (s socket) write(ctx context.Context, data []byte) error {
	return s.ws.Write(ctx, websocket.MessageText, data)
}

func (s socket) close() { _ = s.ws.CloseNow() } // nothing is owed to the other side

type channel struct {
	ch      swarm.Channel
	sending sync.Mutex
}

func (c *channel) read(ctx context.Context) ([]byte, error) {
	defer context.AfterFunc(ctx, c.close)()
	msg, err := c.ch.Receive()
	if err != nil {
		return nil, err
	}
	defer msg.Release()
	if len(msg.B) > nostr.MaxMessageSize {
		return nil, errors.New("its message is over the limit")
	}
	return bytes.Clone(msg.B), nil
}

func (c *channel) write(ctx context.Context, data []byte) error {
	defer context.AfterFunc(ctx, c.close)()
	c.sending.Lock()
	defer c.sending.Unlock()
	return c.ch.Send([]wire.Message{{Body: data}})
}

func (c *channel) close() { _ = c.ch.Close() } // as for a socket
