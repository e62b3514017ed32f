package store

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"unique"

	"github.com/RaduBerinde/btreemap"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/wire"
)

// Memory is a Store that lasts as long as the process. It starts no goroutine,
// and answers as the store on disk does.
type Memory struct {
	files vfs.FS

	mu      sync.Mutex
	blocks  map[Key]memoryBlock
	refs    map[Key][]Ref // by path
	pins    map[Key]Pin
	rows    *btreemap.BTreeMap[string, []byte]
	packs   vfs.FS // nil until there are feeds
	feeds   *Feeds
	packets *Packets
	forest  *Forest
	undo    []func() // of each write since the last sync
}

type memoryBlock struct {
	data      unique.Handle[string] // so that the stores of a simulation share one copy
	encrypted bool
}

// NewMemory returns an empty store that reads referenced files through files.
func NewMemory(files vfs.FS) *Memory {
	return &Memory{files: files, blocks: map[Key]memoryBlock{}, refs: map[Key][]Ref{}, pins: map[Key]Pin{}, rows: btreemap.New[string, []byte](16, strings.Compare)}
}

// Get implements Store.
func (m *Memory) Get(k Key) (Block, error) {
	m.mu.Lock()
	b, held := m.blocks[k]
	refs := slices.Clone(m.refs[k])
	m.mu.Unlock()
	if held {
		data := wire.NewBuffer(len(b.data.Value()))
		if copy(data.B, b.data.Value()); k.verify(data.B) {
			return Block{data, b.encrypted}, nil
		}
	}
	if len(refs) == 0 {
		return Block{}, ErrNotFound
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

// Put implements Store.
func (m *Memory) Put(k Key, data []byte, encrypted bool) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if _, held := m.blocks[k]; !held {
		m.undo = append(m.undo, func() { delete(m.blocks, k) })
	}
	m.blocks[k] = memoryBlock{unique.Make(string(data)), encrypted}
	return nil
}

// Cache implements Store. Nothing is ever evicted.
func (m *Memory) Cache(k Key, data []byte, encrypted bool) error { return m.Put(k, data, encrypted) }

// Refer implements Store.
func (m *Memory) Refer(k Key, ref Ref) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	before := m.refs[k]
	m.undo = append(m.undo, func() { m.refs[k] = before })
	refs := slices.Clone(before)
	i, found := slices.BinarySearchFunc(refs, ref.Path, func(r Ref, path string) int { return strings.Compare(r.Path, path) })
	if found {
		refs[i], m.refs[k] = ref, refs
	} else {
		m.refs[k] = slices.Insert(refs, i, ref)
	}
	return nil
}

// Pin implements Store.
func (m *Memory) Pin(p Pin) error {
	m.mu.Lock()
	m.pins[p.Root] = p
	m.mu.Unlock()
	return m.Sync()
}

// Unpin implements Store.
func (m *Memory) Unpin(root Key) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.pins, root)
	return nil
}

// Pins implements Store.
func (m *Memory) Pins() ([]Pin, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.SortedFunc(maps.Values(m.pins), func(a, b Pin) int {
		return bytes.Compare(a.Root.appendTo(nil), b.Root.appendTo(nil))
	}), nil
}

// Feeds implements Store. What it returns is of no use after a PowerCut.
func (m *Memory) Feeds() *Feeds {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.packs == nil {
		m.packs = vfs.NewMem()
	}
	if m.feeds == nil {
		m.feeds = newFeeds(m, &packs{fs: m.packs, dir: "/packs", reserve: func(int) error { return nil }}, slog.New(slog.DiscardHandler))
	}
	return m.feeds
}

// Packets implements Store. What it returns is of no use after a PowerCut.
func (m *Memory) Packets() *Packets {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.packets == nil {
		m.packets = newPackets(m, nil)
	}
	return m.packets
}

// Forest implements Store. What it returns is of no use after a PowerCut.
func (m *Memory) Forest() *Forest {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.forest == nil {
		m.forest = newForest(m)
	}
	return m.forest
}

// Sync implements Store.
func (m *Memory) Sync() (err error) {
	m.mu.Lock()
	feeds := m.feeds
	m.mu.Unlock()
	if feeds != nil {
		err = feeds.flush()
	}
	return errors.Join(err, m.commit(nil, true))
}

// Close implements Store.
func (m *Memory) Close() error { return m.Sync() }

// PowerCut loses every write that has not been acknowledged.
func (m *Memory) PowerCut() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, undo := range slices.Backward(m.undo) {
		undo()
	}
	m.undo, m.feeds, m.packets, m.forest = nil, nil, nil, nil
}
