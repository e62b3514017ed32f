package hypercore

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

var signer = NewSigner(Seed{1})

// tree is the plainest Tree.
type tree struct {
	nodes  map[Index]Node
	heads  map[Index]Head
	head   Head
	values [][]byte
}

func newTree() *tree { return &tree{nodes: map[Index]Node{}, heads: map[Index]Head{}} }

func (t *tree) Node(i Index) (Node, bool) {
	n, ok := t.nodes[i]
	return n, ok
}

func (t *tree) HeadOf(i Index) (Head, bool) {
	h, ok := t.heads[i]
	return h, ok
}

func (t *tree) add(v Verified) {
	for _, n := range v.Nodes {
		t.nodes[n.Index] = n
	}
	for _, r := range v.Head.Roots {
		if v.Head.Length() > t.heads[r.Index].Length() {
			t.heads[r.Index] = v.Head
		}
	}
	if v.Head.Length() > t.head.Length() {
		t.head = v.Head
	}
}

func (t *tree) append(values ...[]byte) {
	roots, added := Grow(t.head.Roots, Leaves(t.head.Length(), values))
	t.values = append(t.values, values...)
	t.add(Verified{added, signer.Sign(roots)})
}

func (t *tree) send(tb rapid.TB, i Index, values [][]byte, d Digest) ([]Node, Proof) {
	blocks := i.Blocks()
	nodes, err := Subtree(Leaves(blocks.Start, values[blocks.Start:blocks.End]))
	testgen.Check(tb, err)
	proof, err := Prove(t, i, d)
	testgen.Check(tb, err)
	return nodes, proof
}

var someValues = rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 0, 5), 1, 12)

func someNode(t *rapid.T, length uint64) Index {
	start := rapid.Uint64Range(0, length-1).Draw(t, "start")
	return Widest(Range{start, length}.First(rapid.Uint64Range(1, 8).Draw(t, "width")))
}

func TestSparseCopiesProveWhatTheyHold(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		writer, sparse, third := newTree(), newTree(), newTree()
		var held []uint64
		for range rapid.IntRange(1, 8).Draw(t, "rounds") {
			writer.append(someValues.Draw(t, "values")...)
			i := someNode(t, writer.head.Length())
			nodes, proof := writer.send(t, i, writer.values, HoldsNothing)
			v, err := Verify(signer.Key(), sparse, nodes, proof)
			testgen.Check(t, err)
			sparse.add(v)
			held = append(held, i.Blocks().End-1)
		}
		for _, block := range rapid.Permutation(held).Draw(t, "order") {
			nodes, proof := sparse.send(t, LeafIndex(block), writer.values, DigestOf(third, block, third.head.Length()))
			v, err := Verify(signer.Key(), third, nodes, proof)
			testgen.Check(t, err)
			third.add(v)

		}
		for i, n := range third.nodes {
			if n != writer.nodes[i] {
				t.Fatalf("node %d is wrong", i)
			}
		}
	})
}

func TestAnyChangeIsRefused(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		writer := newTree()
		writer.append(someValues.Draw(t, "values")...)
		nodes, proof := writer.send(t, someNode(t, writer.head.Length()), writer.values, HoldsNothing)
		target := &nodes[len(nodes)-1]
		if at := rapid.IntRange(0, len(proof.Nodes)).Draw(t, "node"); at < len(proof.Nodes) {
			target = &proof.Nodes[at]
		}
		switch bit := rapid.IntRange(0, 63).Draw(t, "bit"); rapid.IntRange(0, 4).Draw(t, "change") {
		case 0:
			target.Hash[bit/2] ^= 1
		case 1:
			target.Size ^= 1 << bit
		case 2:
			target.Index ^= 1 << bit
		case 3:
			proof.Signature = nil
		case 4:
			proof.Nodes = append(proof.Nodes, *target)
		}
		if _, err := Verify(signer.Key(), newTree(), nodes, proof); !errors.Is(err, ErrBadProof) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestForkGivesEvidence(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		ours, theirs, common := newTree(), newTree(), someValues.Draw(t, "common")[1:]
		ours.append(slices.Concat(common, [][]byte{[]byte("ours")}, someValues.Draw(t, "ours")[1:])...)
		theirs.append(slices.Concat(common, [][]byte{[]byte("theirs")}, someValues.Draw(t, "theirs")[1:])...)
		block := min(ours.head.Length(), theirs.head.Length()-1)
		nodes, proof := theirs.send(t, LeafIndex(block), theirs.values, HoldsNothing)
		_, err := Verify(signer.Key(), ours, nodes, proof)
		fork, ok := errors.AsType[*Fork](err)
		if !ok || fork.Ours.Head.Hash() != ours.head.Hash() || fork.Theirs.Head.Hash() != theirs.head.Hash() ||
			fork.Ours.Node.Index != fork.Theirs.Node.Index || fork.Ours.Node.Hash == fork.Theirs.Node.Hash {
			t.Fatalf("got %v", err)
		}
	})
}

func TestSeek(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		feed, offset := newTree(), uint64(0)
		feed.append(someValues.Draw(t, "values")...)
		for block, value := range feed.values {
			for i := range value {
				if n, within, ok := Seek(feed, feed.head, offset); !ok || n.Index != LeafIndex(uint64(block)) || within != uint64(i) {
					t.Fatalf("byte %d: got node %d, at %d", offset, n.Index, within)
				}
				offset++
			}
		}
		if _, _, ok := Seek(feed, feed.head, offset); ok {
			t.Fatal("found a byte past the end")
		}
	})
}

func TestSetAgreesWithBooleans(t *testing.T) {
	const n = 24
	someRange := rapid.Custom(func(t *rapid.T) Range {
		return Range{rapid.Uint64Range(0, n).Draw(t, "start"), rapid.Uint64Range(0, n).Draw(t, "end")}
	})
	where := func(in func(uint64) bool) (s Set) {
		for b := range uint64(n) {
			if in(b) && b > 0 && in(b-1) {
				s[len(s)-1].End++
			} else if in(b) {
				s = append(s, One(b))
			}
		}
		return s
	}
	first := func(s Set) Range { return append(s, Range{})[0] }
	same := func(a, b Range) bool { return a == b || a.Empty() && b.Empty() }
	testgen.Property(t, func(t *rapid.T) {
		var s Set
		for range 12 {
			r, other := someRange.Draw(t, "range"), SetOf(rapid.SliceOfN(someRange, 0, 3).Draw(t, "other")...)
			in := where(func(b uint64) bool { return r.Has(b) && s.Has(b) })
			out := where(func(b uint64) bool { return r.Has(b) && !s.Has(b) })
			if !slices.Equal(s.Within(r), in) || !same(s.Next(r), first(in)) || !same(s.Gap(r), first(out)) ||
				!slices.Equal(s.Minus(other), where(func(b uint64) bool { return s.Has(b) && !other.Has(b) })) {
				t.Fatalf("%v with %v and %v", s, r, other)
			}
			want := where(func(b uint64) bool {
				return slices.ContainsFunc(other, func(o Range) bool { return r.Has(b) && o.Has(b) }) || slices.ContainsFunc(s, func(o Range) bool { return !r.Has(b) && o.Has(b) })
			})
			if s.Replace(r, other.Within(r)); !slices.Equal(s, want) {
				t.Fatalf("got %v; want %v", s, want)
			}
		}
	})
}
