package store

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
)

// DefaultQuota is the Limits.Quota until there is another.
const DefaultQuota = 10 << 30

// maxVictims is how many cached blocks are lined up for eviction at a time.
const maxVictims = 128 << 10

// Limits bound a store, in bytes.
type Limits struct {
	// Quota is for what is cached. What is in use may pass it for that long.
	Quota uint64
	// MinFree is the free space to leave on the disk, if that is more than the store needs for itself.
	MinFree uint64
}

// cache is the state of eviction. That goes down to nine tenths of the quota, which pays for reading every cached block's row.
type cache struct {
	quota    atomic.Uint64
	feeds    atomic.Uint64 // the cost of the cached ones
	incoming atomic.Uint64 // the cost of the blocks that are being cached
	counted  atomic.Bool   // feeds is known
	futile   atomic.Bool   // all that was left was in use, and nothing else has come since
	trimming sync.Mutex
}

// SetLimits takes effect with the next write or Trim.
func (d *Disk) SetLimits(l Limits) {
	d.cache.quota.Store(l.Quota)
	d.cache.futile.Store(false)
	d.floor.set(l.MinFree)
}

func (d *Disk) cached() uint64 { return d.ledger.cached.Load() + d.cache.feeds.Load() }

func (d *Disk) overQuota() bool { return d.cached()+d.cache.incoming.Load() > d.cache.quota.Load() }

// Cache implements Store. It stores nothing if there is no room, unless the block is in use or replaces a copy.
func (d *Disk) Cache(k Key, data []byte, encrypted bool) error {
	old, err := d.entry(k)
	cost, needed := uint64(len(data))+rowCost, old.held || d.leases.protect(k)
	if err != nil || !needed && cost > d.cache.quota.Load() {
		return err
	}
	d.cache.incoming.Add(cost)
	defer d.cache.incoming.Add(-cost)
	due := func() bool { return !d.cache.counted.Load() || d.overQuota() && !d.cache.futile.Load() }
	if !old.held && due() {
		if err := d.trimIf(due); err != nil {
			return err
		}
	}
	if !needed && d.overQuota() && d.cache.futile.Load() {
		return nil
	}
	err = d.withRoom(func() error { return d.put(k, data, encrypted, true) })
	if !needed && errors.Is(err, ErrFull) {
		return nil
	} else if !needed {
		d.cache.futile.Store(false)
	}
	return err
}

// withRoom calls write a second time if the disk is full and there is something to evict.
func (d *Disk) withRoom(write func() error) error {
	err := write()
	if errors.Is(err, ErrFull) && (d.cached() > 0 || !d.cache.counted.Load()) && !d.cache.futile.Load() && d.Trim() == nil {
		return write()
	}
	return err
}

// Room returns the error that a write would get for lack of free space, or because the disk has failed, or nil.
func (d *Disk) Room() error {
	_, err := d.floor.shortfall()
	return cmp.Or(d.db.fuse.blown(), err)
}

// Trim evicts what was used longest ago, until the cache is within its quota and the disk above its floor.
func (d *Disk) Trim() error { return d.trimIf(func() bool { return true }) }

func (d *Disk) trimIf(due func() bool) error {
	d.cache.trimming.Lock()
	defer d.cache.trimming.Unlock()
	if !due() {
		return nil
	}
	_, err := d.evict(func() uint64 {
		need, _ := d.floor.shortfall()
		if quota, total := d.cache.quota.Load(), d.cached()+d.cache.incoming.Load(); total > quota {
			need = max(need, total-quota/10*9)
		}
		return need
	})
	return err
}

// victim is a cached block, or a whole cached feed.
type victim struct {
	used, cost uint64
	key        Key
	feed       *Feed
}

func oldest(victims []victim) []victim {
	slices.SortFunc(victims, func(a, b victim) int { return cmp.Compare(a.used, b.used) })
	return victims[:min(len(victims), maxVictims)]
}

// Freed is what was removed.
type Freed struct {
	Blocks, Feeds, Packets, Bytes uint64
}

// evict frees as much as measure asks for, if it can. The caller holds the trimming lock.
func (d *Disk) evict(measure func() uint64) (freed Freed, _ error) {
	defer d.leases.freeze()()
	feeds, err := d.cachedFeeds()
	need := measure()
	d.cache.futile.Store(need > 0) // set first, so that a lease that ends meanwhile clears it
	for progress := true; progress && err == nil && freed.Bytes < need; {
		var victims []victim
		if victims, err = d.lineUp(feeds); err == nil && len(victims) > 0 {
			err = d.db.Sync() // or a crash could bring one back as kept, with its file gone
		}
		before := freed
		for i := 0; i < len(victims) && err == nil && freed.Bytes < need; i++ {
			err = d.evictOne(victims[i], &freed)
		}
		progress = freed != before && len(victims) == maxVictims
	}
	if freed.Bytes >= need {
		d.cache.futile.Store(false)
	}
	if freed.Feeds > 0 {
		err = errors.Join(err, d.feeds.Collect())
	}
	return freed, err
}

// lineUp returns the oldest of the feeds and the cached blocks that are not in use.
func (d *Disk) lineUp(feeds []victim) ([]victim, error) {
	victims := slices.Clone(feeds)
	err := d.each(string(prefixCached), func(row string, value []byte) error {
		r := rowReader{rest: value}
		if v := (victim{used: r.number(), cost: r.number(), key: keyOf(row)}); !d.leases.protect(v.key) {
			if victims = append(victims, v); len(victims) >= 2*maxVictims {
				victims = oldest(victims)
			}
		}
		return nil
	})
	return oldest(victims), err
}

func (d *Disk) evictOne(v victim, freed *Freed) error {
	if v.feed != nil {
		gone, err := v.feed.evict(func() bool { return d.leases.protect(v.key) })
		if gone {
			d.cache.feeds.Add(-v.cost)
			freed.Feeds, freed.Bytes = freed.Feeds+1, freed.Bytes+v.cost
		}
		return err
	}
	defer d.lock(v.key)()
	old, err := d.entry(v.key)
	if err != nil || !old.cached || d.leases.protect(v.key) {
		return err
	}
	freed.Blocks, freed.Bytes = freed.Blocks+1, freed.Bytes+old.cost()
	return d.change(v.key, old, entry{}, nil)
}
