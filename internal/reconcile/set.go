// Package reconcile finds how two ordered sets of strings differ, at a cost that follows the difference.
//
// One side asks about spans of the order. The other answers with the items of
// a span that has few, and else with a fingerprint for each of its parts. The
// asker goes into the parts whose fingerprints are not its own. It sends only
// bounds that it was given, so it reveals no item; the answerer keeps no state.
//
// A fingerprint comes from the sum of the items' hashes, so a set can keep it for
// many spans as it changes. Whoever can add items could, with much work, craft
// some that cancel out and so hide each other. That forges nothing.
package reconcile

import (
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
)

// Span is the strings from From up to but not including To.
type Span struct{ From, To string }

// Under returns the span of the UTF-8 strings that start with a prefix.
func Under(prefix string) Span { return Span{prefix, prefix + "\xff"} }

// Empty reports whether s holds no string.
func (s Span) Empty() bool { return s.From >= s.To }

// Has reports whether s holds an item.
func (s Span) Has(item string) bool { return s.From <= item && item < s.To }

// Within returns what two spans share.
func (s Span) Within(other Span) Span { return Span{max(s.From, other.From), min(s.To, other.To)} }

// Sum stands for some items. The zero value is none.
type Sum struct {
	Count uint64
	Total [4]uint64 // of their SHA-256 hashes, modulo 2^256
}

// SumOf returns the sum of one item.
func SumOf(item []byte) Sum {
	s, h := Sum{Count: 1}, sha256.Sum256(item)
	for i := range s.Total {
		s.Total[i] = binary.LittleEndian.Uint64(h[8*i:])
	}
	return s
}

// Add counts more items.
func (s *Sum) Add(other Sum) {
	s.Count += other.Count
	for i, carry := 0, uint64(0); i < len(s.Total); i++ {
		s.Total[i], carry = bits.Add64(s.Total[i], other.Total[i], carry)
	}
}

// Remove undoes Add.
func (s *Sum) Remove(other Sum) {
	s.Count -= other.Count
	for i, borrow := 0, uint64(0); i < len(s.Total); i++ {
		s.Total[i], borrow = bits.Sub64(s.Total[i], other.Total[i], borrow)
	}
}

// AppendTo appends 40 bytes.
func (s Sum) AppendTo(dst []byte) []byte {
	for _, word := range [...]uint64{s.Count, s.Total[0], s.Total[1], s.Total[2], s.Total[3]} {
		dst = binary.LittleEndian.AppendUint64(dst, word)
	}
	return dst
}

type fingerprint [16]byte

func (s Sum) fingerprint() fingerprint {
	h := sha256.Sum256(s.AppendTo(make([]byte, 0, 40)))
	return fingerprint(h[:])
}

// Set is strings in bytewise order. It may change between calls.
type Set interface {
	Sum(Span) (Sum, error)
	// Each visits the items of a span in order, but for the first few, until visit returns false.
	Each(span Span, skip uint64, visit func(item string) bool) error
}

// Mask is spans that are in order and do not overlap.
type Mask []Span

// Within returns the part of m that lies in a span.
func (m Mask) Within(span Span) (parts Mask) {
	for _, each := range m {
		if part := each.Within(span); !part.Empty() {
			parts = append(parts, part)
		}
	}
	return parts
}

// Of returns the items of a set that m has. Nothing that it gives depends on the others.
func (m Mask) Of(set Set) Set { return masked{set, m} }

type masked struct {
	set  Set
	mask Mask
}

func (m masked) Sum(span Span) (all Sum, _ error) {
	for _, part := range m.mask.Within(span) {
		sum, err := m.set.Sum(part)
		if err != nil {
			return Sum{}, err
		}
		all.Add(sum)
	}
	return all, nil
}

func (m masked) Each(span Span, skip uint64, visit func(string) bool) error {
	parts, more := m.mask.Within(span), true
	for i := 0; i < len(parts) && more; i++ {
		if skip > 0 && i < len(parts)-1 {
			if sum, err := m.set.Sum(parts[i]); err != nil {
				return err
			} else if sum.Count <= skip {
				skip -= sum.Count
				continue
			}
		}
		if err := m.set.Each(parts[i], skip, func(item string) bool {
			more = visit(item)
			return more
		}); err != nil {
			return err
		}
		skip = 0
	}
	return nil
}
