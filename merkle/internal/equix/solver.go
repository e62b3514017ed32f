package equix

import (
	"encoding/binary"
	"slices"
)

// maxSums bounds a stage, which has about as many sums as there are inputs.
const maxSums = inputs + inputs/4

// Solver is the 3 MiB in which challenges are solved, one at a time. The zero value is ready.
type Solver struct {
	batch   batch
	sums    [2][maxSums]uint64    // of the stage that is read, and the one that is written
	parents [3][maxSums][2]uint32 // of each stage's sums, in the stage before
	newest  [stageMask + 1]uint32 // of each bucket: one more than its latest sum's index
	older   [maxSums]uint32       // likewise, of the one before each sum in its bucket
}

// Solve returns the solutions of a challenge.
func (s *Solver) Solve(challenge []byte) []Solution {
	f, ok := newFunction(challenge)
	if !ok {
		return nil
	}
	for first := 0; first < inputs; first += lanes {
		s.batch.hash(f, uint64(first), (*[lanes]uint64)(s.sums[0][first:]))
	}
	return s.search()
}

// search finds the solutions among the hashes in s.sums[0].
func (s *Solver) search() (found []Solution) {
	n := s.pair(0, inputs, stageMask)
	n = s.pair(1, n, stageMask)
	for i := range s.pair(2, n, 1<<(2*stageBits)-1) {
		if solution := Solution(s.unfold(nil, 2, uint32(i))).ordered(); !slices.Contains(found, solution) {
			found = append(found, solution)
		}
	}
	return found
}

// pair adds up each two of a stage's n sums that cancel under mask, and returns how many did.
// The results lose their low bits, so that every stage has its buckets in the same place.
func (s *Solver) pair(stage, n int, mask uint64) (pairs int) {
	in, out, parents := s.sums[stage%2][:n], &s.sums[1-stage%2], &s.parents[stage]
	clear(s.newest[:])
	for i, a := range in {
		s.older[i], s.newest[a&stageMask] = s.newest[a&stageMask], uint32(i+1)
		for j := s.newest[-a&stageMask]; j != 0; j = s.older[j-1] {
			if sum := a + in[j-1]; sum&mask == 0 && pairs < maxSums {
				out[pairs], parents[pairs] = sum>>stageBits, [2]uint32{uint32(i), j - 1}
				pairs++
			}
		}
	}
	return pairs
}

// unfold appends the inputs that a sum is made of.
func (s *Solver) unfold(b []byte, stage int, i uint32) []byte {
	if stage < 0 {
		return binary.LittleEndian.AppendUint16(b, uint16(i))
	}
	parents := s.parents[stage][i]
	return s.unfold(s.unfold(b, stage-1, parents[0]), stage-1, parents[1])
}
