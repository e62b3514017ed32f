package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cockroachdb/pebble/v2"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// Get implements Store.
func (d *Disk) Get(k Key) (Block, error) {
	block, err := d.checked(k)
	if err == nil {
		d.touch(k)
		return block, nil
	}
	if durable.Passing(err) {
		d.log.Warn("cannot read a stored block", "block", hashtree.Hash(k.sum).Short(), "cause", err)
	} else if !errors.Is(err, pebble.ErrNotFound) && d.db.fuse.blown() == nil {
		if block, damage := d.recheck(k); damage == nil {
			return block, nil
		} else if !errors.Is(damage, pebble.ErrNotFound) {
			d.log.Warn("a stored block is damaged and will not be served", "block", hashtree.Hash(k.sum).Short(), "cause", damage)
			if tell := d.feeds.events.Damaged; tell != nil {
				tell(k.sum)
			}
		}
	}
	return d.referenced(k)
}

// checked returns a block's stored bytes if they are right.
func (d *Disk) checked(k Key) (Block, error) {
	block, err := d.held(k)
	if err == nil && !k.verify(block.Data.B) {
		block.Data.Release()
		return Block{}, errors.New("its bytes do not match its hash")
	}
	return block, err
}

// recheck is checked for a block that seemed damaged, as one does that is being evicted. One that is only cached is forgotten.
func (d *Disk) recheck(k Key) (Block, error) {
	defer d.lock(k)()
	block, err := d.checked(k)
	if e, failed := d.entry(k); err != nil && failed == nil && e.cached && d.change(k, e, entry{}, nil) == nil {
		return Block{}, pebble.ErrNotFound
	}
	return block, err
}

// held returns a block's stored bytes, unverified.
func (d *Disk) held(k Key) (Block, error) {
	value, closer, err := d.db.Get(indexKey(prefixBlock, k))
	if err != nil {
		return Block{}, err
	}
	defer closer.Close()
	if len(value) == 0 {
		return Block{}, errors.New("its index entry is empty")
	}
	block := Block{Encrypted: value[0]&flagEncrypted != 0}
	if value[0]&flagInFile == 0 {
		block.Data = wire.Copy(value[1:])
		return block, nil
	}
	size, _ := binary.Uvarint(value[1:])
	block.Data = wire.NewBuffer(int(min(size, hashtree.MaxBlockSize)))
	if err := durable.ReadAt(d.fs, d.files.path(k), block.Data.B, 0); err != nil {
		block.Data.Release()
		return Block{}, err
	}
	return block, nil
}

// scan returns an iterator over the keys that start with prefix.
func (d *Disk) scan(prefix []byte) (*pebble.Iterator, error) {
	return d.db.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: []byte(after(string(prefix)))})
}

func (d *Disk) referenced(k Key) (Block, error) {
	prefix := indexKey(prefixRef, k)
	it, err := d.scan(prefix)
	if err != nil {
		return Block{}, err
	}
	advance := it.First
	next := func() (Ref, bool) {
		for advance() {
			advance = it.Next
			if ref, ok := decodeRef(string(it.Key()[len(prefix):]), it.Value()); ok {
				return ref, true
			}
		}
		return Ref{}, false
	}
	block, err := follow(d.fs, k, next, func(ref Ref) {
		defer d.lock(k)()
		if now, _ := d.lookup(string(it.Key())); bytes.Equal(now, it.Value()) && !ref.holds(d.fs, k) && d.floor.reserve(len(it.Key())) == nil {
			_ = d.db.Delete(it.Key()) // if it stays, it is only tried again
		}
	})
	if failed := it.Close(); failed != nil && err != nil {
		return Block{}, fmt.Errorf("read the store's index: %w", failed)
	}
	return block, err
}

// Put implements Store.
func (d *Disk) Put(k Key, data []byte, encrypted bool) error {
	return d.withRoom(func() error { return d.put(k, data, encrypted, false) })
}

func (d *Disk) put(k Key, data []byte, encrypted, cached bool) error {
	defer d.lock(k)()
	old, err := d.entry(k)
	if err != nil {
		return err
	}
	next, same := entry{held: true, size: uint64(len(data)), inFile: len(data) > maxInline, cached: cached && (old.cached || !old.held)}, false
	if old.held { // comparing costs less than writing, and lets a damaged copy be replaced
		stored, err := d.held(k)
		same = err == nil && bytes.Equal(stored.Data.B, data)
		if stored.Data.Release(); same && next.inFile {
			d.files.touch(k) // a process that was killed may have left its name unsynced
		}
		if same && stored.Encrypted == encrypted && next == old {
			return nil
		}
	}
	if !same {
		if err := d.floor.reserve(len(data) + rowCost); err != nil {
			return err
		}
	}
	value := wire.NewBuffer(1 + min(len(data), maxInline))
	defer value.Release()
	value.B = append(value.B[:0], 0)
	if encrypted {
		value.B[0] |= flagEncrypted
	}
	if !next.inFile {
		return d.change(k, old, next, append(value.B, data...))
	}
	if !same {
		if err := d.files.write(k, data); err != nil {
			return fmt.Errorf("store a block: %w", err)
		}
	}
	value.B[0] |= flagInFile
	return d.change(k, old, next, binary.AppendUvarint(value.B, next.size))
}

func (d *Disk) set(key, value []byte) error {
	if err := d.floor.reserve(len(key) + len(value)); err != nil {
		return err
	}
	return d.db.Set(key, value)
}

// Refer implements Store.
func (d *Disk) Refer(k Key, ref Ref) error {
	return d.withRoom(func() error {
		defer d.lock(k)()
		return d.set(append(indexKey(prefixRef, k), ref.Path...), ref.encode())
	})
}
