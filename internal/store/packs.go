package store

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
)

const (
	packSize       = 256 << 20 // after which the next is begun
	syncAheadEvery = 8 << 20
	maxOpenPacks   = 64
)

// place is where a block lies. The block was verified on its way in, so a checksum,
// which costs an eighth of its hash, is enough to show that the disk has kept it.
type place struct{ pack, offset, size, sum uint64 }

// packs keeps the large blocks of feeds end to end, in numbered files. Those
// blocks are too many for a file each, and Pebble would write them several times.
// A place goes into the index only after a sync, so a torn end is never read.
type packs struct {
	fs      vfs.FS
	dir     string
	reserve func(bytes int) error

	mu      sync.Mutex
	tail    vfs.File // nil until the first write
	number  uint64
	end     uint64
	started uint64     // up to where a sync has been started
	ahead   chan error // gets the result of that
	dirty   bool
	broken  error // a sync that failed may have lost anything, and the next would not say so

	readersMu sync.RWMutex
	readers   map[uint64]vfs.File
}

func (p *packs) path(number uint64) string { return p.fs.PathJoin(p.dir, fmt.Sprintf("%08d", number)) }

// list returns the numbers of all packs, in order.
func (p *packs) list() (numbers []uint64, _ error) {
	names, err := p.fs.List(p.dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	for _, name := range names {
		if n, err := strconv.ParseUint(name, 10, 64); err == nil {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers, nil
}

func (p *packs) size(number uint64) (uint64, error) {
	info, err := p.fs.Stat(p.path(number))
	if err != nil {
		return 0, err
	}
	return uint64(info.Size()), nil
}

// openTail goes on with the last pack if it has room and that is allowed, and else begins one.
func (p *packs) openTail(fresh bool) error {
	if err := p.closeTail(); err != nil {
		return err
	}
	numbers, err := p.list()
	if err != nil {
		return err
	}
	last := slices.Max(append(numbers, 0))
	if size, err := p.size(last); err == nil && size < packSize && !fresh {
		p.number, p.end, p.started = last, size, size
		return p.adopt(p.fs.OpenReadWrite(p.path(last), vfs.WriteCategoryUnspecified))
	}
	if err := p.fs.MkdirAll(p.dir, 0o700); err != nil {
		return err
	}
	p.number, p.end, p.started = last+1, 0, 0
	return p.adopt(p.fs.Create(p.path(p.number), vfs.WriteCategoryUnspecified))
}

// adopt makes f the tail once its name is durable, which a process that was killed may not have seen to.
func (p *packs) adopt(f vfs.File, err error) error {
	if err != nil {
		return err
	}
	if err := errors.Join(durable.SyncDir(p.fs, p.dir), durable.SyncDir(p.fs, p.fs.PathDir(p.dir))); err != nil {
		return errors.Join(err, f.Close())
	}
	p.tail = f
	return nil
}

func (p *packs) closeTail() error {
	if p.tail == nil {
		return nil
	}
	err := errors.Join(p.syncTail(), p.tail.Close())
	p.tail = nil
	return err
}

// turn begins a new pack, so that the others may be removed.
func (p *packs) turn() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.openTail(true)
}

func (p *packs) write(block []byte) (place, error) {
	if err := p.reserve(len(block)); err != nil {
		return place{}, err
	}
	sum := xxhash.Sum64(block)
	p.mu.Lock()
	defer p.mu.Unlock()
	err := p.broken
	if err == nil && (p.tail == nil || p.end >= packSize) {
		err = p.openTail(false)
	}
	if err == nil {
		_, err = p.tail.WriteAt(block, int64(p.end))
	}
	if err != nil {
		return place{}, fmt.Errorf("store a block in %q: %w", p.dir, err)
	}
	at := place{p.number, p.end, uint64(len(block)), sum}
	if p.end, p.dirty = p.end+at.size, true; p.end-p.started >= syncAheadEvery {
		p.syncAhead()
	}
	return at, nil
}

// syncAhead has the disk work while more arrives, so that the sync before a commit, for which all waits, has little left to do.
func (p *packs) syncAhead() {
	if p.tail.Fd() == vfs.InvalidFd || p.ahead != nil && len(p.ahead) == 0 { // in memory, or still at it
		return
	}
	p.awaitAhead()
	tail, done := p.tail, make(chan error, 1)
	go func() { done <- tail.SyncData() }()
	p.ahead, p.started = done, p.end
}

func (p *packs) awaitAhead() {
	if p.ahead != nil {
		p.noteSync(<-p.ahead)
		p.ahead = nil
	}
}

func (p *packs) noteSync(err error) {
	if err != nil {
		p.broken = fmt.Errorf("sync %q: %w; check the disk, and start peer again", p.path(p.number), err)
	}
}

// sync makes all that was written durable.
func (p *packs) sync() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.syncTail()
}

func (p *packs) syncTail() error {
	if p.awaitAhead(); p.dirty && p.broken == nil {
		p.noteSync(p.tail.SyncData())
	}
	p.dirty = false
	return p.broken
}

// errLost reports a place that does not have its block any more.
var errLost = errors.New("its pack is missing, cut short or damaged")

// read fills into, which has the block's size.
func (p *packs) read(at place, into []byte) error {
	for {
		p.readersMu.RLock()
		f, err := p.readers[at.pack], error(nil)
		if f != nil {
			_, err = f.ReadAt(into, int64(at.offset))
		}
		if p.readersMu.RUnlock(); f == nil {
			err = p.openReader(at.pack)
		}
		if errors.Is(err, io.EOF) || errors.Is(err, os.ErrNotExist) || f != nil && err == nil && xxhash.Sum64(into) != at.sum {
			return errLost
		} else if f != nil || err != nil {
			return err
		}
	}
}

func (p *packs) openReader(number uint64) error {
	p.readersMu.Lock()
	defer p.readersMu.Unlock()
	if p.readers[number] != nil {
		return nil
	}
	if p.readers == nil || len(p.readers) >= maxOpenPacks {
		p.closeReaders()
	}
	f, err := p.fs.Open(p.path(number))
	if err == nil {
		p.readers[number] = f
	}
	return err
}

func (p *packs) closeReaders() {
	for _, f := range p.readers {
		_ = f.Close() // it was only read
	}
	p.readers = map[uint64]vfs.File{}
}

// remove deletes a pack that is not the last.
func (p *packs) remove(number uint64) error {
	p.readersMu.Lock()
	defer p.readersMu.Unlock()
	p.closeReaders()
	return p.fs.Remove(p.path(number))
}

func (p *packs) close() error {
	p.closeReaders()
	return p.closeTail()
}
