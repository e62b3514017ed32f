// Package framing makes a channel of a byte stream, by putting each message's
// length before it as a varint.
package framing

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// bufferSize gathers small messages. Large ones pass it by.
const bufferSize = 32 << 10

type channel struct {
	protocol string
	r        *bufio.Reader
	w        *bufio.Writer
	close    func() error
}

// New returns a channel over stream. The close function must unblock reads and writes.
func New(protocol string, stream io.ReadWriter, closeStream func() error) swarm.Channel {
	return &channel{protocol, bufio.NewReaderSize(stream, bufferSize), bufio.NewWriterSize(stream, bufferSize), closeStream}
}

func (c *channel) Protocol() string { return c.protocol }
func (*channel) Stream() bool       { return true }
func (c *channel) Close() error     { return c.close() }

func (c *channel) Send(batch []wire.Message) error {
	var length [binary.MaxVarintLen64]byte
	for _, m := range batch {
		for _, part := range [...][]byte{binary.AppendUvarint(length[:0], uint64(m.Len())), m.Head, m.Body, m.Tail} {
			if _, err := c.w.Write(part); err != nil {
				return err
			}
		}
	}
	return c.w.Flush()
}

func (c *channel) Receive() (*wire.Buffer, error) {
	size, err := binary.ReadUvarint(c.r)
	if err != nil {
		return nil, err
	}
	if size > swarm.MaxMessageSize {
		return nil, fmt.Errorf("a message of %d bytes is over the limit of %d", size, swarm.MaxMessageSize)
	}
	msg := wire.NewBuffer(int(size))
	if _, err := io.ReadFull(c.r, msg.B); err != nil {
		msg.Release()
		return nil, err
	}
	return msg, nil
}
