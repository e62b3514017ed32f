package store

import (
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/vfs"
)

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

// Fatalf follows a failed commit, after which Pebble must not go on. The floor
// of free space is there to prevent the usual cause.
func (indexLog) Fatalf(format string, args ...any) {
	panic("store: the index cannot be written; check the disk: " + fmt.Sprintf(format, args...))
}
