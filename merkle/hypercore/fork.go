package hypercore

import "fmt"

// Fork is evidence that a writer signed two histories: one node with two
// hashes, each proved on its own. Anyone who has the key can check it.
type Fork struct{ Ours, Theirs Branch }

// Branch is one side of a fork.
type Branch struct {
	Node  Node
	Proof Proof
	Head  Head // that the proof ends in
}

func (f *Fork) Error() string {
	blocks := f.Ours.Node.Index.Blocks()
	return fmt.Sprintf("its writer signed two histories, of %d and %d blocks, that differ within blocks %d to %d",
		f.Ours.Head.Length(), f.Theirs.Head.Length(), blocks.Start, blocks.End-1)
}

// NewBranch checks that a proof stands on its own.
func NewBranch(key Key, n Node, p Proof) (Branch, error) {
	v, err := climb(key, received{}, []Node{n}, p)
	return Branch{n, p, v.Head}, err
}

func forkAt(key Key, i Index, ours, theirs Tree) error {
	var sides [2]Branch
	for side, t := range []Tree{ours, theirs} {
		n, _ := t.Node(i)
		p, err := Prove(t, i, HoldsNothing)
		if err == nil {
			sides[side], err = NewBranch(key, n, p)
		}
		if err != nil {
			return fmt.Errorf("%w: node %d is not the one that is held", ErrBadProof, i)
		}
	}
	return &Fork{sides[0], sides[1]}
}
