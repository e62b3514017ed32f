package pack

import (
	"bytes"

	"github.com/vmihailenco/msgpack/v5"
)

// Writer encodes values in their shortest form. It writes to memory, which
// cannot fail, so its methods return no error.
type Writer struct {
	buf bytes.Buffer
	enc *msgpack.Encoder
}

// NewWriter returns a Writer with room for size bytes.
func NewWriter(size int) *Writer {
	w := new(Writer)
	w.buf.Grow(size)
	w.enc = msgpack.NewEncoder(&w.buf)
	return w
}

// Bytes returns everything written.
func (w *Writer) Bytes() []byte { return w.buf.Bytes() }

// MapLen starts a map of n pairs.
func (w *Writer) MapLen(n int) { _ = w.enc.EncodeMapLen(n) }

// ArrayLen starts an array of n values.
func (w *Writer) ArrayLen(n int) { _ = w.enc.EncodeArrayLen(n) }

// BinaryLen starts a byte string whose n bytes the caller supplies.
func (w *Writer) BinaryLen(n int) { _ = w.enc.EncodeBytesLen(n) }

// Raw writes b unchanged.
func (w *Writer) Raw(b []byte) { w.buf.Write(b) }

// Binary writes a byte string.
func (w *Writer) Binary(b []byte) {
	w.BinaryLen(len(b))
	w.Raw(b)
}

// Text writes a string. It returns w, so that a key and its value share a line.
func (w *Writer) Text(s string) *Writer {
	_ = w.enc.EncodeString(s)
	return w
}

// Nil writes nil.
func (w *Writer) Nil() { _ = w.enc.EncodeNil() }

// Bool writes a boolean.
func (w *Writer) Bool(b bool) { _ = w.enc.EncodeBool(b) }

// Uint writes an unsigned integer.
func (w *Writer) Uint(n uint64) { _ = w.enc.EncodeUint(n) }

// Int writes an integer, in an unsigned form unless it is negative.
func (w *Writer) Int(n int64) { _ = w.enc.EncodeInt(n) }

// Float writes a 64-bit float.
func (w *Writer) Float(f float64) { _ = w.enc.EncodeFloat64(f) }
