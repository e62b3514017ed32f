package hypercore

import (
	"errors"
	"math/bits"
	"slices"
)

// Tree is the verified nodes that one machine holds.
//
// From every node, held siblings lead up to a root of some head. In a sparse
// copy that may be an older head, if nothing yet links that root to the newest.
type Tree interface {
	Node(i Index) (Node, bool)
	// HeadOf returns a head that has this root.
	HeadOf(root Index) (Head, bool)
}

// Proof ties a node to a feed's key, with the help of what the receiver holds.
type Proof struct {
	Nodes     []Node     // uncles from the bottom up, then other roots from left to right
	Signature *Signature // if it ends in the roots of a live feed
}

// errNoProof reports a tree that lacks the nodes to prove something.
var errNoProof = errors.New("the tree lacks a node of the proof")

// Digest tells a sender which nodes of a proof the receiver holds. Bit k+1 is
// the uncle k levels up. If bit 0 is set, the highest bit is instead a node on the way itself.
type Digest uint64

// The digests that mean the same for every node.
const (
	HoldsNothing Digest = 0
	holdsAll     Digest = 1
)

// DigestOf returns the digest for a block, in a tree that knows of length blocks.
func DigestOf(t Tree, block, length uint64) (d Digest) {
	holds := func(i Index) bool {
		_, ok := t.Node(i)
		return ok
	}
	i := LeafIndex(block)
	if holds(i) {
		return holdsAll
	}
	for bit := Digest(2); i.Blocks().Start > 0 || i.Blocks().End < length; bit *= 2 {
		if holds(i.Sibling()) {
			d |= bit
		}
		if i = i.Parent(); holds(i) {
			if d |= 2*bit | 1; d == 4*bit-1 {
				return holdsAll
			}
			break
		}
	}
	return d
}

// known returns the nodes that the digest names, for a proof from i.
func (d Digest) known(i Index) (nodes []Index) {
	if d == holdsAll {
		return []Index{i}
	}
	last := bits.Len64(uint64(d)) - 1
	for k := 1; k <= last && i.valid(); k, i = k+1, i.Parent() {
		if k == last && d&1 == 1 {
			return append(append(nodes, i), Roots(i.Blocks().Start)...)
		}
		if d>>k&1 == 1 {
			nodes = append(nodes, i.Sibling())
		}
	}
	return nodes
}

// Prove returns the proof of node i for a receiver with this digest.
func Prove(t Tree, i Index, d Digest) (p Proof, _ error) {
	if _, held := t.Node(i); !held {
		return p, errNoProof
	}
	known := d.known(i)
	for ; !slices.Contains(known, i); i = i.Parent() {
		if uncle, held := t.Node(i.Sibling()); held {
			if !slices.Contains(known, uncle.Index) {
				p.Nodes = append(p.Nodes, uncle)
			}
			continue
		}
		head, ok := t.HeadOf(i)
		if !ok {
			return Proof{}, errNoProof
		}
		for _, root := range head.Roots {
			if root.Index != i && !slices.Contains(known, root.Index) {
				p.Nodes = append(p.Nodes, root)
			}
		}
		p.Signature = head.Signature
		break
	}
	return p, nil
}

// Seek returns the lowest held node over a byte of the feed, and the byte's
// place in it. If that is no leaf, one of its blocks must be fetched to get further.
func Seek(t Tree, h Head, offset uint64) (n Node, within uint64, ok bool) {
	for _, n = range h.Roots {
		if ok = offset < n.Size; ok {
			break
		}
		offset -= n.Size
	}
	for ok && n.Index.Depth() > 0 {
		l, r := n.Index.Children()
		left, haveLeft := t.Node(l)
		right, haveRight := t.Node(r)
		switch {
		case haveLeft && offset < left.Size:
			n = left
		case haveLeft && haveRight:
			n, offset = right, offset-left.Size
		default:
			return n, offset, true
		}
	}
	return n, offset, ok
}
