// Package equix is version 1 of the Equi-X puzzle, as Tor uses it, with the HashX functions beneath it.
//
// A challenge selects a hash function. A solution is eight 16-bit inputs whose hashes sum to zero in
// their low 60 bits, with each half's sum zero in 30 and each pair's in 15. A challenge has about two.
package equix

import (
	"encoding/binary"
	"errors"
	"slices"
)

const (
	inputs    = 1 << 16
	stageBits = 15
	stageMask = 1<<stageBits - 1
	finalMask = 1<<(4*stageBits) - 1
)

// Solution is eight little-endian inputs.
type Solution [16]byte

var (
	errOrder      = errors.New("its indices are out of order")
	errChallenge  = errors.New("the challenge has no hash function")
	errPartialSum = errors.New("a partial sum is not zero")
	errFinalSum   = errors.New("its sum is not zero")
)

// Verify returns why s does not solve the challenge, or nil.
func Verify(challenge []byte, s Solution) error {
	if s.ordered() != s {
		return errOrder
	}
	f, ok := newFunction(challenge)
	if !ok {
		return errChallenge
	}
	var sums [8]uint64
	for i := range sums {
		sums[i] = f.hash(uint64(binary.LittleEndian.Uint16(s[2*i:])))[0]
	}
	for n, mask := 4, uint64(stageMask); n > 1; n, mask = n/2, mask<<stageBits|mask {
		for i := range n {
			if sums[i] = sums[2*i] + sums[2*i+1]; sums[i]&mask != 0 {
				return errPartialSum
			}
		}
	}
	if (sums[0]+sums[1])&finalMask != 0 {
		return errFinalSum
	}
	return nil
}

// ordered returns the one arrangement of s that is valid: at every split, the lesser half comes first.
func (s Solution) ordered() Solution {
	for size := 2; size < len(s); size *= 2 {
		for pair := range slices.Chunk(s[:], 2*size) {
			var left, right [8]byte
			copy(left[:], pair[:size])
			copy(right[:], pair[size:])
			if binary.LittleEndian.Uint64(left[:]) > binary.LittleEndian.Uint64(right[:]) {
				copy(pair, right[:size])
				copy(pair[size:], left[:size])
			}
		}
	}
	return s
}
