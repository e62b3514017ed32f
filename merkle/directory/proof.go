package directory

import (
	"errors"
	"math/bits"
)

// Proof is the siblings along a path, compressed: a bit for each level, set if the sibling there is zero,
// and then the other siblings, from the root down.
type Proof []byte

const bitmapSize = depth / 8

func emptyProof() Proof {
	p := make(Proof, bitmapSize, 24*len(Hash{}))
	for i := range p {
		p[i] = 0xff
	}
	return p
}

// with adds a sibling below those that the proof has.
func (p Proof) with(level int, sibling Hash) Proof {
	if sibling == (Hash{}) {
		return p
	}
	p[level/8] &^= 0x80 >> (level % 8)
	return append(p, sibling[:]...)
}

// Root returns the root of the tree that the proof describes, if it has a leaf at a path. An empty leaf is an absent key.
// A proof has one spelling: surplus siblings, and zero ones that are written out, are refused.
func (p Proof) Root(path Path, leaf []byte) (Hash, error) {
	if len(p) < bitmapSize {
		return Hash{}, errors.New("it is shorter than its bitmap")
	}
	zero, siblings, want := Path(p), p[bitmapSize:], 0
	for _, b := range zero {
		want += bits.OnesCount8(^b) * len(Hash{})
	}
	if len(siblings) != want {
		return Hash{}, errors.New("it does not have the siblings that its bitmap lists")
	}
	node := hashData(leaf)
	for level := depth - 1; level >= 0; level-- {
		var pair [2]Hash
		side := path.bit(level)
		if pair[side] = node; zero.bit(level) == 0 {
			last := len(siblings) - len(Hash{})
			if pair[1-side], siblings = Hash(siblings[last:]), siblings[:last]; pair[1-side] == (Hash{}) {
				return Hash{}, errors.New("it spells out an empty sibling")
			}
		}
		node = hashNode(pair[0], pair[1])
	}
	return node, nil
}
