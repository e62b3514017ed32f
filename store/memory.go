package store

import (
	"bytes"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/wire"
)

type memory struct {
	files vfs.FS

	mu     sync.Mutex
	blocks map[Key]memoryBlock
	refs   map[Key][]Ref // by path
	pins   map[Key]Pin
}

type memoryBlock struct {
	data      []byte
	encrypted bool
}

// NewMemory returns a store that lasts as long as the process. It reads
// referenced files through files, starts no goroutine, and answers as the
// store on disk does.
func NewMemory(files vfs.FS) Store {
	return &memory{files: files, blocks: map[Key]memoryBlock{}, refs: map[Key][]Ref{}, pins: map[Key]Pin{}}
}

func (m *memory) Get(k Key) (Block, error) {
	m.mu.Lock()
	b, held := m.blocks[k]
	refs := slices.Clone(m.refs[k])
	m.mu.Unlock()
	if held && k.verify(b.data) {
		return Block{wire.Copy(b.data), b.encrypted}, nil
	}
	next := func() (ref Ref, ok bool) {
		if len(refs) > 0 {
			ref, refs, ok = refs[0], refs[1:], true
		}
		return ref, ok
	}
	return follow(m.files, k, next, func(stale Ref) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.refs[k] = slices.DeleteFunc(m.refs[k], func(r Ref) bool { return r == stale })
	})
}

func (m *memory) Put(k Key, data []byte, encrypted bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.blocks[k] = memoryBlock{bytes.Clone(data), encrypted}
	return nil
}

func (m *memory) Refer(k Key, ref Ref) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	refs := m.refs[k]
	i, found := slices.BinarySearchFunc(refs, ref.Path, func(r Ref, path string) int { return strings.Compare(r.Path, path) })
	if found {
		refs[i] = ref
	} else {
		m.refs[k] = slices.Insert(refs, i, ref)
	}
	return nil
}

func (m *memory) Pin(p Pin) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pins[p.Root] = p
	return nil
}

func (m *memory) Unpin(root Key) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.pins, root)
	return nil
}

func (m *memory) Pins() ([]Pin, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.SortedFunc(maps.Values(m.pins), func(a, b Pin) int {
		return bytes.Compare(a.Root.appendTo(nil), b.Root.appendTo(nil))
	}), nil
}

func (*memory) Sync() error  { return nil }
func (*memory) Close() error { return nil }
