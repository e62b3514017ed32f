// Package hashstore shows a store to the hashtree engine, which knows nothing of disks.
package hashstore

import (
	"errors"

	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/hashtree"
)

// Blocks implements the engine's Store.
type Blocks struct {
	Store store.Store
	// Changed, if set, hears of each read that found a shared file changed.
	Changed func(*store.ChangedError)
}

// Get implements the engine's Store.
func (b Blocks) Get(h hashtree.Hash) (engine.Block, error) {
	block, err := b.Store.Get(store.HashtreeKey(h))
	if changed, ok := errors.AsType[*store.ChangedError](err); ok {
		if b.Changed != nil {
			b.Changed(changed)
		}
		err = engine.ErrChanged
	}
	return engine.Block(block), err
}

// Put implements the engine's Store.
func (b Blocks) Put(h hashtree.Hash, block engine.Block) error {
	return b.Store.Cache(store.HashtreeKey(h), block.Data.B, block.Encrypted)
}
