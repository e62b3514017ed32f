package store

import (
	"errors"

	"github.com/peer/peer/merkle/hypercore"
)

// maxForks is how much evidence is kept of one feed. One piece is proof enough.
const maxForks = 16

// verify is hypercore.Verify, and keeps the evidence of a fork.
func (f *Feed) verify(subtree []hypercore.Node, proof hypercore.Proof) (hypercore.Verified, error) {
	t := &f.tree
	v, err := hypercore.Verify(f.key, t, subtree, proof)
	fork, forked := errors.AsType[*hypercore.Fork](err)
	if t.failed != nil {
		return v, t.failed
	} else if !forked {
		if had := t.head.Length(); err == nil && f.signer != nil && v.Head.Length() > had {
			f.feeds.log.Warn("a peer has more of a feed that this home writes, so it is catching up", "feed", f.key.Discovery().Short(), "had", had, "length", v.Head.Length())
		}
		return v, err
	}
	f.feeds.log.Warn("a feed has forked, and this home keeps the history that it had; `peer feed info` has the evidence",
		"feed", f.key.Discovery().Short(), "cause", fork)
	hash := fork.Theirs.Head.Hash()
	if row := t.id.row(partFork + string(hash[:])); f.forks < maxForks && t.lookup(row) == nil {
		var value []byte
		for _, b := range []hypercore.Branch{fork.Ours, fork.Theirs} {
			value = appendSigned(value, append([]hypercore.Node{b.Node}, b.Proof.Nodes...), b.Proof.Signature)
		}
		t.set(row, value)
		f.forks++
		err = errors.Join(err, t.commit(true))
	}
	return v, err
}

// Forks returns the evidence of each fork that was met, checked again.
func (f *Feed) Forks() (forks []hypercore.Fork, _ error) {
	err := f.locked(func() error {
		return f.feeds.table.each(f.tree.id.row(partFork), func(_ string, value []byte) error {
			r, fork := rowReader{rest: value}, hypercore.Fork{}
			for _, b := range []*hypercore.Branch{&fork.Ours, &fork.Theirs} {
				nodes, signature := r.signed()
				var err error
				if len(nodes) > 0 {
					*b, err = hypercore.NewBranch(f.key, nodes[0], hypercore.Proof{Nodes: nodes[1:], Signature: signature})
				}
				if len(nodes) == 0 || err != nil {
					r.fail()
				}
			}
			forks = append(forks, fork)
			return r.err
		})
	})
	return forks, err
}
