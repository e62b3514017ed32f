package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// rowCost is what a block is charged beyond its bytes, for its rows in the index.
const rowCost = 128

// entry is what the index says of a block.
type entry struct {
	held, inFile, cached bool
	size                 uint64
}

func (e entry) fileBytes() uint64 {
	if !e.inFile {
		return 0
	}
	return e.size
}

func (e entry) cost() uint64 {
	if !e.cached {
		return 0
	}
	return e.size + rowCost
}

// ledger has the sums of all entries. It is committed with each change to them, so that opening a store counts nothing.
type ledger struct {
	mu            sync.Mutex
	files, cached atomic.Uint64
}

func (d *Disk) loadLedger() error {
	value, err := d.lookup(rowLedger)
	r := rowReader{rest: value}
	d.ledger.files.Store(r.number())
	d.ledger.cached.Store(r.number())
	return err
}

// lock gives the caller a block to itself, and returns what undoes that.
func (d *Disk) lock(k Key) (unlock func()) {
	d.stripes[k.sum[0]].Lock()
	return d.stripes[k.sum[0]].Unlock
}

func (d *Disk) entry(k Key) (entry, error) {
	value, closer, err := d.db.Get(indexKey(prefixBlock, k))
	if errors.Is(err, pebble.ErrNotFound) {
		return entry{}, nil
	} else if err != nil {
		return entry{}, fmt.Errorf("read the store's index: %w", err)
	}
	defer closer.Close()
	e := entry{held: true, size: uint64(max(len(value), 1) - 1), inFile: len(value) > 0 && value[0]&flagInFile != 0}
	if e.inFile {
		e.size, _ = binary.Uvarint(value[1:])
	}
	used, err := d.lookup(string(indexKey(prefixCached, k)))
	e.cached = used != nil
	return e, err
}

func cachedRow(cost uint64) []byte { return appendNumbers(nil, uint64(time.Now().UnixNano()), cost) }

// change replaces a block's entry, and its row if value is not nil. The caller holds the block's lock.
func (d *Disk) change(k Key, old, next entry, value []byte) (err error) {
	if err := d.floor.lastResort(); err != nil {
		return err
	}
	b := d.db.NewBatch()
	defer b.Close() //nolint:errcheck // fails only if it is closed twice
	if !next.held {
		err = b.Delete(indexKey(prefixBlock, k), nil)
	} else if value != nil {
		err = b.Set(indexKey(prefixBlock, k), value, nil)
	}
	if next.cached {
		err = errors.Join(err, b.Set(indexKey(prefixCached, k), cachedRow(next.cost()), nil))
	} else if old.cached {
		err = errors.Join(err, b.Delete(indexKey(prefixCached, k), nil))
	}
	if err == nil {
		err = d.book(b, old, next)
	}
	if err == nil && old.inFile && !next.inFile {
		if err = d.fs.Remove(d.files.path(k)); errors.Is(err, os.ErrNotExist) {
			return nil
		}
	}
	return err
}

// book commits a batch, with the ledger if that changes.
func (d *Disk) book(b *pebble.Batch, old, next entry) error {
	if old.fileBytes() == next.fileBytes() && old.cost() == next.cost() {
		return d.db.Commit(b, false)
	}
	l := &d.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	files, cached := max(l.files.Load(), old.fileBytes())-old.fileBytes()+next.fileBytes(), max(l.cached.Load(), old.cost())-old.cost()+next.cost()
	err := b.Set([]byte(rowLedger), appendNumbers(nil, files, cached), nil)
	if err == nil {
		err = d.db.Commit(b, false)
	}
	if err == nil {
		l.files.Store(files)
		l.cached.Store(cached)
	}
	return err
}

// touch records a use of a block, if it is cached. A failure only has it evicted early.
func (d *Disk) touch(k Key) {
	row := indexKey(prefixCached, k)
	if value, _ := d.lookup(string(row)); value != nil {
		defer d.lock(k)()
		if e, err := d.entry(k); err == nil && e.cached {
			_ = d.set(row, cachedRow(e.cost()))
		}
	}
}

// Usage is how much a store holds, in bytes.
type Usage struct {
	Disk   uint64 // that its files take
	Cached uint64 // that count against the quota, with feeds as of the last Trim
}

// Usage reads nothing but the sizes of packs.
func (d *Disk) Usage() Usage {
	m := d.db.Metrics() // its own total counts logs that are kept for reuse
	u := Usage{Disk: d.ledger.files.Load() + d.packets.fileBytes() + m.WAL.Size + m.Table.Local.LiveSize, Cached: d.cached()}
	numbers, _ := d.feeds.packs.list() // what cannot be listed is not counted
	for _, number := range numbers {
		size, _ := d.feeds.packs.size(number)
		u.Disk += size
	}
	return u
}
