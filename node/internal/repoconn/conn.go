// Package repoconn is the byte stream of an HPPR session, on any transport, as both its ends use it.
package repoconn

import (
	"bufio"
	"io"
	"sync"

	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

const (
	bufferSize = 32 << 10
	pieceSize  = 256 << 10 // of a write, so that progress shows
)

// Meter is loop.Traffic's method.
type Meter func(name string, closed <-chan struct{}) (sent, received func(bytes int), leave func())

// Conn may have one reader and one writer at a time. Close unblocks both.
type Conn struct {
	*bufio.Reader
	Lines hppr.Lines
	Pace  *Pacer

	raw            io.ReadWriteCloser
	out            *bufio.Writer
	sent, received func(int)
	closed         chan struct{}
	close          func() error
}

// New takes over raw. Meter may be nil.
func New(raw io.ReadWriteCloser, pace *Pacer, meter Meter, name string) *Conn {
	c := &Conn{Pace: pace, raw: raw, sent: func(int) {}, received: func(int) {}, closed: make(chan struct{})}
	leave := func() {}
	if meter != nil {
		c.sent, c.received, leave = meter(name, c.closed)
	}
	c.Reader, c.out = bufio.NewReaderSize(paced{c}, bufferSize), bufio.NewWriterSize(paced{c}, bufferSize)
	c.Lines, c.close = hppr.LinesOf(c.Reader), sync.OnceValue(func() error {
		close(c.closed)
		pace.Stop()
		leave()
		return raw.Close()
	})
	return c
}

type paced struct{ *Conn }

func (p paced) moved(bytes int, meter func(int)) {
	p.Pace.Moved(bytes)
	defer p.Pace.Hold()()
	meter(bytes)
}

func (p paced) Read(b []byte) (int, error) {
	n, err := p.raw.Read(b)
	p.moved(n, p.received)
	return n, err
}

func (p paced) Write(b []byte) (done int, err error) {
	for n := 0; done < len(b) && err == nil; done += n {
		n, err = p.raw.Write(b[done:min(len(b), done+pieceSize)])
		p.moved(n, p.sent)
	}
	return done, err
}

// Queue writes one packet, in parts, and may keep some of it until Flush.
func (c *Conn) Queue(parts ...[]byte) (err error) {
	for i := 0; i < len(parts) && err == nil; i++ {
		_, err = c.out.Write(parts[i])
	}
	if ws, ok := c.raw.(*webSocket); ok && err == nil { // which has a message for each packet
		if err = c.out.Flush(); err == nil {
			err = ws.endMessage()
		}
	}
	return err
}

// Flush sends what is kept.
func (c *Conn) Flush() error { return c.out.Flush() }

// Send is Queue and Flush.
func (c *Conn) Send(parts ...[]byte) error {
	if err := c.Queue(parts...); err != nil {
		return err
	}
	return c.Flush()
}

// Frame reads the next frame, with room from grow, which may be nil.
func (c *Conn) Frame(grow func(bytes int) error) (protocol.Frame, error) {
	return protocol.ReadFrame(c.Lines, protocol.MaxData, func(size int) ([]byte, error) { return ReadData(c, size, grow) })
}

// ReadData reads so many bytes. It makes room in steps as they arrive, so a claim alone costs little, and asks grow first, if that is set.
func ReadData(r io.Reader, size int, grow func(bytes int) error) (data []byte, _ error) {
	const first, factor = 64 << 10, 8
	for len(data) < size {
		room := min(size, max(first, factor*len(data)))
		if grow != nil {
			if err := grow(room - len(data)); err != nil {
				return nil, err
			}
		}
		more := append(make([]byte, 0, room), data...)
		if _, err := io.ReadFull(r, more[len(data):room]); err != nil {
			return nil, hppr.Unexpected(err)
		}
		data = more[:room]
	}
	return data, nil
}

// EndOutput tells the other side that no more will be sent, if the transport has a way to, and reports whether it has.
func (c *Conn) EndOutput() bool {
	half, ok := c.raw.(interface{ CloseWrite() error })
	return ok && half.CloseWrite() == nil
}

// Close may be called more than once.
func (c *Conn) Close() error { return c.close() }

// Metered returns raw, counted and paced by meter.
func Metered(raw io.ReadWriteCloser, meter Meter, name string) io.ReadWriteCloser {
	c := New(raw, NewPacer(0, nil), meter, name)
	return struct {
		io.ReadWriter
		io.Closer
	}{paced{c}, c}
}
