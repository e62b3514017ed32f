package store

import (
	"errors"
	"fmt"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hypercore"
)

func blockOf(leaf hypercore.Node) uint64 { return uint64(leaf.Index) / 2 }

func inPack(leaf hypercore.Node) bool { return leaf.Size >= hypercore.MinSharedSize }

// placeOf returns where any feed has stored the block with this leaf.
func (t *feedTree) placeOf(leaf hypercore.Node) (place, bool) {
	value := t.lookup(placeRow(leaf.Hash))
	if value == nil {
		return place{}, false
	}
	r := rowReader{rest: value}
	at := r.place()
	return at, r.err == nil && at.size == leaf.Size
}

// uses returns how many of the feed's blocks have this leaf's content.
func (t *feedTree) uses(leaf hypercore.Node) uint64 {
	return (&rowReader{rest: t.lookup(t.id.usesRow(leaf.Hash))}).number()
}

func (t *feedTree) setUses(leaf hypercore.Node, n uint64) {
	if n == 0 {
		t.set(t.id.usesRow(leaf.Hash), nil)
	} else {
		t.set(t.id.usesRow(leaf.Hash), appendNumbers(nil, n))
	}
}

// store keeps the values of consecutive leaves, which the tree has.
func (t *feedTree) store(leaves []hypercore.Node, values [][]byte) (stored hypercore.Range, err error) {
	small := 0
	for _, leaf := range leaves {
		if !inPack(leaf) {
			small += int(leaf.Size)
		}
	}
	copies := make([]byte, 0, small)
	stored = hypercore.Range{Start: blockOf(leaves[0]), End: blockOf(leaves[0])}
	for i, leaf := range leaves {
		if inPack(leaf) {
			if err = t.storeLarge(leaf, values[i]); err != nil {
				break
			}
		} else {
			p, slot := t.edit(leaf.Index)
			copies = append(copies, values[i]...)
			p.values[slot/2], p.inline = copies[len(copies)-len(values[i]):], p.inline|1<<(slot/2)
		}
		if stored.End++; !t.held.Has(blockOf(leaf)) {
			t.heldBytes += leaf.Size
		}
	}
	t.hold(stored)
	return stored, err
}

func (t *feedTree) hold(blocks hypercore.Range) {
	t.held.Add(blocks)
	t.cleared.Remove(blocks)
	t.changed = true
}

// storeLarge writes a block unless the store has it. Reading costs less than writing, and lets a damaged copy be replaced.
func (t *feedTree) storeLarge(leaf hypercore.Node, value []byte) error {
	at, known := t.placeOf(leaf)
	var uses uint64
	if known {
		old := wire.NewBuffer(len(value))
		uses, known = t.uses(leaf), t.feeds.packs.read(at, old.B) == nil
		old.Release()
	}
	if !known {
		at, err := t.feeds.packs.write(value)
		if err != nil {
			return err
		}
		t.set(placeRow(leaf.Hash), at.encode())
		t.unsynced += len(value)
	}
	if !t.held.Has(blockOf(leaf)) {
		t.setUses(leaf, uses+1)
	}
	return nil
}

// drop gives up one block that is held.
func (t *feedTree) drop(block uint64) {
	leaf, _ := t.Node(hypercore.LeafIndex(block))
	if t.heldBytes -= min(t.heldBytes, leaf.Size); inPack(leaf) {
		t.setUses(leaf, max(t.uses(leaf), 1)-1)
	} else {
		p, slot := t.edit(leaf.Index)
		p.values[slot/2], p.inline = nil, p.inline&^(1<<(slot/2))
	}
	t.held.Remove(hypercore.One(block))
	t.cleared.Add(hypercore.One(block))
}

// maxRead is the most blocks in one Read.
const maxRead = 8 << 10

// located is a held block that has yet to be read and checked.
type located struct {
	leaf  hypercore.Node
	value []byte // if it is small
	at    place
}

// locate finds held blocks from the start of r, until they have limit bytes.
func (t *feedTree) locate(r hypercore.Range, limit int) (blocks []located, total int) {
	r = r.First(maxRead)
	blocks = make([]located, 0, min(r.Len(), uint64(1+limit/64)))
	for block := r.Start; block < r.End && (total < limit || block == r.Start); block++ {
		var b located
		if b.leaf, _ = t.Node(hypercore.LeafIndex(block)); inPack(b.leaf) {
			b.at, _ = t.placeOf(b.leaf) // if there is none, it is in no pack and so lost
		} else {
			id, slot := pageOf(hypercore.LeafIndex(block))
			b.value = t.page(id).values[slot/2]
		}
		blocks, total = append(blocks, b), total+int(b.leaf.Size)
	}
	return blocks, total
}

// Read returns the blocks from the start of r, as far as they are held and until
// they have limit bytes. They lie end to end in owner, which the caller releases.
//
// Each is checked against its hash or its place's checksum. One that is damaged counts as not held from
// then on, until it is fetched again or the store is opened again.
func (f *Feed) Read(r hypercore.Range, limit int) (values [][]byte, owner *wire.Buffer, err error) {
	f.reads.Add(1)
	return f.read(r, limit)
}

func (f *Feed) read(r hypercore.Range, limit int) (values [][]byte, owner *wire.Buffer, err error) {
	f.feeds.gate.RLock()
	defer f.feeds.gate.RUnlock()
	var (
		blocks []located
		total  int
	)
	if err := f.locked(func() error {
		if run := f.Copy().Held.Next(r); run.Start == r.Start {
			blocks, total = f.tree.locate(run, limit)
		}
		return nil
	}); err != nil {
		return nil, nil, err
	}
	owner = wire.NewBuffer(total)
	values, owner.B = make([][]byte, 0, len(blocks)), owner.B[:0]
	for _, b := range blocks {
		value := owner.B[len(owner.B):][:b.leaf.Size:b.leaf.Size]
		if copy(value, b.value); inPack(b.leaf) {
			err = f.feeds.packs.read(b.at, value)
		}
		if err != nil && !errors.Is(err, errLost) {
			owner.Release()
			return nil, nil, fmt.Errorf("read block %d of a feed: %w", blockOf(b.leaf), err)
		}
		if err != nil || !inPack(b.leaf) && hypercore.Leaf(blockOf(b.leaf), value) != b.leaf {
			f.feeds.log.Warn("a stored block is damaged and will not be served", "feed", f.Key().Discovery().Short(), "block", blockOf(b.leaf))
			return values, owner, f.noteDamage(blockOf(b.leaf))
		}
		values, owner.B = append(values, value), owner.B[:len(owner.B)+len(value)]
	}
	return values, owner, nil
}

func (f *Feed) noteDamage(block uint64) error {
	err := f.locked(func() error {
		f.damaged.Add(hypercore.One(block))
		f.publish()
		return nil
	})
	if tell := f.feeds.events.FeedDamaged; tell != nil {
		tell(f, block)
	}
	return err
}
