package repoconn

import (
	"context"
	"errors"
	"io"
	"sync"

	"github.com/coder/websocket"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// webSocket reads binary messages as one stream.
type webSocket struct {
	conn *websocket.Conn
	in   io.Reader
	out  io.WriteCloser
}

// OverWebSocket takes over c.
func OverWebSocket(c *websocket.Conn) io.ReadWriteCloser {
	c.SetReadLimit(-1) // a message is never held whole
	return &webSocket{conn: c}
}

func (w *webSocket) Read(b []byte) (n int, err error) {
	for n == 0 && err == nil {
		if w.in == nil {
			switch kind, in, err := w.conn.Reader(context.Background()); {
			case websocket.CloseStatus(err) >= 0:
				return 0, io.EOF
			case err != nil:
				return 0, err
			case kind != websocket.MessageBinary:
				return 0, errors.New("a WebSocket message is text, and not binary")
			default:
				w.in = in
			}
		}
		if n, err = w.in.Read(b); err == io.EOF {
			w.in, err = nil, nil
		}
	}
	return n, err
}

func (w *webSocket) Write(b []byte) (_ int, err error) {
	if w.out == nil {
		if w.out, err = w.conn.Writer(context.Background(), websocket.MessageBinary); err != nil {
			return 0, err
		}
	}
	return w.out.Write(b)
}

func (w *webSocket) endMessage() (err error) {
	if w.out != nil {
		err, w.out = w.out.Close(), nil
	}
	return err
}

// CloseWrite ends both directions, which is all that WebSocket offers, but only once the other side has read what was sent.
func (w *webSocket) CloseWrite() error { return w.conn.Close(websocket.StatusNormalClosure, "") }
func (w *webSocket) Close() error      { return w.conn.CloseNow() }

// On a channel each message starts with one of these. Closing a channel may lose what is under way, so the end is a message too.
const (
	markData = iota
	markEnd

	messagePiece = 60 << 10
)

type channel struct {
	swarm.Channel
	in   *wire.Buffer
	rest []byte
	end  bool
}

// OverChannel takes over a channel between two of our nodes.
func OverChannel(ch swarm.Channel) io.ReadWriteCloser { return &channel{Channel: ch} }

func (c *channel) Read(b []byte) (n int, err error) {
	for len(c.rest) == 0 {
		c.in.Release()
		if c.in = nil; c.end {
			return 0, io.EOF
		} else if c.in, err = c.Receive(); err != nil {
			return 0, err
		}
		if c.end = len(c.in.B) == 0 || c.in.B[0] != markData; !c.end {
			c.rest = c.in.B[1:]
		}
	}
	n = copy(b, c.rest)
	c.rest = c.rest[n:]
	return n, nil
}

func (c *channel) Write(b []byte) (int, error) {
	piece := messagePiece
	if c.Stream() {
		piece = pieceSize
	}
	var batch []wire.Message
	for at := 0; at < len(b); at += piece {
		batch = append(batch, wire.Message{Head: []byte{markData}, Body: b[at:min(len(b), at+piece)]})
	}
	if err := c.Send(batch); err != nil {
		return 0, err
	}
	return len(b), nil
}

func (c *channel) CloseWrite() error { return c.Send([]wire.Message{{Head: []byte{markEnd}}}) }

type joined struct {
	*io.PipeReader
	io.WriteCloser
	close func() error
}

func (j joined) Close() error      { return j.close() }
func (j joined) CloseWrite() error { return j.WriteCloser.Close() }

// Tunnel returns a stream to whatever run does with its input and output. The stream ends with run's error, and Close ends run.
func Tunnel(ctx context.Context, run func(ctx context.Context, in io.Reader, out io.Writer) error) io.ReadWriteCloser {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	in, input := io.Pipe()
	output, out := io.Pipe()
	var running sync.WaitGroup
	running.Go(func() {
		err := run(ctx, in, out)
		_, _ = in.CloseWithError(err), out.CloseWithError(err) // cannot fail
	})
	return joined{output, input, func() error {
		defer running.Wait()
		cancel()
		return errors.Join(input.Close(), output.Close())
	}}
}

// Join returns the other end of a Tunnel. Its Close unblocks a Read, which in alone may not allow.
func Join(in io.Reader, out io.Writer) io.ReadWriteCloser {
	r, w := io.Pipe()
	go func() {
		_, err := io.CopyBuffer(w, in, make([]byte, pieceSize))
		_ = w.CloseWithError(err) // cannot fail
	}()
	return struct {
		io.ReadCloser
		io.Writer
	}{r, out}
}
