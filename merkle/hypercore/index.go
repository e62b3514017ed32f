package hypercore

import "math/bits"

// Index numbers a node of a flat in-order tree: leaves are even, and a parent lies between its children.
type Index uint64

// LeafIndex returns the leaf of a block.
func LeafIndex(block uint64) Index { return Index(2 * block) }

// IndexOver returns the node over width blocks from first. Width is a power of two that divides first.
func IndexOver(first, width uint64) Index { return Index(2*first + width - 1) }

// Depth returns the node's height above the leaves.
func (i Index) Depth() int { return bits.TrailingZeros64(^uint64(i)) }

// Offset returns the node's place among those of its depth.
func (i Index) Offset() uint64 { return uint64(i) >> (i.Depth() + 1) }

// Sibling returns the other child of the node's parent.
func (i Index) Sibling() Index { return i ^ 2<<i.Depth() }

// Parent returns the node above.
func (i Index) Parent() Index { return (i + i.Sibling()) / 2 }

// Children returns the two nodes below one that is no leaf.
func (i Index) Children() (left, right Index) {
	half := Index(1) << i.Depth() / 2
	return i - half, i + half
}

// Blocks returns the blocks under the node.
func (i Index) Blocks() Range {
	width := uint64(1) << i.Depth()
	return Range{i.Offset() * width, (i.Offset() + 1) * width}
}

func (i Index) valid() bool { return i < 2*MaxLength-1 }

// Roots returns the roots of a feed of some length, from left to right.
func Roots(length uint64) []Index {
	roots := make([]Index, 0, bits.OnesCount64(length))
	for first := uint64(0); first < length; {
		width := uint64(1) << (bits.Len64(length-first) - 1)
		roots, first = append(roots, IndexOver(first, width)), first+width
	}
	return roots
}

// Widest returns the highest node whose blocks start where r does and lie within it. R is not empty.
func Widest(r Range) Index {
	return IndexOver(r.Start, 1<<min(bits.Len64(r.Len())-1, bits.TrailingZeros64(r.Start)))
}
