package store

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// index is Pebble behind a fuse. Once that has blown, reads fail too, since Pebble would show writes
// that are not on disk: a feed's writer could then announce what it will not remember having signed.
type index struct {
	*pebble.DB
	fuse *fuse
}

func openIndex(fs vfs.FS, dir string, log *slog.Logger) (index, error) {
	f := &fuse{FS: fs, dir: dir}
	db, err := pebble.Open(dir, indexOptions(f, log))
	if blown := f.blown(); blown != nil && err == nil {
		_ = db.Close() // the first failure is the one to report
	}
	return index{db, f}, cmp.Or(f.blown(), err)
}

func (x index) Get(key []byte) ([]byte, io.Closer, error) {
	if err := x.fuse.blown(); err != nil {
		return nil, nil, err
	}
	return x.DB.Get(key)
}

func (x index) NewIter(o *pebble.IterOptions) (*pebble.Iterator, error) {
	if err := x.fuse.blown(); err != nil {
		return nil, err
	}
	return x.DB.NewIter(o)
}

// write makes a change unless the fuse has blown, and fails if it has by then.
func (x index) write(change func() error) error {
	if err := x.fuse.blown(); err != nil {
		return err
	}
	err := change()
	return cmp.Or(x.fuse.blown(), err)
}

func (x index) Set(key, value []byte) error {
	return x.write(func() error { return x.DB.Set(key, value, pebble.NoSync) })
}

func (x index) Delete(key []byte) error {
	return x.write(func() error { return x.DB.Delete(key, pebble.NoSync) })
}

func (x index) Commit(b *pebble.Batch, sync bool) error {
	return x.write(func() error { return b.Commit(&pebble.WriteOptions{Sync: sync}) })
}

func (x index) Sync() error { return x.write(func() error { return x.LogData(nil, pebble.Sync) }) }

func (x index) Close() error {
	err := x.DB.Close()
	return cmp.Or(x.fuse.blown(), err)
}

// indexOptions keep Pebble small: without cgo its caches live on the Go heap.
func indexOptions(fs vfs.FS, log *slog.Logger) *pebble.Options {
	o := &pebble.Options{
		FS:                 fs,
		Logger:             indexLog{log},
		FormatMajorVersion: pebble.FormatTableFormatV6, // fixed, so that a new Pebble does not change our format
		CacheSize:          32 << 20,                   // memtables count against it
		MemTableSize:       8 << 20,
		// Keys are hashes, so every flush overlaps every other; merging less often saves rewriting.
		L0CompactionThreshold: 8,
		L0StopWritesThreshold: 32,
		EventListener: &pebble.EventListener{
			// The default ends the process. The read that found the damage fails anyway.
			DataCorruption: func(info pebble.DataCorruptionInfo) {
				log.Warn("the store's index is damaged", "file", info.Path)
			},
		},
	}
	o.Levels[0].FilterPolicy = bloom.FilterPolicy(10)
	return o
}

type indexLog struct{ log *slog.Logger }

func (l indexLog) Infof(format string, args ...any) { l.log.Debug(fmt.Sprintf(format, args...)) }

func (l indexLog) Errorf(format string, args ...any) {
	l.log.Warn("the store's index reported an error", "cause", fmt.Sprintf(format, args...))
}

// Fatalf is for a broken invariant, after which Pebble must not go on. The fuse keeps failed writes from it.
func (indexLog) Fatalf(format string, args ...any) {
	panic("store: the index has failed; check the disk: " + fmt.Sprintf(format, args...))
}
