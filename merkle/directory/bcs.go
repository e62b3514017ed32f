package directory

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/peer/peer/internal/fault"
)

// In BCS a number is eight little-endian bytes, a count is a minimal ULEB128, and a structure is its
// fields in order. Every string of bytes has a count in front, even a hash, a key or a signature.

func appendNumber(b []byte, n uint64) []byte { return binary.LittleEndian.AppendUint64(b, n) }

func appendCount(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

func appendBytes[T ~string | ~[]byte](b []byte, data T) []byte {
	return append(appendCount(b, len(data)), data...)
}

func appendOwners(b []byte, owners Owners) []byte {
	b = appendCount(b, len(owners))
	for _, k := range owners {
		b = appendBytes(b, k[:])
	}
	return b
}

// reader decodes BCS. After a failure it returns zeros. What it returns shares memory with its input.
type reader struct {
	rest    []byte
	err     error
	trusted bool // keys are known to be points, which costs more to check than all the rest
}

func (r *reader) fail(err error) {
	if r.err == nil && err != nil {
		r.rest, r.err = nil, err
	}
}

var errTruncated = errors.New("it ends early")

func (r *reader) number() (n uint64) {
	if len(r.rest) < 8 {
		r.fail(errTruncated)
		return 0
	}
	n, r.rest = binary.LittleEndian.Uint64(r.rest), r.rest[8:]
	return n
}

// count is never more than the bytes that are left.
func (r *reader) count() int {
	n, size := binary.Uvarint(r.rest)
	switch {
	case size <= 0 || n > uint64(len(r.rest)-size):
		r.fail(errTruncated)
	case size > 1 && r.rest[size-1] == 0:
		r.fail(errors.New("a count is padded"))
	default:
		r.rest = r.rest[size:]
		return int(n)
	}
	return 0
}

func (r *reader) bytes() (b []byte) {
	if n := r.count(); n > 0 {
		b, r.rest = r.rest[:n:n], r.rest[n:]
	}
	return b
}

func (r *reader) text() string {
	b := r.bytes()
	if !utf8.Valid(b) {
		r.fail(errors.New("a string is not UTF-8"))
	}
	return string(b)
}

func (r *reader) exactly(to []byte) {
	b := r.bytes()
	if len(b) != len(to) {
		r.fail(fmt.Errorf("a field of %d bytes has %d", len(to), len(b)))
	}
	copy(to, b)
}

func (r *reader) key() (k PublicKey) {
	if r.exactly(k[:]); !r.trusted {
		r.fail(k.check())
	}
	return k
}

func (r *reader) owners() Owners {
	var keys []PublicKey
	for n := r.count(); n > 0 && r.err == nil; n-- {
		keys = append(keys, r.key())
	}
	return NewOwners(keys...)
}

func (r *reader) finish(what string) error {
	if len(r.rest) > 0 {
		r.fail(errors.New("bytes follow its end"))
	}
	if r.err != nil {
		return fault.Refused.Errorf("%s is malformed: %w", what, r.err)
	}
	return nil
}
