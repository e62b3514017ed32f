// Package batchudp sends and receives many UDP packets in one system call.
//
// pion makes a call for each packet of 1200 bytes, which is nearly half of its
// cost. Linux can instead cut one buffer into packets on the way out and join
// them on the way in. The packets on the wire are the same, so the other side
// need not know. Elsewhere, and where the kernel refuses, they go one by one.
package batchudp

import (
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/peer/peer/internal/wire"
)

const (
	maxBatchBytes   = 60 << 10 // a batch must fit in one datagram
	maxBatchPackets = 64       // the kernel's limit
	maxQueued       = 8        // batches; writers wait beyond it
	flushPatience   = 100 * time.Millisecond
)

// Conn is a UDP socket whose two AddrPort methods, which pion prefers, work in
// batches. Once ReadFromAddrPort has been called, no other method may read.
type Conn struct {
	*net.UDPConn

	// For the one reader.
	in, oob []byte
	unread  []byte
	segment int
	from    netip.AddrPort

	mu      sync.Mutex
	changed sync.Cond
	queue   []batch
	sending bool // a goroutine is emptying the queue
	closed  bool
	singly  bool // the kernel does not take batches; only the sender touches it
}

// batch is packets for one address. All but the last have the same size.
type batch struct {
	to      netip.AddrPort
	segment int
	data    *wire.Buffer
}

func (b batch) takes(packet []byte, to netip.AddrPort) bool {
	size := len(b.data.B)
	return to == b.to && len(packet) > 0 && len(packet) <= b.segment && size%b.segment == 0 &&
		size/b.segment < maxBatchPackets && size+len(packet) <= maxBatchBytes
}

// New takes over conn.
func New(conn *net.UDPConn) *Conn {
	c := &Conn{UDPConn: conn, singly: !canSegment(conn)}
	c.changed.L = &c.mu
	return c
}

// WriteToAddrPort queues a packet. Nothing is held back to fill a batch: one
// forms only while the sender is busy. A packet that cannot be sent is lost.
func (c *Conn) WriteToAddrPort(packet []byte, to netip.AddrPort) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.queue) >= maxQueued && !c.closed {
		c.changed.Wait()
	}
	if c.closed {
		return 0, net.ErrClosed
	}
	if len(c.queue) == 0 || !c.queue[len(c.queue)-1].takes(packet, to) {
		data := wire.NewBuffer(min(maxBatchBytes, len(packet)*maxBatchPackets))
		data.B = data.B[:0]
		c.queue = append(c.queue, batch{to, len(packet), data})
	}
	last := c.queue[len(c.queue)-1].data
	if last.B = append(last.B, packet...); !c.sending {
		c.sending = true
		go c.drain()
	}
	return len(packet), nil
}

func (c *Conn) drain() {
	var taken []batch
	for {
		c.mu.Lock()
		taken, c.queue = c.queue, taken[:0]
		c.sending = len(taken) > 0
		c.changed.Broadcast()
		c.mu.Unlock()
		if len(taken) == 0 {
			return
		}
		for _, b := range taken {
			c.send(b)
			b.data.Release()
		}
	}
}

func (c *Conn) send(b batch) {
	rest := b.data.B
	if len(rest) > b.segment && !c.singly {
		_, _, err := c.WriteMsgUDPAddrPort(rest, segmentOption(b.segment), b.to)
		if c.singly = refusesSegments(err); !c.singly {
			return
		}
	}
	for first := true; first || len(rest) > 0; first = false {
		n := min(len(rest), b.segment)
		_, _ = c.WriteToUDPAddrPort(rest[:n], b.to) // the protocols above resend
		rest = rest[n:]
	}
}

// ReadFromAddrPort returns the next packet. One goroutine at a time may call it.
func (c *Conn) ReadFromAddrPort(packet []byte) (int, netip.AddrPort, error) {
	if c.in == nil {
		c.in, c.oob = make([]byte, 64<<10), make([]byte, 64)
		joinSegments(c.UDPConn)
	}
	if len(c.unread) == 0 {
		n, oobn, _, from, err := c.ReadMsgUDPAddrPort(c.in, c.oob)
		if err != nil {
			return 0, from, err
		}
		if c.unread, c.from, c.segment = c.in[:n], from, segmentSize(c.oob[:oobn]); c.segment <= 0 {
			c.segment = n
		}
	}
	next := c.unread[:min(len(c.unread), c.segment)]
	c.unread = c.unread[len(next):]
	return copy(packet, next), c.from, nil
}

// SetDeadline is for reads only. pion sets one just before it closes, and its goodbye may still be queued.
func (c *Conn) SetDeadline(t time.Time) error { return c.SetReadDeadline(t) }

// Close sends what is queued, and closes the socket.
func (c *Conn) Close() error {
	_ = c.SetWriteDeadline(time.Now().Add(flushPatience)) // fails only if it is closed already
	c.mu.Lock()
	for c.closed = true; c.sending; {
		c.changed.Wait()
	}
	c.mu.Unlock()
	return c.UDPConn.Close()
}
