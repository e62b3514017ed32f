package hypercore

import (
	"errors"
	"fmt"
	"slices"
)

// ErrBadProof reports data that does not belong to the feed.
var ErrBadProof = errors.New("its proof is wrong")

// Verified is what a proof adds to a tree.
type Verified struct {
	Nodes []Node // some may be held already
	Head  Head   // empty if the proof ended in a held node
}

// Subtree returns the nodes over leaves, with their common root last. It fails unless they are all the leaves of one node.
func Subtree(leaves []Node) ([]Node, error) {
	for i, n := range leaves {
		if !n.Index.valid() || n.Index != leaves[0].Index+LeafIndex(uint64(i)) || n.Index.Depth() > 0 || n.Size > MaxBytes/uint64(len(leaves)) {
			return nil, fmt.Errorf("%w: a block's number or size is impossible", ErrBadProof)
		}
	}
	roots, nodes := Grow(nil, leaves)
	if len(roots) != 1 {
		return nil, fmt.Errorf("%w: its blocks are not one subtree", ErrBadProof)
	}
	return nodes, nil
}

// Verify checks what [Subtree] returned against the key and the tree. The error
// is a *[Fork] if the proof is signed and yet contradicts the tree, and else
// matches [ErrBadProof]. It changes nothing.
func Verify(key Key, t Tree, subtree []Node, p Proof) (Verified, error) {
	v, err := climb(key, t, subtree, p)
	contradicts := func(n Node) bool {
		held, ok := t.Node(n.Index)
		return ok && held.Hash != n.Hash
	}
	if p.Signature != nil && (err != nil || slices.ContainsFunc(p.Nodes, contradicts)) { // it may hold up on its own
		if alone, failed := climb(key, received{}, subtree, p); failed == nil {
			v, err = alone, nil
		}
	}
	if err != nil {
		return Verified{}, err
	}
	for _, n := range slices.Backward(v.Nodes) {
		switch held, ok := t.Node(n.Index); {
		case ok && held.Hash != n.Hash:
			return Verified{}, forkAt(key, n.Index, t, received{v, t})
		case ok && held.Size != n.Size:
			err = fmt.Errorf("%w: node %d has another size", ErrBadProof, n.Index)
		}
	}
	if err != nil {
		return Verified{}, err
	}
	return v, nil
}

// climb goes up from a subtree until it meets a held node or a head.
func climb(key Key, t Tree, subtree []Node, p Proof) (Verified, error) {
	if slices.ContainsFunc(p.Nodes, func(n Node) bool { return !n.Index.valid() || n.Size > MaxBytes }) {
		return Verified{}, fmt.Errorf("%w: a node's number or size is impossible", ErrBadProof)
	}
	nodes, top, listed := slices.Clip(subtree), subtree[len(subtree)-1], p.Nodes
	take := func(i Index) (n Node, ok bool) {
		if len(listed) == 0 || listed[0].Index != i {
			return t.Node(i)
		}
		n, listed = listed[0], listed[1:]
		return n, true
	}
	for {
		if held, ok := t.Node(top.Index); ok {
			if held != top {
				return Verified{}, fmt.Errorf("%w: node %d is not the one that is held", ErrBadProof, top.Index)
			}
			return Verified{Nodes: nodes}, nil
		}
		sibling, ok := take(top.Index.Sibling())
		if !ok {
			break
		}
		top = parent(top, sibling)
		nodes = append(nodes, sibling, top)
	}

	length := top.Index.Blocks().End // the wire leaves the signed length to be worked out
	if len(listed) > 0 {
		length = max(length, listed[len(listed)-1].Index.Blocks().End)
	}
	head := Head{Signature: p.Signature}
	for _, i := range Roots(length) {
		root := top
		if i != top.Index {
			var ok bool
			if root, ok = take(i); !ok {
				return Verified{}, fmt.Errorf("%w: root %d is missing", ErrBadProof, i)
			}
		}
		head.Roots = append(head.Roots, root)
	}
	if len(listed) > 0 || !slices.Contains(head.Roots, top) || head.Bytes() > MaxBytes || !head.belongsTo(key) {
		return Verified{}, fmt.Errorf("%w: it does not lead to the feed's key", ErrBadProof)
	}
	return Verified{append(nodes, head.Roots...), head}, nil
}

// received is a tree with a proof's nodes laid over it.
type received struct {
	Verified
	under Tree // may be nil
}

func (r received) Node(i Index) (Node, bool) {
	if at := slices.IndexFunc(r.Nodes, func(n Node) bool { return n.Index == i }); at >= 0 {
		return r.Nodes[at], true
	}
	if r.under == nil || r.Head.Length() > 0 {
		return Node{}, false
	}
	return r.under.Node(i)
}

func (r received) HeadOf(root Index) (Head, bool) {
	if r.under == nil || r.Head.Length() > 0 {
		return r.Head, slices.ContainsFunc(r.Head.Roots, func(n Node) bool { return n.Index == root })
	}
	return r.under.HeadOf(root)
}
