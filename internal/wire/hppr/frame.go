package hppr

import (
	"fmt"
	"strconv"

	"github.com/peer/peer/merkle/hppr"
)

// MaxData bounds the data of a command or a response. It has room for a whole packet of the largest size.
const MaxData = 34 << 20

const nullMarkline = hppr.Mark + ": 0.H3"

// Null is a packet with no hash and any headers. It is never stored.
type Null struct {
	Headers hppr.Headers
	Data    []byte
}

// Success returns the Null packet that carries a result. Its status keeps data that starts like an error from passing for one.
func Success(data []byte) Null { return Null{hppr.Headers{}.With("Status", "ok"), data} }

// Head returns all that comes before the data.
func (n Null) Head() []byte {
	head := []byte(nullMarkline + "\n")
	for _, h := range n.Headers.With("Data-Length", strconv.Itoa(len(n.Data))) {
		head = h.AppendTo(head)
	}
	return append(head, '\n')
}

// Err returns the refusal that n carries, or nil.
func (n Null) Err() error {
	status := n.Headers.Get("Status")
	switch e := ParseError(n.Data); {
	case status == "ok":
	case e != nil:
		return e
	case status == "error" || status == "fatal":
		return &Error{Internal, "the repository gave no reason", status == "fatal"}
	}
	return nil
}

// Frame is one thing on a connection: a Null packet, or else a Packet. Reading verifies nothing.
type Frame struct {
	Null   Null
	Packet *hppr.Packet
}

// Parts returns its bytes.
func (f Frame) Parts() (head, data []byte) {
	if f.Packet != nil {
		return f.Packet.Head(), f.Packet.Data
	}
	return f.Null.Head(), f.Null.Data
}

// Bytes returns them joined.
func (f Frame) Bytes() []byte {
	head, data := f.Parts()
	return append(head, data...)
}

// ReadFrame calls data for the bytes that follow the headers, once their count is known to be within limit. It fails with io.EOF if there is no frame.
func ReadFrame(next hppr.Lines, limit int, data func(size int) ([]byte, error)) (f Frame, _ error) {
	line, err := next()
	if err != nil {
		return f, err
	}
	if line != nullMarkline {
		head, err := hppr.ReadHeadAfter(line, next, limit)
		if err == nil {
			head.Data, err = data(head.Size)
		}
		return Frame{Packet: head.Packet}, hppr.Unexpected(err)
	}
	h, err := next.Header()
	for ; err == nil && h.Name != "Data-Length"; h, err = next.Header() {
		if f.Null.Headers = append(f.Null.Headers, h); len(f.Null.Headers) > hppr.MaxExtra {
			return f, fmt.Errorf("the number of headers is %w of %d", hppr.ErrTooLarge, hppr.MaxExtra)
		}
	}
	size := 0
	if err == nil {
		size, err = hppr.ParseLength(h.Value, limit)
	}
	if err == nil {
		err = next.Blank()
	}
	if err == nil {
		f.Null.Data, err = data(size)
	}
	return f, hppr.Unexpected(err)
}

// ParseFrame reads exactly one frame, whose data is part of message.
func ParseFrame(message []byte) (Frame, error) {
	f, err := ReadFrame(hppr.LinesIn(&message), MaxData, func(size int) ([]byte, error) {
		if size != len(message) {
			return nil, fmt.Errorf("it has %d bytes of data, and its Data-Length is %d", len(message), size)
		}
		return message, nil
	})
	return f, hppr.Unexpected(err)
}
