package store

import (
	"context"
	"errors"
	"maps"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/merkle/hypercore"
)

// Report is what Verify found.
type Report struct {
	Checked uint64 // blocks that were read
	Corrupt uint64 // of those, the ones that are damaged
	Missing uint64 // blocks of pinned trees that are not there, or are in a shared file that has changed

	Pins    []DamagedPin
	Feeds   []DamagedFeed
	Changed []string // the shared files
	Packets []hppr.Address
	Nodes   int // of the forest
}

// DamagedPin names blocks of a tree that must be fetched again.
type DamagedPin struct {
	Pin
	Blocks []hashtree.Hash
}

// DamagedFeed names blocks that must be fetched again.
type DamagedFeed struct {
	Key    hypercore.Key
	Blocks hypercore.Set
}

// Verify reads and checks all that the store holds, and what its pins refer to. It calls progress with the bytes read so far.
// With drop it gives up the damaged blocks of trees, and of feeds that are only cached, so that they can be fetched afresh.
func (d *Disk) Verify(ctx context.Context, drop bool, progress func(bytes uint64)) (Report, error) {
	v := verifier{Disk: d, drop: drop, progress: progress, corrupt: map[Key]bool{}, changed: map[string]bool{}}
	err := d.each(string(prefixBlock), func(row string, _ []byte) error {
		v.block(keyOf(row))
		return context.Cause(ctx)
	})
	for _, step := range []func(context.Context) error{v.uploads, v.pins, v.allFeeds, v.allPackets, v.allNodes} {
		if err == nil {
			err = step(ctx)
		}
	}
	v.Changed = slices.Sorted(maps.Keys(v.changed))
	return v.Report, err
}

type verifier struct {
	*Disk
	Report
	drop     bool
	progress func(uint64)
	bytes    uint64
	corrupt  map[Key]bool
	changed  map[string]bool
}

func (v *verifier) count(blocks uint64, bytes int) {
	v.Checked, v.bytes = v.Checked+blocks, v.bytes+uint64(bytes)
	v.progress(v.bytes)
}

func (v *verifier) block(k Key) {
	defer v.lock(k)()
	block, err := v.checked(k)
	if err == nil {
		v.count(1, len(block.Data.B))
		block.Data.Release()
		return
	}
	// The name of a cached file is never synced, so a power cut may take it.
	if e, _ := v.entry(k); !errors.Is(err, pebble.ErrNotFound) && (!e.cached || !errors.Is(err, os.ErrNotExist)) {
		v.count(1, 0)
		v.Corrupt, v.corrupt[k] = v.Corrupt+1, true
	}
}

func (v *verifier) pins(ctx context.Context) error {
	pins, err := v.Disk.Pins()
	for i := 0; i < len(pins) && err == nil; i++ {
		err = v.pin(ctx, pins[i])
	}
	for k := range v.corrupt {
		if v.drop && err == nil {
			err = v.dropBlock(k)
		}
	}
	return err
}

func (v *verifier) pin(ctx context.Context, p Pin) error {
	damaged, noted := DamagedPin{Pin: p}, map[Key]bool{}
	note := func(k Key, missing bool) {
		corrupt := v.corrupt[k]
		if noted[k] || !corrupt && (!missing || p.Partial) {
			return
		}
		if noted[k], damaged.Blocks = true, append(damaged.Blocks, k.sum); !corrupt {
			v.Missing++
		}
	}
	r := reach{Disk: v.Disk, node: note, chunk: func(k Key, e entry) { note(k, !e.held && !v.refers(k)) }}
	err := r.walk(ctx, p)
	if len(damaged.Blocks) > 0 {
		v.Report.Pins = append(v.Report.Pins, damaged)
	}
	return err
}

func (v *verifier) refers(k Key) bool {
	block, err := v.referenced(k)
	if changed, ok := errors.AsType[*ChangedError](err); ok {
		v.changed[changed.Path] = true
	} else if err == nil {
		v.count(1, len(block.Data.B))
		block.Data.Release()
	}
	return err == nil
}

func (v *verifier) dropBlock(k Key) error {
	defer v.lock(k)()
	if block, err := v.checked(k); err == nil { // it has been fetched again meanwhile
		block.Data.Release()
		return nil
	}
	e, err := v.entry(k)
	if err != nil {
		return err
	}
	return v.change(k, e, entry{}, nil)
}

func (v *verifier) allFeeds(ctx context.Context) error {
	all, err := v.feeds.List()
	unkept, failed := v.unkeptFeeds()
	err = errors.Join(err, failed)
	for i := 0; i < len(all) && err == nil; i++ {
		err = v.feed(ctx, all[i].Key, slices.ContainsFunc(unkept, func(each Listed) bool { return each.Key == all[i].Key }))
	}
	return err
}

func (v *verifier) feed(ctx context.Context, key hypercore.Key, cached bool) error {
	f, err := v.feeds.Open(key)
	if err != nil {
		return err
	}
	for rest := hypercore.All(); ; {
		run := f.Copy().Held.Next(rest)
		if run.Empty() {
			break
		}
		values, owner, err := f.read(run, 1<<20)
		if err != nil || ctx.Err() != nil {
			return errors.Join(err, context.Cause(ctx))
		}
		v.count(uint64(len(values)), len(owner.B))
		owner.Release()
		rest.Start = run.Start + max(uint64(len(values)), 1)
	}
	f.mu.Lock()
	damaged := slices.Clone(f.damaged)
	f.mu.Unlock()
	v.count(damaged.Count(), 0)
	if v.Corrupt += damaged.Count(); v.drop && cached {
		for _, blocks := range damaged {
			err = errors.Join(err, f.Clear(blocks))
		}
	} else if len(damaged) > 0 {
		v.Report.Feeds = append(v.Report.Feeds, DamagedFeed{key, damaged})
	}
	return err
}
