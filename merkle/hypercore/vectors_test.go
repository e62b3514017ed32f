package hypercore

import (
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

type vectorNode struct {
	Index Index
	Size  uint64
	Hash  testgen.Hex
}

func (v vectorNode) node() Node { return Node{v.Index, v.Size, Hash(v.Hash)} }

func TestFlatTreeVectors(t *testing.T) {
	vectors := testgen.Vectors[struct {
		Nodes []struct {
			Index, Parent, Sibling Index
			Depth                  int
			Offset                 uint64
			Children               []Index
			Left                   Index `json:"left_span"`
			Right                  Index `json:"right_span"`
		}
		Roots []struct {
			Length uint64
			Roots  []Index
		} `json:"full_roots"`
	}](t, "flat_tree.json")
	for _, v := range vectors.Nodes {
		i, blocks := v.Index, v.Index.Blocks()
		left, right := i.Children()
		if i.Depth() != v.Depth || i.Offset() != v.Offset || i.Parent() != v.Parent || i.Sibling() != v.Sibling || Widest(blocks) != i ||
			LeafIndex(blocks.Start) != v.Left || LeafIndex(blocks.End-1) != v.Right || v.Depth > 0 && !slices.Equal(v.Children, []Index{left, right}) {
			t.Errorf("node %+v", v)
		}
	}
	for _, v := range vectors.Roots {
		if got := Roots(v.Length); !slices.Equal(got, v.Roots) {
			t.Errorf("got %v; want %+v", got, v)
		}
	}
	if len(vectors.Nodes) == 0 || len(vectors.Roots) == 0 {
		t.Fatal("no cases")
	}
}

func TestHashVectors(t *testing.T) {
	vectors := testgen.Vectors[struct {
		Leaves  []struct{ Data, Hash testgen.Hex }
		Parents []struct {
			Left, Right vectorNode
			Parent      testgen.Hex `json:"parent_hash"`
			Tree        testgen.Hex `json:"tree_hash_of_parent"`
		} `json:"large_parents"`
		Keys []struct {
			Key       testgen.Hex
			Discovery testgen.Hex `json:"discovery_key"`
		} `json:"discovery_keys"`
	}](t, "hashes.json")
	for _, v := range vectors.Leaves {
		if Leaf(0, v.Data).Hash != Hash(v.Hash) {
			t.Errorf("leaf %x", v.Data)
		}
	}
	for _, v := range vectors.Parents {
		if p := parent(v.Right.node(), v.Left.node()); p.Hash != Hash(v.Parent) || (Head{Roots: []Node{p}}).Hash() != Hash(v.Tree) {
			t.Errorf("parent of %+v", v.Left)
		}
	}
	for _, v := range vectors.Keys {
		if Key(v.Key).Discovery() != DiscoveryKey(v.Discovery) {
			t.Errorf("discovery key of %x", v.Key)
		}
	}
	if len(vectors.Leaves)*len(vectors.Parents)*len(vectors.Keys) == 0 {
		t.Fatal("no cases")
	}
	long := testgen.Bytes("long", 0x201) // is hashed another way than those
	if Leaf(0, long).Hash != sha256.Sum256(append([]byte{0, 0, 0, 0, 0, 0, 0, 2, 1}, long...)) {
		t.Error("a long leaf")
	}
}

func TestFeedVectors(t *testing.T) {
	feeds := testgen.Vectors[struct {
		Feeds []struct {
			Name          string
			Seed, Key     testgen.Hex
			Live          bool
			Length, Bytes uint64
			Blocks        []testgen.Hex
			Nodes         []vectorNode
			Heads         []struct {
				Hash      testgen.Hex `json:"tree_hash"`
				Signature testgen.Hex
			}
		}
	}](t, "feeds.json").Feeds
	for _, v := range feeds {
		feed := newTree()
		for i, value := range v.Blocks {
			feed.append(value)
			if feed.head.Hash() != Hash(v.Heads[i].Hash) || v.Live && *NewSigner(Seed(v.Seed)).Sign(feed.head.Roots).Signature != Signature(v.Heads[i].Signature) {
				t.Errorf("%s: head %d", v.Name, i+1)
			}
		}
		key := Key(feed.head.Hash())
		if v.Live {
			key = NewSigner(Seed(v.Seed)).Key()
		}
		if key != Key(v.Key) || feed.head.Length() != v.Length || feed.head.Bytes() != v.Bytes || len(feed.nodes) != len(v.Nodes) {
			t.Errorf("%s: got %+v", v.Name, feed.head)
		}
		for _, n := range v.Nodes {
			if feed.nodes[n.Index] != n.node() {
				t.Errorf("%s: node %d", v.Name, n.Index)
			}
		}
	}
	if len(feeds) == 0 {
		t.Fatal("no cases")
	}
}

func TestDigestVectors(t *testing.T) {
	cases := testgen.Vectors[struct {
		Cases []struct {
			Length   int     `json:"sender_length"`
			Held     []Index `json:"receiver_nodes"`
			Requests []struct {
				Block  uint64
				Digest Digest
				Nodes  []Index
				Signed uint64 `json:"signed_length"`
			}
		}
	}](t, "digests.json").Cases
	for _, c := range cases {
		sender, receiver, known := newTree(), newTree(), uint64(0)
		for range c.Length {
			sender.append(nil)
		}
		for _, i := range c.Held {
			receiver.nodes[i], known = Node{Index: i}, max(known, i.Blocks().End)
		}
		for _, r := range c.Requests {
			proof, err := Prove(sender, LeafIndex(r.Block), r.Digest)
			testgen.Check(t, err)
			var nodes []Index
			for _, n := range proof.Nodes {
				nodes = append(nodes, n.Index)
			}
			if d := DigestOf(receiver, r.Block, known); d != r.Digest || !slices.Equal(nodes, r.Nodes) || (proof.Signature != nil) != (r.Signed > 0) {
				t.Errorf("holding %v of %d: got digest %d and %v; want %+v", c.Held, c.Length, d, nodes, r)
			}
		}
	}
	if len(cases) == 0 {
		t.Fatal("no cases")
	}
}
