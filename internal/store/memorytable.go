package store

import (
	"bytes"
	"iter"

	"github.com/RaduBerinde/btreemap"
)

func (m *Memory) lookup(key string) ([]byte, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	_, value, _ := m.rows.Get(key)
	return bytes.Clone(value), nil
}

func (m *Memory) commit(c changes, sync bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	set := func(key string, value []byte) (before []byte) {
		if value == nil {
			_, before, _ = m.rows.Delete(key)
		} else {
			_, before, _ = m.rows.ReplaceOrInsert(key, value)
		}
		return before
	}
	for key, value := range c { // in any order: each key is there once
		before := set(key, value)
		m.undo = append(m.undo, func() { set(key, before) })
	}
	if sync {
		m.undo = nil
	}
	return nil
}

func (m *Memory) force(c changes) error { return m.commit(c, true) }

func (m *Memory) each(prefix string, visit func(key string, value []byte) error) error {
	m.mu.Lock()
	rows := m.rows.Clone()
	m.mu.Unlock()
	for key, value := range rows.Ascend(btreemap.GE(prefix), btreemap.LT(after(prefix))) {
		if err := visit(key, value); err != nil {
			return err
		}
	}
	return nil
}

func (m *Memory) cursor(from, to string) (cursor, error) {
	return &memoryCursor{m: m, from: from, to: to}, nil
}

// memoryCursor sees later changes, where Pebble's does not.
type memoryCursor struct {
	m        *Memory
	from, to string
	key      string
	value    []byte
}

func (c *memoryCursor) take(rows iter.Seq2[string, []byte]) bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	for c.key, c.value = range rows {
		return true
	}
	return false
}

func (c *memoryCursor) SeekGE(key []byte) bool {
	return c.take(c.m.rows.Ascend(btreemap.GE(max(c.from, string(key))), btreemap.LT(c.to)))
}

func (c *memoryCursor) SeekLT(key []byte) bool {
	return c.take(c.m.rows.Descend(btreemap.LT(min(c.to, string(key))), btreemap.GE(c.from)))
}

func (c *memoryCursor) First() bool   { return c.SeekGE(nil) }
func (c *memoryCursor) Last() bool    { return c.SeekLT([]byte(c.to)) }
func (c *memoryCursor) Next() bool    { return c.SeekGE([]byte(c.key + "\x00")) }
func (c *memoryCursor) Key() []byte   { return []byte(c.key) }
func (c *memoryCursor) Value() []byte { return c.value }
func (*memoryCursor) Close() error    { return nil }
