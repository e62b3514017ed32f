package reconcile

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Messages are varints and strings. A string is how many bytes it shares with the one before it, how many follow, and those.
//
//	question: a count, and for each span its bounds and 1 to have it listed or else 0
//	answer:   for each span a count of parts, and for each part its end (but for the last), and
//	          either twice its count of items and the items, or that plus 1 and a fingerprint
const (
	maxString = 4096
	maxSpans  = 64   // in a question
	maxItems  = 1024 // in an answer
	maxParts  = 16   // of a span
)

// ErrMalformed matches the refusal of a message.
var ErrMalformed = errors.New("a malformed message about sets")

type encoder struct {
	out  []byte
	last string
}

func (e *encoder) number(n uint64) { e.out = binary.AppendUvarint(e.out, n) }

func shared(a, b string) (n int) {
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

func (e *encoder) text(s string) {
	n := shared(e.last, s)
	e.number(uint64(n))
	e.number(uint64(len(s) - n))
	e.out, e.last = append(e.out, s[n:]...), s
}

// decoder gives zeros once it has failed.
type decoder struct {
	rest []byte
	last string
	err  error
}

func (d *decoder) need(ok bool, why string) {
	if !ok && d.err == nil {
		d.rest, d.err = nil, fmt.Errorf("%w: %s", ErrMalformed, why)
	}
}

func (d *decoder) number(most uint64) uint64 {
	n, size := binary.Uvarint(d.rest)
	if d.need(size > 0 && n <= most, "a number is missing or too large"); d.err != nil {
		return 0
	}
	d.rest = d.rest[size:]
	return n
}

func (d *decoder) bytes(n int) (b []byte) {
	if d.need(n <= len(d.rest), "it is cut short"); d.err == nil {
		b, d.rest = d.rest[:n], d.rest[n:]
	}
	return b
}

func (d *decoder) text() string {
	n := d.number(uint64(len(d.last)))
	d.last = d.last[:n] + string(d.bytes(int(d.number(maxString-n))))
	return d.last
}

func (d *decoder) end() error {
	d.need(len(d.rest) == 0, "it goes on after its end")
	return d.err
}
