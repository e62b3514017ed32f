package store

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/cockroachdb/pebble/v2"
)

// table is the ordered keys and values in which feeds are kept: Pebble, or its twin in memory.
type table interface {
	// lookup returns a value, which is the caller's, or nil.
	lookup(key string) ([]byte, error)
	// commit makes all the changes or none. It is durable, with all before it, if sync is set.
	commit(c changes, sync bool) error
	// force is commit, durably, for rows that must be written for space to be freed. It works below the floor.
	force(c changes) error
	// each visits the keys with a prefix, in order. The value is valid only during the call.
	each(prefix string, visit func(key string, value []byte) error) error
}

// changes are new values, none of them empty, by key. Nil deletes.
type changes map[string][]byte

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
	return b.Commit(&pebble.WriteOptions{Sync: sync})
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

func (m *Memory) lookup(key string) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return bytes.Clone(m.rows[key]), nil
}

func (m *Memory) commit(c changes, sync bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	set := func(key string, value []byte) {
		if m.rows[key] = value; value == nil {
			delete(m.rows, key)
		}
	}
	for key, value := range c { // in any order: each key is there once
		before := m.rows[key]
		m.undo = append(m.undo, func() { set(key, before) })
		set(key, value)
	}
	if sync {
		m.undo = nil
	}
	return nil
}

func (m *Memory) force(c changes) error { return m.commit(c, true) }

func (m *Memory) each(prefix string, visit func(key string, value []byte) error) error {
	m.mu.Lock()
	rows := maps.Clone(m.rows)
	m.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(rows)) {
		if !strings.HasPrefix(key, prefix) {
			continue
		}
		if err := visit(key, rows[key]); err != nil {
			return err
		}
	}
	return nil
}
