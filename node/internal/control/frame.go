// Package control carries calls to a running node over a Unix socket.
//
// A connection carries one call. The client sends a request and any input; the
// server sends output and progress, and then a result or an error. Hanging up
// cancels the call. Values travel as gob, which keeps paths that are not UTF-8
// and lets either side gain fields.
package control

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
)

// Streams are what flows during a call, with progress of type P. Each may be nil.
type Streams[P any] struct {
	In       io.Reader
	Out      io.Writer
	Progress func(P)
}

// A frame is a kind, a length of four bytes, and that many bytes.
type kind byte

const (
	kindName     kind = 'n'
	kindRequest  kind = 'q'
	kindData     kind = 'd' // from the client, an empty one ends the input
	kindProgress kind = 'p'
	kindResult   kind = 'r'
	kindError    kind = 'e'

	maxFrame     = 1 << 30 // the listing of the largest folder fits
	trustedFrame = 4 << 20 // a longer one gets memory only as its bytes arrive
)

type failure struct {
	Kind fault.Kind
	Text string
}

type conn struct {
	net.Conn
	r  *bufio.Reader
	mu sync.Mutex // for writing
}

func newConn(c net.Conn) *conn { return &conn{Conn: c, r: bufio.NewReader(c)} }

func (c *conn) send(k kind, body []byte) error {
	if len(body) > maxFrame {
		return errors.New("the message is too long for the control socket")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	frame := net.Buffers{binary.BigEndian.AppendUint32([]byte{byte(k)}, uint32(len(body))), body}
	_, err := frame.WriteTo(c.Conn)
	return err
}

func sendValue[T any](c *conn, k kind, v T) error {
	var body bytes.Buffer
	if err := gob.NewEncoder(&body).Encode(v); err != nil {
		return err
	}
	return c.send(k, body.Bytes())
}

func (c *conn) receive() (kind, *wire.Buffer, error) {
	var head [5]byte
	if _, err := io.ReadFull(c.r, head[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(head[1:])
	if size > maxFrame {
		return 0, nil, fmt.Errorf("a control frame of %d bytes is over the limit", size)
	}
	if size > trustedFrame {
		var long bytes.Buffer
		_, err := io.CopyN(&long, c.r, int64(size))
		return kind(head[0]), wire.Wrap(long.Bytes()), err
	}
	body := wire.NewBuffer(int(size))
	_, err := io.ReadFull(c.r, body.B)
	return kind(head[0]), body, err
}

func decode[T any](body []byte) (v T, err error) {
	if err := gob.NewDecoder(bytes.NewReader(body)).Decode(&v); err != nil {
		return v, fmt.Errorf("the running node is of another version (%w); restart it", err)
	}
	return v, nil
}

// Write sends data frames.
func (c *conn) Write(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if err := c.send(kindData, p); err != nil {
		return 0, err
	}
	return len(p), nil
}
