package store

import (
	"errors"
	"sync"
	"time"

	"github.com/peer/peer/merkle/hypercore"
)

// Lease is one operation's view of a store. Until it ends, nothing that has gone through it is evicted or collected.
type Lease struct {
	*Disk
	mu sync.Mutex
	// used has a bit for the first three bytes of each key, which bounds it at a few MiB. A chance match only delays a removal.
	used  map[uint32]uint64
	feeds []*Feed
	ended bool
}

// leases are those that count. One that ends while something is being removed goes on
// counting until that is over, since the pins that were read for it may be older than the lease's own.
type leases struct {
	mu       sync.Mutex
	all      map[*Lease]bool
	removers int
}

// Lease begins one. The caller must End it.
func (d *Disk) Lease() *Lease {
	l := &Lease{Disk: d, used: map[uint32]uint64{}}
	d.leases.mu.Lock()
	defer d.leases.mu.Unlock()
	if d.leases.all == nil {
		d.leases.all = map[*Lease]bool{}
	}
	d.leases.all[l] = true
	return l
}

func (k Key) bit() (word uint32, bit uint64) {
	return uint32(k.sum[0])<<10 | uint32(k.sum[1])<<2 | uint32(k.sum[2])>>6, 1 << (k.sum[2] % 64)
}

// Use protects what has this key, now or later.
func (l *Lease) Use(k Key) {
	word, bit := k.bit()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.used[word] |= bit
}

func (s *leases) protect(k Key) bool {
	word, bit := k.bit()
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := range s.all {
		l.mu.Lock()
		used := l.used[word]&bit != 0
		if l.mu.Unlock(); used {
			return true
		}
	}
	return false
}

// freeze keeps leases from lapsing until thaw is called.
func (s *leases) freeze() (thaw func()) {
	s.count(1)
	return func() { s.count(-1) }
}

func (s *leases) count(removers int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.removers += removers
	for l := range s.all {
		if l.ended && s.removers == 0 {
			delete(s.all, l)
		}
	}
}

// Get implements Store.
func (l *Lease) Get(k Key) (Block, error) {
	l.Use(k)
	return l.Disk.Get(k)
}

// Put implements Store.
func (l *Lease) Put(k Key, data []byte, encrypted bool) error {
	l.Use(k)
	return l.Disk.Put(k, data, encrypted)
}

// Refer implements Store.
func (l *Lease) Refer(k Key, ref Ref) error {
	l.Use(k)
	return l.Disk.Refer(k, ref)
}

// Keep reports whether the store has a block's bytes, and then keeps them as Put would. It does not check them.
func (l *Lease) Keep(k Key) (size uint64, held bool, _ error) {
	l.Use(k)
	defer l.lock(k)()
	old, err := l.entry(k)
	next := old
	if next.cached = false; err == nil && old.cached {
		err = l.change(k, old, next, nil)
	}
	if old.inFile { // a power cut may have taken a name that was not yet synced
		l.files.touch(k)
		_, missing := l.fs.Stat(l.files.path(k))
		old.held = missing == nil
	}
	return old.size, old.held && err == nil, err
}

// Feed is Feeds.Open.
func (l *Lease) Feed(key hypercore.Key) (*Feed, error) {
	l.Use(FeedKey(key))
	f, err := l.Disk.feeds.Open(key)
	if err != nil {
		return nil, err
	}
	f.mu.Lock() // which also waits for an eviction that began before
	f.evicted = false
	f.mu.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.feeds = append(l.feeds, f)
	return f, nil
}

// End ends the lease, and brings the store back within its quota.
func (l *Lease) End() (err error) {
	l.leases.mu.Lock()
	l.ended = true
	l.leases.mu.Unlock()
	l.leases.count(0)
	l.cache.futile.Store(false)
	grown := false
	for _, f := range l.feeds {
		if !f.Copy().Writable {
			grown, err = true, errors.Join(err, f.stamp(time.Now()))
		}
	}
	if grown || l.cached() > l.cache.quota.Load() {
		err = errors.Join(err, l.Trim())
	}
	return err
}
