package directory

import (
	"bytes"
	"maps"
	"slices"
	"testing"

	"lukechampine.com/blake3"
	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

type memoryTree struct {
	pages map[PageID][]byte
	data  [][]byte // by serial
}

func newTree() *memoryTree { return &memoryTree{map[PageID][]byte{}, [][]byte{nil}} }

func (m *memoryTree) Page(id PageID) ([]byte, error) { return m.pages[id], nil }

func (m *memoryTree) Data(s Serial) ([]byte, error) { return m.data[s%Serial(len(m.data))], nil }

func (m *memoryTree) set(t rapid.TB, leaves ...Leaf) Hash {
	for i := range leaves {
		leaves[i].Serial, m.data = Serial(len(m.data)), append(m.data, leaves[i].Data)
	}
	root, pages, err := Insert(m, leaves, true)
	testgen.Check(t, err)
	maps.Copy(m.pages, pages)
	return root
}

// obviousRoot is the definition of the tree.
func obviousRoot(leaves map[Path][]byte, paths []Path, level int) Hash {
	if len(paths) == 0 {
		return Hash{}
	}
	if level == depth {
		return hashData(leaves[paths[0]])
	}
	var sides [2][]Path
	for _, p := range paths {
		sides[p.bit(level)] = append(sides[p.bit(level)], p)
	}
	return hashNode(obviousRoot(leaves, sides[0], level+1), obviousRoot(leaves, sides[1], level+1))
}

func TestTheTreeIsItsDefinition(t *testing.T) {
	// Paths differ in one byte, so that they crowd together at the top, around the stem and at the bottom.
	paths := rapid.Custom(func(t *rapid.T) (p Path) {
		p[rapid.SampledFrom([]int{0, 3, 4, 31}).Draw(t, "place")] = rapid.Byte().Draw(t, "byte")
		return p
	})
	testgen.Property(t, func(t *rapid.T) {
		tree, want := newTree(), map[Path][]byte{}
		var root Hash
		for _, batch := range rapid.SliceOfN(rapid.SliceOfN(paths, 0, 12), 1, 4).Draw(t, "batches") {
			var leaves []Leaf
			for i, p := range batch {
				want[p] = []byte{byte(len(tree.data) + i)}
				leaves = append(leaves, Leaf{Path: p, Data: want[p]})
			}
			root = tree.set(t, leaves...)
		}
		if root != obviousRoot(want, slices.Collect(maps.Keys(want)), 0) {
			t.Fatal("the root differs")
		}
		for _, p := range rapid.SliceOfN(paths, 3, 3).Draw(t, "asked") {
			serial, proof, err := Prove(tree, p)
			testgen.Check(t, err)
			found, err := Find(tree, p)
			testgen.Check(t, err)
			if got, err := proof.Root(p, want[p]); err != nil || got != root || found != serial || !bytes.Equal(tree.data[serial], want[p]) {
				t.Fatalf("path %x is not proved: %v", p, err)
			}
		}
	})
}

func TestKeyedHashingIsTheLibrarys(t *testing.T) {
	key := fromWords(&dataKey)
	for _, size := range []int{1, 64, 65, 1023, 1024, 1025, 40_000} {
		data, h := testgen.Bytes("leaf", size), blake3.New(32, key[:])
		if _, _ = h.Write(data); hashData(data) != Hash(h.Sum(nil)) {
			t.Errorf("%d bytes hash differently", size)
		}
	}
}

func FuzzDamagedPage(f *testing.F) {
	tree := newTree()
	tree.set(f, Leaf{Path: Path{}, Data: []byte{1}}, Leaf{Path: Path{1}, Data: []byte{2}})
	top := pageID(Path{}, 0)
	f.Add(tree.pages[top])
	f.Add(tree.pages[top][:60])
	f.Add(append([]byte{2}, make([]byte, 300)...))
	f.Add(bytes.Repeat([]byte{leadsOn}, 600))
	f.Fuzz(func(t *testing.T, page []byte) {
		tree.pages[top] = page
		_, _, _ = Insert(tree, []Leaf{{Path{2}, 3, []byte{3}}}, false) // must not panic
		if _, proof, err := Prove(tree, Path{}); err == nil {
			_, err = proof.Root(Path{}, nil)
			testgen.Check(t, err)
		}
	})
}
