package hypercore

import (
	"encoding/binary"
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/internal/pb"
	tree "github.com/peer/peer/merkle/hypercore"
)

// MaxFrameSize is the reference's limit on a frame.
const MaxFrameSize = 8 << 20

// Channel numbers one feed in one direction of a connection.
type Channel uint64

// Notices is a channel that no stock peer reaches. Our nodes send on it the
// discovery key of an Open that they cannot answer, so the other side need not wait.
const Notices Channel = 1 << 32

// KeepAlive is a frame that says nothing.
const KeepAlive = "\x00"

// AppendFrame appends a frame in the clear. An empty payload closes the channel.
func AppendFrame(dst []byte, ch Channel, payload []byte) []byte {
	return append(appendHeader(dst, ch, len(payload)), payload...)
}

const maxHeader = 2 * binary.MaxVarintLen64

func appendHeader(dst []byte, ch Channel, size int) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, uint64(protowire.SizeVarint(uint64(ch))+size)), uint64(ch))
}

// Open is the first payload of a channel.
type Open struct {
	Feed  tree.DiscoveryKey
	Nonce Nonce // of the sender's first box
}

// Encode returns the payload.
func (o Open) Encode() []byte { return pb.Append(nil, &pb.Open{Feed: o.Feed[:], Nonce: o.Nonce[:]}) }

// DecodeOpen reads what Encode writes.
func DecodeOpen(payload []byte) (o Open, _ error) {
	var m pb.Open
	if pb.Unmarshal(payload, &m) != nil || len(m.GetFeed()) != len(o.Feed) || len(m.GetNonce()) != len(o.Nonce) {
		return o, errors.New("it did not open a channel as Hypercore peers of 2016 do")
	}
	return Open{tree.DiscoveryKey(m.GetFeed()), Nonce(m.GetNonce())}, nil
}

// Frame is one frame that was received.
type Frame struct {
	Channel Channel
	Payload []byte
	Owner   *wire.Buffer // of Payload's memory
}

// Splitter cuts a stream into frames. It allocates at most half a MiB ahead of what has arrived.
type Splitter struct {
	// Limit is the largest frame. It may change at any time.
	Limit int

	length  []byte       // the part of a frame's length that has arrived
	size    int          // of the frame under way, or 0
	partial *wire.Buffer // what has arrived of it
}

// trusted is the size up to which a frame gets all its memory at once.
const trusted = 512 << 10

// Split takes the next part of the stream, and calls visit for each frame that
// it completes, except keep-alives. Visit retains the Owner if it keeps the frame.
func (s *Splitter) Split(chunk *wire.Buffer, visit func(Frame) error) (err error) {
	for data := chunk.B; len(data) > 0 && err == nil; {
		switch size := s.size; {
		case size == 0:
			err, data = s.readLength(data[0]), data[1:]
		case s.partial == nil && len(data) >= size:
			s.size = 0
			err, data = deliver(data[:size], chunk, visit), data[size:]
		default:
			if data = s.gather(data); len(s.partial.B) == size {
				whole := s.partial
				s.size, s.partial = 0, nil
				err = deliver(whole.B, whole, visit)
				whole.Release()
			}
		}
	}
	return err
}

func (s *Splitter) readLength(b byte) error {
	s.length = append(s.length, b)
	size, n := binary.Uvarint(s.length)
	if n < 0 || size > uint64(s.Limit) || len(s.length) > binary.MaxVarintLen32 {
		return fmt.Errorf("it sent a frame of over %d bytes", s.Limit)
	}
	if n > 0 {
		s.size, s.length = int(size), s.length[:0]
	}
	return nil
}

// gather adds to the frame under way, and returns what is left of data.
func (s *Splitter) gather(data []byte) []byte {
	var had []byte
	if s.partial != nil {
		had = s.partial.B
	}
	n := min(len(data), s.size-len(had))
	if len(had)+n > cap(had) {
		grown := wire.NewBuffer(min(s.size, max(trusted, 2*(len(had)+n))))
		grown.B = append(grown.B[:0], had...)
		s.partial.Release()
		s.partial = grown
	}
	s.partial.B = append(s.partial.B, data[:n]...)
	return data[n:]
}

// Pending returns the channel of the frame under way, how much of it has arrived, and its size.
func (s *Splitter) Pending() (ch Channel, arrived, size int) {
	if s.partial != nil {
		if number, n := binary.Uvarint(s.partial.B); n > 0 {
			return Channel(number), len(s.partial.B) - n, s.size - n
		}
	}
	return 0, 0, 0
}

func deliver(frame []byte, owner *wire.Buffer, visit func(Frame) error) error {
	ch, n := binary.Uvarint(frame)
	if n <= 0 {
		return errors.New("it sent a frame with no channel")
	}
	return visit(Frame{Channel(ch), frame[n:], owner})
}
