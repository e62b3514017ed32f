package hypercore

import (
	"slices"
	"sort"
)

// Range is the blocks from Start up to but not including End.
type Range struct{ Start, End uint64 }

// All is every block that a feed can have.
func All() Range { return Range{0, MaxLength} }

// One returns the range of a single block.
func One(block uint64) Range { return Range{block, block + 1} }

// Len returns the number of blocks.
func (r Range) Len() uint64 { return r.End - min(r.Start, r.End) }

// Empty reports whether there is no block.
func (r Range) Empty() bool { return r.Start >= r.End }

// Has reports whether the block is in the range.
func (r Range) Has(block uint64) bool { return r.Start <= block && block < r.End }

// Within returns the blocks that are in both ranges.
func (r Range) Within(other Range) Range {
	return Range{max(r.Start, other.Start), min(r.End, other.End)}
}

// First returns at most n blocks from the start.
func (r Range) First(n uint64) Range { return Range{r.Start, r.Start + min(n, r.Len())} }

// Set is blocks as ranges, in order, none empty and none touching another. Its
// size goes by the number of gaps and not of blocks. The zero value is empty.
type Set []Range

// SetOf returns the blocks in any of the ranges.
func SetOf(ranges ...Range) (s Set) {
	ranges = slices.Clone(ranges)
	sort.Slice(ranges, func(i, j int) bool { return ranges[i].Start < ranges[j].Start })
	for _, r := range ranges {
		s.Add(r)
	}
	return s
}

// after returns the place of the first range that ends after block.
func (s Set) after(block uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > block })
}

// Next returns the first run of the set's blocks that are in r. It is empty if there is none.
func (s Set) Next(r Range) Range {
	if i := s.after(r.Start); i < len(s) && !s[i].Within(r).Empty() {
		return s[i].Within(r)
	}
	return Range{r.End, r.End}
}

// Gap returns the first run of blocks in r that the set lacks. It is empty if there is none.
func (s Set) Gap(r Range) Range {
	i := s.after(r.Start)
	if i < len(s) && s[i].Start <= r.Start {
		r.Start, i = min(s[i].End, r.End), i+1
	}
	if i < len(s) {
		r.End = min(r.End, s[i].Start)
	}
	return r
}

// Has reports whether the block is in the set.
func (s Set) Has(block uint64) bool { return s.Covers(One(block)) }

// Covers reports whether all of r is in the set.
func (s Set) Covers(r Range) bool { return s.Gap(r).Empty() }

// Touches reports whether any of r is in the set.
func (s Set) Touches(r Range) bool { return !s.Next(r).Empty() }

// End returns the block after the last, or 0.
func (s Set) End() uint64 {
	if len(s) == 0 {
		return 0
	}
	return s[len(s)-1].End
}

// Count returns the number of blocks.
func (s Set) Count() (n uint64) {
	for _, r := range s {
		n += r.Len()
	}
	return n
}

// Within returns the set's blocks that are in r.
func (s Set) Within(r Range) (part Set) {
	for i := s.after(r.Start); i < len(s) && s[i].Start < r.End && !r.Empty(); i++ {
		part = append(part, s[i].Within(r))
	}
	return part
}

// Minus returns the blocks that are not in other.
func (s Set) Minus(other Set) (rest Set) {
	for _, r := range s {
		for gap := other.Gap(r); !gap.Empty(); gap = other.Gap(Range{gap.End, r.End}) {
			rest = append(rest, gap)
		}
	}
	return rest
}

// Add puts blocks in the set.
func (s *Set) Add(r Range) { s.Replace(r, Set{r}) }

// Remove takes blocks out of the set.
func (s *Set) Remove(r Range) { s.Replace(r, nil) }

// Replace makes with, which lies within r, the set's only blocks there.
func (s *Set) Replace(r Range, with Set) {
	if r.Empty() {
		return
	}
	old := *s
	i := sort.Search(len(old), func(i int) bool { return old[i].End >= r.Start })
	j := sort.Search(len(old), func(j int) bool { return old[j].Start > r.End })
	middle := make(Set, 0, 4)
	join := func(next Range) {
		if last := len(middle) - 1; last >= 0 && middle[last].End == next.Start {
			middle[last].End = next.End
		} else {
			middle = append(middle, next)
		}
	}
	if i < j && old[i].Start < r.Start {
		join(Range{old[i].Start, r.Start})
	}
	for _, next := range with {
		join(next)
	}
	if i < j && old[j-1].End > r.End {
		join(Range{r.End, old[j-1].End})
	}
	*s = slices.Replace(old, i, j, middle...)
}
