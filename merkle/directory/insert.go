package directory

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"sync"
)

// Leaf is the new content of a path.
type Leaf struct {
	Path   Path
	Serial Serial
	Data   []byte // not empty: a key is never removed
}

// Insert returns the root that a tree has with some leaves set, and the pages to write for that. It writes nothing.
// Of two leaves with one path, the greater serial counts. Unless parallel is set, it starts no goroutine.
func Insert(t Tree, leaves []Leaf, parallel bool) (Hash, map[PageID][]byte, error) {
	sorted := make([]leaf, len(leaves))
	for i, l := range leaves {
		if sorted[i].Leaf = l; len(l.Data) == 0 {
			return Hash{}, nil, errors.New("a leaf cannot be empty")
		}
	}
	in := inserter{tree: t, parallel: parallel, pages: map[PageID][]byte{}}
	var top page
	if err := top.load(t, Path{}, 0); err != nil || len(leaves) == 0 {
		return top.hash(0, pageSlots), nil, err
	}
	root, err := in.page(&top, 0, sorted)
	return root, in.pages, err
}

type inserter struct {
	tree     Tree
	parallel bool

	mu    sync.Mutex
	pages map[PageID][]byte
}

// page puts leaves, in any order, into a page at a level, and returns its new hash.
func (in *inserter) page(pg *page, level int, leaves []leaf) (Hash, error) {
	const sharedLevels, worthSharing = 2 * pageLevels, 4
	id := pageID(leaves[0].Path, level)
	if level == 0 { // the rest of the sorting is shared out
		groupBySlot(leaves)
	}
	var (
		group sync.WaitGroup
		errs  [pageSlots]error
	)
	for rest := leaves; len(rest) > 0; {
		i, n := rest[0].Path.slot(level), 1
		for n < len(rest) && rest[n].Path.slot(level) == i {
			n++
		}
		own := rest[:n:n]
		if rest = rest[n:]; in.parallel && level < sharedLevels && len(leaves) >= worthSharing<<level {
			group.Go(func() { errs[i] = in.slot(&pg[i], level+pageLevels, own) })
		} else {
			errs[i] = in.slot(&pg[i], level+pageLevels, own)
		}
	}
	group.Wait()
	encoded := pg.encode()
	in.mu.Lock()
	in.pages[id] = encoded
	in.mu.Unlock()
	return pg.hash(0, pageSlots), cmp.Or(errs[:]...)
}

// groupBySlot orders leaves by their slots in the top page.
func groupBySlot(leaves []leaf) {
	var next [pageSlots + 1]int
	for i := range leaves {
		next[leaves[i].Path.slot(0)+1]++
	}
	for i := range pageSlots {
		next[i+1] += next[i]
	}
	for _, l := range slices.Clone(leaves) {
		leaves[next[l.Path.slot(0)]] = l
		next[l.Path.slot(0)]++
	}
}

// slot puts leaves into a slot at a level. Below the top page they come sorted.
func (in *inserter) slot(s *slot, level int, leaves []leaf) (err error) {
	if level == pageLevels || len(s.leaves) > 0 {
		leaves = s.appendLeaves(leaves)
		slices.SortFunc(leaves, func(a, b leaf) int {
			return cmp.Or(bytes.Compare(a.Path[:], b.Path[:]), cmp.Compare(b.Serial, a.Serial))
		})
		leaves = slices.CompactFunc(leaves, func(a, b leaf) bool { return a.Path == b.Path })
	}
	if !s.leadsOn && len(leaves) <= slotLeaves {
		for i := range leaves {
			if l := &leaves[i]; l.Data != nil {
				l.stem = climb(hashData(l.Data), &l.Path, depth, stemLevel)
			}
		}
		s.leaves = encodeLeaves(leaves)
		s.hash, err = hashLeaves(in.tree, leaves, level)
		return err
	}
	var below page
	if s.leadsOn {
		if err := below.load(in.tree, leaves[0].Path, level); err != nil {
			return err
		}
	}
	*s = slot{leadsOn: true}
	s.hash, err = in.page(&below, level, leaves)
	return err
}
