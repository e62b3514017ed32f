package store

import (
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
)

// Pebble cannot go on after a failed commit, so writes stop while there is
// still room for it to flush and compact.
const (
	minFreeSpace = 128 << 20
	checkEvery   = 8 << 20 // bytes written between looks at the disk
)

// floor refuses writes that would take free space below minFreeSpace.
type floor struct {
	fs  vfs.FS
	dir string

	mu        sync.Mutex
	allowance int
}

func (f *floor) reserve(n int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n > f.allowance {
		// A file system that cannot say how full it is gets no floor.
		if usage, err := f.fs.GetDiskUsage(f.dir); err == nil && usage.AvailBytes < minFreeSpace+uint64(n) {
			return fault.Refused.Errorf("the disk of %q has %s free, and the store stops at %s; free some space",
				f.dir, units.Bytes(usage.AvailBytes), units.Bytes(minFreeSpace))
		}
		f.allowance = n + checkEvery
	}
	f.allowance -= n
	return nil
}
