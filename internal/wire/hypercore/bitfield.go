package hypercore

import (
	"encoding/binary"
	"errors"

	"google.golang.org/protobuf/encoding/protowire"

	tree "github.com/peer/peer/merkle/hypercore"
)

// Bitfield is bits in the run-length encoding of npm bitfield-rle 1: a count of
// packed runs; for each, the literal bits before it and its length; and then the
// literal bits, among which each packed run has one.
//
// It is made from ranges and read into ranges, so a long run costs no memory.
type Bitfield []byte

// NewBitfield encodes which of some blocks are in a set. It goes on to the end of a byte.
func NewBitfield(s tree.Set, blocks tree.Range) Bitfield {
	var (
		packed, literals []byte
		runs, bits       uint64
		gap              uint64 // literal bits since the last packed run
		last             byte
	)
	literal := func() {
		if bits%8 == 0 {
			literals = append(literals, 0)
		}
		literals[bits/8] |= last << (7 - bits%8)
		bits++
	}
	for rest := (tree.Range{Start: blocks.Start, End: blocks.Start + (blocks.Len()+7)/8*8}); !rest.Empty(); {
		run := s.Gap(rest)
		if last = 0; run.Start > rest.Start {
			run, last = s.Next(rest), 1
		}
		n := run.Len()
		if n > 8*uint64(protowire.SizeVarint(gap)+protowire.SizeVarint(n))+1 {
			packed, runs, gap, n = binary.AppendUvarint(binary.AppendUvarint(packed, gap), n), runs+1, 0, 1
		} else {
			gap += n
		}
		for range n {
			literal()
		}
		rest.Start = run.End
	}
	for bits%8 != 0 {
		literal()
	}
	return append(append(binary.AppendUvarint(nil, runs), packed...), literals...)
}

var errBitfield = errors.New("it sent a bad bitfield")

// Blocks returns the blocks whose bits are set, counting from start, and those that
// the bitfield speaks of. After limit ranges it stops, and whole is false.
func (b Bitfield) Blocks(start uint64, limit int) (set tree.Set, covered tree.Range, whole bool, _ error) {
	packed := []byte(b)
	next := func() (v uint64, ok bool) {
		v, n := binary.Uvarint(packed)
		packed = packed[max(n, 0):]
		return v, n > 0
	}
	runs, ok := next()
	first := packed
	for i := uint64(0); ok && i < runs; i++ {
		if _, ok = next(); ok {
			_, ok = next()
		}
	}
	if !ok {
		return nil, covered, false, errBitfield
	}
	r := bitReader{literals: packed, covered: tree.Range{Start: start, End: start}, limit: limit}
	for packed = first; runs > 0; runs-- {
		gap, _ := next()
		length, _ := next()
		if gap >= r.left() {
			return nil, covered, false, errBitfield
		}
		for range gap {
			r.repeat(1)
		}
		r.repeat(length)
	}
	for r.left() > 0 && !r.full {
		r.repeat(1)
	}
	if !r.full {
		r.covered.End -= r.covered.Len() % 8
	}
	return r.set.Within(r.covered), r.covered, !r.full, nil
}

// bitReader turns literal bits into ranges.
type bitReader struct {
	literals []byte
	read     uint64
	set      tree.Set
	covered  tree.Range
	limit    int
	full     bool
}

func (r *bitReader) left() uint64 { return 8*uint64(len(r.literals)) - r.read }

// repeat takes the next literal bit, for n blocks.
func (r *bitReader) repeat(n uint64) {
	held := r.literals[r.read/8]>>(7-r.read%8)&1 == 1
	r.read++
	run := span(r.covered.End, r.covered.End+min(n, tree.MaxLength))
	switch {
	case r.full:
		return
	case !held || run.Empty():
	case len(r.set) > 0 && r.set.End() == run.Start:
		r.set[len(r.set)-1].End = run.End
	case len(r.set) < r.limit:
		r.set = append(r.set, run)
	default:
		r.full = true
		return
	}
	r.covered.End = run.End
}
