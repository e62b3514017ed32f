package directory

// Serial numbers the updates that a directory has accepted, from 1. Zero is none.
type Serial uint64

// Tree is a stored tree. Its methods may be called from several goroutines.
type Tree interface {
	// Page returns what Insert last gave for a page, or nil. It will not be changed.
	Page(PageID) ([]byte, error)
	// Data returns the bytes of a leaf. It is asked only about paths that share their first 32 bits with another.
	Data(Serial) ([]byte, error)
}

// Find returns the serial of the leaf at a path, or zero.
func Find(t Tree, path Path) (Serial, error) {
	leaves, _, err := descend(t, path, func(*page, int) {})
	for _, l := range leaves {
		if l.Path == path {
			return l.Serial, nil
		}
	}
	return 0, err
}

// Prove is Find, with the proof of its answer.
func Prove(t Tree, path Path) (Serial, Proof, error) {
	proof := emptyProof()
	leaves, level, err := descend(t, path, func(pg *page, level int) {
		for i := range pageLevels {
			n := pageSlots / 2 >> i
			proof = proof.with(level+i, pg.hash(path.slot(level)&-n^n, n))
		}
	})
	for ; err == nil && len(leaves) > 0; level++ {
		if len(leaves) == 1 && leaves[0].Path == path {
			return leaves[0].Serial, proof, nil
		}
		if level == depth {
			return 0, nil, errDamaged
		}
		var sibling Hash
		sides := split(leaves, level)
		sibling, err = hashLeaves(t, sides[1-path.bit(level)], level+1)
		leaves, proof = sides[path.bit(level)], proof.with(level, sibling)
	}
	return 0, proof, err
}

// descend visits the pages along a path, and returns the leaves of the slot that it ends in, with that slot's level.
func descend(t Tree, path Path, visit func(pg *page, level int)) ([]leaf, int, error) {
	var pg page
	for level := 0; ; level += pageLevels {
		if err := pg.load(t, path, level); err != nil {
			return nil, 0, err
		}
		visit(&pg, level)
		if s := &pg[path.slot(level)]; !s.leadsOn {
			return s.appendLeaves(nil), level + pageLevels, nil
		}
	}
}

// split parts sorted leaves, which share the bits above a level, into the left and the right.
func split(leaves []leaf, level int) [2][]leaf {
	n := 0
	for n < len(leaves) && leaves[n].Path.bit(level) == 0 {
		n++
	}
	return [2][]leaf{leaves[:n], leaves[n:]}
}

// hashLeaves returns the hash of the subtree at a level that has just these leaves, which are sorted.
func hashLeaves(t Tree, leaves []leaf, level int) (Hash, error) {
	switch {
	case len(leaves) == 0:
		return Hash{}, nil
	case len(leaves) == 1:
		return leaves[0].hash(t, level)
	case level == depth:
		return Hash{}, errDamaged
	}
	sides := split(leaves, level)
	left, err := hashLeaves(t, sides[0], level+1)
	if err != nil {
		return Hash{}, err
	}
	right, err := hashLeaves(t, sides[1], level+1)
	return hashNode(left, right), err
}

func (l *leaf) hash(t Tree, level int) (_ Hash, err error) {
	if level <= stemLevel {
		return climb(l.stem, &l.Path, stemLevel, level), nil
	}
	data := l.Data
	if data == nil {
		data, err = t.Data(l.Serial)
	}
	return climb(hashData(data), &l.Path, depth, level), err
}
