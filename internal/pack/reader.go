// Package pack reads and writes MessagePack held in memory.
//
// It narrows vmihailenco/msgpack for hostile input: a length is checked
// against the bytes that remain before anything is allocated, nesting is
// bounded, types are not coerced, and byte strings are not copied.
package pack

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

// MaxDepth is how deeply arrays and maps may nest.
const MaxDepth = 32

// Type is the family of a MessagePack value.
type Type int

// The families. Other covers extensions, unused codes and the end of input.
const (
	Other Type = iota
	Nil
	Bool
	Uint
	Int
	Float
	String
	Binary
	Array
	Map
)

var typeNames = [...]string{
	"an unknown value", "nil", "a boolean", "an unsigned integer", "a signed integer",
	"a float", "a string", "a byte string", "an array", "a map",
}

// Reader decodes values one after another. After the first failure every
// method returns a zero value, and Err says what went wrong.
type Reader struct {
	data []byte
	src  bytes.Reader
	dec  *msgpack.Decoder
	err  error
}

// NewReader returns a Reader whose results alias data.
func NewReader(data []byte) *Reader {
	r := &Reader{data: data}
	r.src.Reset(data)
	r.dec = msgpack.NewDecoder(&r.src) // which adds no buffer to an io.ByteScanner
	return r
}

// Err returns the first failure.
func (r *Reader) Err() error { return r.err }

// Fail records err unless it is nil or an earlier failure stands.
func (r *Reader) Fail(err error) {
	if r.err != nil || err == nil {
		return
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the data is cut short")
	}
	r.err = err
}

// End is Err, with unread bytes counted as a failure.
func (r *Reader) End() error {
	if r.src.Len() > 0 {
		r.Fail(fmt.Errorf("%d stray bytes follow the value", r.src.Len()))
	}
	return r.err
}

// Remaining returns the number of unread bytes.
func (r *Reader) Remaining() int { return r.src.Len() }

func (r *Reader) offset() int { return len(r.data) - r.src.Len() }

// Peek returns the type of the next value.
func (r *Reader) Peek() Type {
	if r.src.Len() == 0 {
		r.Fail(io.EOF)
	}
	if r.err != nil {
		return Other
	}
	switch c := r.data[r.offset()]; {
	case c <= msgpcode.PosFixedNumHigh, c >= msgpcode.Uint8 && c <= msgpcode.Uint64:
		return Uint
	case c >= msgpcode.NegFixedNumLow, c >= msgpcode.Int8 && c <= msgpcode.Int64:
		return Int
	case msgpcode.IsString(c):
		return String
	case msgpcode.IsBin(c):
		return Binary
	case msgpcode.IsFixedMap(c), c == msgpcode.Map16, c == msgpcode.Map32:
		return Map
	case msgpcode.IsFixedArray(c), c == msgpcode.Array16, c == msgpcode.Array32:
		return Array
	case c == msgpcode.Nil:
		return Nil
	case c == msgpcode.True, c == msgpcode.False:
		return Bool
	case c == msgpcode.Float, c == msgpcode.Double:
		return Float
	}
	return Other
}

func read[T any](r *Reader, want Type, decode func() (T, error)) (v T) {
	if got := r.Peek(); r.err != nil {
		return v
	} else if got != want {
		r.Fail(fmt.Errorf("byte %d starts %s, not %s", r.offset(), typeNames[got], typeNames[want]))
		return v
	}
	v, err := decode()
	r.Fail(err)
	return v
}

// length reads a header. Every element takes a byte at least, so a count
// above the bytes that remain is a lie.
func (r *Reader) length(want Type, decode func() (int, error)) int {
	n := read(r, want, decode)
	if n < 0 || n > r.src.Len() {
		r.Fail(io.EOF)
	}
	if r.err != nil {
		return 0
	}
	return n
}

func (r *Reader) take(n int) []byte {
	start := r.offset()
	_, err := r.src.Seek(int64(n), io.SeekCurrent)
	r.Fail(err)
	return r.data[start : start+n : start+n]
}

// MapLen reads a map's header.
func (r *Reader) MapLen() int { return r.length(Map, r.dec.DecodeMapLen) }

// ArrayLen reads an array's header.
func (r *Reader) ArrayLen() int { return r.length(Array, r.dec.DecodeArrayLen) }

// Text reads a string.
func (r *Reader) Text() []byte { return r.take(r.length(String, r.dec.DecodeBytesLen)) }

// Binary reads a byte string.
func (r *Reader) Binary() []byte { return r.take(r.length(Binary, r.dec.DecodeBytesLen)) }

// Bool reads a boolean.
func (r *Reader) Bool() bool { return read(r, Bool, r.dec.DecodeBool) }

// Float reads a float of either width.
func (r *Reader) Float() float64 { return read(r, Float, r.dec.DecodeFloat64) }

// Int reads an integer in a signed form.
func (r *Reader) Int() int64 { return read(r, Int, r.dec.DecodeInt64) }

// Uint reads an integer of any width that is not negative.
func (r *Reader) Uint() uint64 {
	if r.Peek() != Int {
		return read(r, Uint, r.dec.DecodeUint64)
	}
	n := r.Int()
	if n < 0 {
		r.Fail(fmt.Errorf("%d is negative", n))
		return 0
	}
	return uint64(n)
}

// Fields reads a map with string keys. For each key, field must read or Skip the value.
func (r *Reader) Fields(field func(key []byte)) {
	for n := r.MapLen(); n > 0 && r.err == nil; n-- {
		field(r.Text())
	}
}

// Skip reads one value of any type and returns its encoding.
func (r *Reader) Skip() []byte {
	start := r.offset()
	r.skip(MaxDepth)
	return r.data[start:r.offset()]
}

func (r *Reader) skip(depth int) {
	if depth == 0 {
		r.Fail(fmt.Errorf("values nest deeper than %d", MaxDepth))
	}
	children := 0
	switch t := r.Peek(); {
	case r.err != nil:
	case t == Map:
		children = 2 * r.MapLen()
	case t == Array:
		children = r.ArrayLen()
	case t == String:
		r.Text()
	case t == Binary:
		r.Binary()
	case t == Other:
		r.take(r.length(Other, func() (int, error) {
			_, n, err := r.dec.DecodeExtHeader()
			return n, err
		}))
	default:
		r.Fail(r.dec.Skip())
	}
	for ; children > 0 && r.err == nil; children-- {
		r.skip(depth - 1)
	}
}
