package store

import (
	"slices"

	"github.com/peer/peer/merkle/hypercore"
)

// maxAwaited bounds the surveyed blocks that are remembered. Forgetting them costs only a second download.
const maxAwaited = 32 << 10

// equals are missing blocks with one content. When the first arrives, the others are held too.
type equals struct {
	first  uint64
	others []pair
}

// pair is a leaf and its sibling, if it has one, as a peer gave them.
type pair struct {
	leaf    hypercore.Node
	sibling []hypercore.Node
}

// Survey verifies the leaves under one node, and takes as held those blocks whose
// content the feed has already or, with across, any feed has. It returns those that are
// not worth fetching, since they equal another that was surveyed. Errors are as for Put.
func (f *Feed) Survey(leaves []hypercore.Node, proof hypercore.Proof, across bool) (later hypercore.Set, _ error) {
	subtree, err := hypercore.Subtree(leaves)
	if err != nil {
		return nil, err
	}
	err = f.change(func() error {
		t := &f.tree
		v, err := f.verify(subtree, proof)
		if f.evicted {
			return nil
		} else if err != nil {
			return err
		}
		pairs := pairUp(leaves, v.Nodes)
		// A proof fixes only the sum of two leaves' sizes, so they wait until one is known.
		v.Nodes = slices.DeleteFunc(v.Nodes, func(n hypercore.Node) bool {
			if n.Index.Depth() > 0 || isRoot(v.Head, n.Index) {
				return false
			}
			_, known := t.Node(n.Index.Sibling())
			return !known
		})
		t.add(v)
		for _, p := range pairs {
			if !inPack(p.leaf) || t.held.Has(blockOf(p.leaf)) {
				continue
			}
			if _, stored := t.placeOf(p.leaf); stored && (across || t.uses(p.leaf) > 0) {
				f.adopt(p)
			} else if f.await(p) {
				later.Add(hypercore.One(blockOf(p.leaf)))
			}
		}
		return nil
	})
	return later, err
}

// pairUp finds each leaf's sibling among the leaves, or for a lone one among the nodes of its proof.
func pairUp(leaves, nodes []hypercore.Node) []pair {
	pairs := make([]pair, len(leaves))
	for i, leaf := range leaves {
		if pairs[i].leaf = leaf; len(leaves) > 1 {
			pairs[i].sibling = []hypercore.Node{leaves[i^1]}
		} else if len(nodes) > 1 && nodes[1].Index == leaf.Index.Sibling() {
			pairs[i].sibling = []hypercore.Node{nodes[1]}
		}
	}
	return pairs
}

// adopt holds a block whose content is in a pack, and so whose leaf is known to be right.
func (f *Feed) adopt(p pair) {
	t, block := &f.tree, blockOf(p.leaf)
	if v, err := hypercore.Verify(f.key, t, []hypercore.Node{p.leaf}, hypercore.Proof{Nodes: p.sibling}); err == nil && !t.held.Has(block) {
		t.add(v)
		t.setUses(p.leaf, t.uses(p.leaf)+1)
		t.hold(hypercore.One(block))
		t.heldBytes += p.leaf.Size
	}
}

// await remembers a missing block, and reports whether it equals an earlier one.
func (f *Feed) await(p pair) bool {
	if f.awaited == nil || len(f.awaited) >= maxAwaited {
		f.awaited = map[hypercore.Hash]*equals{}
	}
	switch known := f.awaited[p.leaf.Hash]; {
	case known == nil:
		f.awaited[p.leaf.Hash] = &equals{first: blockOf(p.leaf)}
	case known.first != blockOf(p.leaf) && len(known.others) < maxAwaited:
		known.others = append(known.others, p)
		return true
	}
	return false
}

func (f *Feed) adoptEquals(arrived hypercore.Node) {
	if known := f.awaited[arrived.Hash]; known != nil {
		delete(f.awaited, arrived.Hash)
		for _, p := range known.others {
			if p.leaf.Size == arrived.Size && inPack(arrived) {
				f.adopt(p)
			}
		}
	}
}
