package store

import (
	"encoding/binary"
	"errors"
)

func bigEndian(n uint64) string { return string(binary.BigEndian.AppendUint64(nil, n)) }

func appendNumbers(b []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

// rowReader reads a value. After a failure it returns zeros.
type rowReader struct {
	rest []byte
	err  error
}

func (r *rowReader) fail() {
	r.rest, r.err = nil, errors.New("an entry in the store's index is damaged; restore the store from a backup")
}

func (r *rowReader) number() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// bytes returns the next n, or nil.
func (r *rowReader) bytes(n uint64) (b []byte) {
	if n > uint64(len(r.rest)) {
		r.fail()
		return nil
	}
	b, r.rest = r.rest[:n:n], r.rest[n:]
	return b
}

var present = []byte{1}

// pending is changes that are being made under a lock. After a failure it reads nothing.
type pending struct {
	from    table
	changes changes
	err     error
}

// get returns a row as it will be.
func (p *pending) get(row string) (value []byte) {
	value, edited := p.changes[row]
	if !edited && p.err == nil {
		value, p.err = p.from.lookup(row)
	}
	return value
}
