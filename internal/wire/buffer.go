// Package wire holds what every protocol's codec shares: the pooled buffers
// that carry payloads from socket to disk, and the message that is sent.
// Its sub-packages turn bytes into messages and back, and do no I/O.
package wire

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

// Buffer is a byte slice with counted references. When the last is released,
// the memory is used again. A reference that is never released costs only a
// garbage collection; using one after its release is a bug.
//
// A buffer with more than one reference is read-only. A nil Buffer may be
// retained and released.
type Buffer struct {
	B    []byte
	refs atomic.Int32
	full []byte
	pool *sync.Pool
}

// Pooled capacities are a power of two plus slack, so that a full block with
// its tag or header does not take the next size up.
const (
	slack    = 128
	minClass = 7
	maxClass = 22
)

var pools [maxClass + 1]sync.Pool

// NewBuffer returns n bytes of unspecified content, with one reference.
func NewBuffer(n int) *Buffer {
	class := max(minClass, bits.Len(uint(max(n-slack, 1)-1)))
	if class > maxClass {
		return Wrap(make([]byte, n))
	}
	b, _ := pools[class].Get().(*Buffer)
	if b == nil {
		b = &Buffer{full: make([]byte, 1<<class+slack), pool: &pools[class]}
	}
	b.B = b.full[:n]
	b.refs.Store(1)
	return b
}

// Copy returns a new buffer that holds a copy of data.
func Copy(data []byte) *Buffer {
	b := NewBuffer(len(data))
	copy(b.B, data)
	return b
}

// Wrap returns a buffer over data, whose memory is never used for anything else.
func Wrap(data []byte) *Buffer {
	b := &Buffer{B: data}
	b.refs.Store(1)
	return b
}

// Retain adds a reference and returns b.
func (b *Buffer) Retain() *Buffer {
	if b != nil && b.refs.Add(1) <= 1 {
		panic("wire: buffer retained after its release")
	}
	return b
}

// Release drops a reference.
func (b *Buffer) Release() {
	if b == nil {
		return
	}
	switch refs := b.refs.Add(-1); {
	case refs < 0:
		panic("wire: buffer released twice")
	case refs == 0 && b.pool != nil:
		b.B = nil
		b.pool.Put(b)
	}
}
