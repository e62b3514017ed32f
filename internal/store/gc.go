package store

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/peer/peer/internal/fault"
)

// marks is a set of keys, by their first eight bytes. A chance match only keeps a block.
type marks map[uint64]struct{}

func (m marks) add(k Key) { m[binary.BigEndian.Uint64(k.sum[:])] = struct{}{} }

func (m marks) has(k Key) bool {
	_, found := m[binary.BigEndian.Uint64(k.sum[:])]
	return found
}

// Sweep turns the blocks that no pin or upload leads to into cached ones, and forgets references that are of
// no more use. It runs beside any other use of the store, and leaves alone what is leased.
func (d *Disk) Sweep(ctx context.Context) error {
	return errors.Join(d.sweep(ctx, false), d.Trim())
}

// GC is Sweep, after which it evicts all that is cached and not leased.
func (d *Disk) GC(ctx context.Context) (Freed, error) {
	if err := d.sweep(ctx, true); err != nil {
		return Freed{}, err
	}
	d.cache.trimming.Lock()
	defer d.cache.trimming.Unlock()
	freed, err := d.evict(func() uint64 { return math.MaxUint64 })
	if d.cache.futile.Store(false); freed.Feeds == 0 {
		err = errors.Join(err, d.feeds.Collect()) // for drafts that were never finished
	}
	if err == nil {
		err = d.packets.collect(ctx, &freed)
	}
	if err == nil && freed.Bytes > 0 && d.Room() == nil { // small blocks are in the index, which frees their space only as it is rewritten
		err = d.db.Compact(ctx, []byte{prefixBlock}, []byte{prefixCached + 1}, false)
	}
	return freed, err
}

func (d *Disk) sweep(ctx context.Context, downloadsToo bool) error {
	defer d.leases.freeze()()
	gone, err := d.allWithdrawn()
	if err != nil {
		return err
	}
	pinned, err := d.mark(ctx)
	for i := 0; i < len(gone) && err == nil; i++ {
		err = d.bury(gone[i], pinned)
	}
	if err != nil {
		return err
	}
	if err := d.each(string(prefixBlock), func(row string, _ []byte) error {
		return errors.Join(d.classify(keyOf(row), pinned), context.Cause(ctx))
	}); err != nil {
		return err
	}
	if err := d.each(string(prefixRef), func(row string, value []byte) error {
		k := keyOf(row)
		ref, _ := decodeRef(row[len(indexKey(prefixRef, k)):], value)
		if pinned.has(k) || ref.Draft != "" && !downloadsToo && (d.exists(ref.Path) || d.exists(ref.Draft)) {
			return context.Cause(ctx)
		}
		defer d.lock(k)()
		if d.leases.protect(k) {
			return nil
		}
		return d.commit(changes{row: nil}, false)
	}); err != nil {
		return err
	}
	return d.files.each(d.removeOrphan)
}

func (d *Disk) exists(path string) bool {
	_, err := d.fs.Stat(path)
	return err == nil
}

// mark refuses if a whole tree has lost a node, since the blocks below it would look unused.
func (d *Disk) mark(ctx context.Context) (marks, error) {
	pins, err := d.Pins()
	pinned := marks{}
	r := reach{Disk: d, node: func(k Key, _ bool) { pinned.add(k) }, chunk: func(k Key, _ entry) { pinned.add(k) }}
	for i := 0; i < len(pins) && err == nil; i++ {
		r.unreadable = 0
		if err = r.walk(ctx, pins[i]); err == nil && r.unreadable > 0 && !pins[i].Partial {
			err = fault.Refused.Errorf("the pinned %q is damaged, so nothing is collected; run `peer verify --repair`, or unpin it", pins[i].Name)
		}
	}
	return pinned, cmp.Or(err, d.AllUploads(ctx, func(u Upload) { pinned.add(HashtreeKey(u.Hash)) }))
}

func (d *Disk) classify(k Key, pinned marks) error {
	defer d.lock(k)()
	old, err := d.entry(k)
	next := old
	if next.cached = !pinned.has(k); err != nil || !old.held || next == old || next.cached && d.leases.protect(k) {
		return err
	}
	return d.change(k, old, next, nil)
}

// removeOrphan removes a block file that a crash has left without a row.
func (d *Disk) removeOrphan(k Key) error {
	defer d.lock(k)()
	e, err := d.entry(k)
	if err == nil && !e.held && d.exists(d.files.path(k)) {
		return d.fs.Remove(d.files.path(k))
	}
	return err
}
