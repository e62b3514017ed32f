package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// table is the ordered keys and values in which all but hashtree's blocks are kept: Pebble, or its twin in memory.
type table interface {
	// lookup returns a value, which is the caller's, or nil.
	lookup(key string) ([]byte, error)
	// commit makes all the changes or none. It is durable, with all before it, if sync is set.
	commit(c changes, sync bool) error
	// force is commit, durably, for rows that must be written for space to be freed. It works below the floor.
	force(c changes) error
	// each visits the keys with a prefix, in order. The value is valid only during the call.
	each(prefix string, visit func(key string, value []byte) error) error
	// cursor moves over the keys from one up to but not including another. The caller closes it.
	cursor(from, to string) (cursor, error)
}

// cursor is the part of Pebble's iterator that its twin has too. Close returns any failure.
type cursor interface {
	First() bool
	Last() bool
	Next() bool
	SeekGE(key []byte) bool
	SeekLT(key []byte) bool
	Key() []byte
	Value() []byte
	Close() error
}

// changes are new values, none of them empty, by key. Nil deletes.
type changes map[string][]byte

// after returns the first key that is past all those with a prefix, which starts with a letter.
func after(prefix string) string {
	end := []byte(prefix)
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return string(end)
}

func (d *Disk) lookup(key string) ([]byte, error) {
	value, closer, err := d.db.Get([]byte(key))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("read the store's index: %w", err)
	}
	defer closer.Close()
	return bytes.Clone(value), nil
}

func (d *Disk) commit(c changes, sync bool) error {
	size := 0
	for key, value := range c {
		if value != nil { // deleting must work on a full disk
			size += len(key) + len(value) + 8
		}
	}
	if err := d.floor.reserve(size); err != nil && size > 0 {
		return err
	}
	return d.write(c, size, sync)
}

func (d *Disk) force(c changes) error {
	return d.write(c, 0, true)
}

func (d *Disk) write(c changes, size int, sync bool) error {
	if err := d.floor.lastResort(); err != nil {
		return err
	}
	b := d.db.NewBatchWithSize(size + 64)
	defer b.Close()            //nolint:errcheck // fails only if it is closed twice
	err := b.LogData(nil, nil) // an empty batch would not be synced
	for _, key := range slices.Sorted(maps.Keys(c)) {
		if value := c[key]; value == nil {
			err = errors.Join(err, b.Delete([]byte(key), nil))
		} else {
			err = errors.Join(err, b.Set([]byte(key), value, nil))
		}
	}
	if err != nil {
		return err
	}
	return d.db.Commit(b, sync)
}

func (d *Disk) each(prefix string, visit func(key string, value []byte) error) error {
	it, err := d.scan([]byte(prefix))
	if err != nil {
		return err
	}
	for it.First(); it.Valid() && err == nil; it.Next() {
		err = visit(string(it.Key()), it.Value())
	}
	return errors.Join(err, it.Close())
}

func (d *Disk) cursor(from, to string) (cursor, error) {
	return d.db.NewIter(&pebble.IterOptions{LowerBound: []byte(from), UpperBound: []byte(max(from, to))})
}
