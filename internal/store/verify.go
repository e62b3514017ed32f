package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/peer/peer/internal/durable"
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
	v := verifier{Disk: d, drop: drop, progress: progress, corrupt: map[Key]bool{}, gone: map[Key]bool{}, changed: map[string]bool{}}
	err := d.each(string(prefixBlock), func(row string, _ []byte) error {
		return cmp.Or(v.block(keyOf(row)), context.Cause(ctx))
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
	gone     map[Key]bool // have a row and no file, and have not been found to be needed
	changed  map[string]bool
	cramped  error // why a file that a pin refers to could not be read
}

func (v *verifier) count(blocks uint64, bytes int) {
	v.Checked, v.bytes = v.Checked+blocks, v.bytes+uint64(bytes)
	v.progress(v.bytes)
}

// unreadable ends a check that could not read something, which is no reason to call that damaged or to drop it.
func unreadable(err error) error {
	if !durable.Passing(err) {
		return nil
	}
	return fmt.Errorf("check the store: %w; put that right, and try again", err)
}

func (v *verifier) block(k Key) error {
	defer v.lock(k)()
	block, err := v.checked(k)
	if err == nil {
		v.count(1, len(block.Data.B))
		block.Data.Release()
		return nil
	} else if err := unreadable(err); err != nil {
		return err
	}
	switch {
	case errors.Is(err, pebble.ErrNotFound):
	case errors.Is(err, os.ErrNotExist): // a file's name is synced only when something comes to depend on it, so a power cut may keep just the row
		v.gone[k] = true
	default:
		v.condemn(k)
	}
	return nil
}

func (v *verifier) condemn(k Key) {
	v.count(1, 0)
	v.Corrupt, v.corrupt[k] = v.Corrupt+1, true
}

// need notes that the store has promised to have a block.
func (v *verifier) need(k Key) {
	if v.gone[k] {
		delete(v.gone, k)
		v.condemn(k)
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
		if !p.Partial {
			v.need(k)
		}
		corrupt := v.corrupt[k]
		if noted[k] || !corrupt && (!missing || p.Partial) {
			return
		}
		if noted[k], damaged.Blocks = true, append(damaged.Blocks, k.sum); !corrupt {
			v.Missing++
		}
	}
	r := reach{Disk: v.Disk, node: note, chunk: func(k Key, e entry) { note(k, !e.held && !v.refers(k)) }}
	err := cmp.Or(r.walk(ctx, p), v.cramped)
	if len(damaged.Blocks) > 0 {
		v.Report.Pins = append(v.Report.Pins, damaged)
	}
	return err
}

func (v *verifier) refers(k Key) bool {
	block, err := v.referenced(k)
	if changed, ok := errors.AsType[*ChangedError](err); passing(err) && !errors.Is(changed.Cause, os.ErrPermission) { // the user's own files may be shut for good
		v.cramped = unreadable(changed.Cause)
	} else if ok {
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
	} else if err := unreadable(err); err != nil {
		return err
	}
	e, err := v.entry(k)
	if err != nil {
		return err
	}
	return v.change(k, e, entry{}, nil)
}
