package store

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/merkle/hypercore"
)

// Feed is this store's copy of one Hypercore feed: any of its blocks, and the
// nodes that prove them. Nothing enters it unverified, and no node is ever
// overwritten. It is safe for concurrent use.
type Feed struct {
	feeds *Feeds
	key   hypercore.Key // zero in a draft
	copy  atomic.Pointer[hypercore.Copy]
	reads atomic.Uint64 // since the cache last looked

	mu      sync.Mutex
	tree    feedTree
	signer  *hypercore.Signer
	forks   int
	evicted bool // and not leased since, so what was still on its way may rest on nodes that are gone
	damaged hypercore.Set
	awaited map[hypercore.Hash]*equals
}

// Key returns the feed's key.
func (f *Feed) Key() hypercore.Key { return f.key }

// Copy returns what the store has of the feed. It never waits.
func (f *Feed) Copy() hypercore.Copy { return *f.copy.Load() }

func (f *Feed) publish() {
	t := &f.tree
	f.copy.Store(&hypercore.Copy{Head: t.head, Held: t.held.Minus(f.damaged), Cleared: slices.Clone(t.cleared), Writable: f.signer != nil, Forks: f.forks})
}

// locked calls do with the tree. If a read failed meanwhile, it goes back to the last commit.
func (f *Feed) locked(do func() error) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.tree.failed
	if err == nil {
		err = do()
	}
	if f.tree.failed != nil {
		err = f.tree.failed
		f.rollBack()
	}
	return err
}

func (f *Feed) rollBack() {
	if f.tree.load() == nil {
		f.publish()
	}
}

// change is locked for what writes. It commits when enough has gathered.
func (f *Feed) change(do func() error) error {
	f.feeds.gate.RLock()
	defer f.feeds.gate.RUnlock()
	return f.locked(func() error {
		length := f.tree.head.Length()
		err := do()
		// A writer must not forget that it has signed more than it knew.
		if grew := f.signer != nil && f.tree.head.Length() > length; err == nil && (grew || f.tree.full()) {
			err = f.tree.commit(grew)
		}
		if f.tree.failed == nil {
			f.publish()
		}
		return err
	})
}

// View calls look with the feed's tree, which it must not keep.
func (f *Feed) View(look func(hypercore.Tree) error) error {
	return f.locked(func() error { return look(&f.tree) })
}

// Sync makes all that the feed has durable.
func (f *Feed) Sync() error {
	return f.change(func() error {
		err := f.tree.commit(true)
		f.tree.forgetClean()
		return err
	})
}

// Append adds blocks to a feed that is ours, all of them or none; or to a draft, which is of no use after a failure.
// They are durable before anyone can see them, or a crash could make the writer
// sign another history. Only the last length is signed.
func (f *Feed) Append(values ...[]byte) error {
	if len(values) == 0 {
		return nil
	}
	if slices.ContainsFunc(values, func(v []byte) bool { return len(v) > hypercore.MaxBlockSize }) {
		return fault.Refused.Errorf("a block is over the limit of %s; split it", units.Bytes(hypercore.MaxBlockSize))
	}
	leaves, draft := hypercore.Leaves(0, values), f.key == hypercore.Key{}
	return f.change(func() error {
		t := &f.tree
		if f.signer == nil && !draft {
			return fault.Refused.Errorf("the feed is static, or this home lacks its signing key; append where it was created")
		}
		for i := range leaves {
			leaves[i].Index += hypercore.LeafIndex(t.head.Length())
		}
		roots, nodes := hypercore.Grow(t.head.Roots, leaves)
		if draft {
			t.add(hypercore.Verified{Nodes: nodes, Head: hypercore.Head{Roots: roots}})
			_, err := t.store(leaves, values)
			return err
		}
		if err := t.commit(false); err != nil { // so that only this append can be rolled back
			return err
		}
		t.add(hypercore.Verified{Nodes: nodes, Head: f.signer.Sign(roots)})
		_, err := t.store(leaves, values)
		if err == nil {
			err = t.commit(true)
		}
		if err != nil {
			f.rollBack()
		}
		return err
	})
}

// Put verifies and stores the blocks under one node. If they fail, it stores
// none of them, and the error is as for hypercore.Verify. It keeps a fork's evidence.
func (f *Feed) Put(start uint64, values [][]byte, proof hypercore.Proof) error {
	leaves := hypercore.Leaves(start, values)
	subtree, err := hypercore.Subtree(leaves)
	if err != nil {
		return err
	}
	return f.change(func() error {
		v, err := f.verify(subtree, proof)
		if f.evicted {
			return nil
		} else if err != nil {
			return err
		}
		f.tree.add(v)
		stored, err := f.tree.store(leaves, values)
		f.damaged.Remove(stored)
		for _, leaf := range leaves[:stored.Len()] {
			f.adoptEquals(leaf)
		}
		return err
	})
}

// Clear gives up blocks and keeps the tree, so that the rest can still be proved. Feeds.Collect frees their space.
func (f *Feed) Clear(blocks hypercore.Range) (err error) {
	for done := false; !done && err == nil; {
		err = f.change(func() error {
			run := f.tree.held.Next(blocks).First(16 * pageWidth)
			for block := run.Start; block < run.End; block++ {
				f.tree.drop(block)
			}
			f.damaged.Remove(run)
			done = run.Empty()
			return nil
		})
	}
	return errors.Join(err, f.Sync())
}
