package store

import (
	"errors"
	"sync"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
)

// The index cannot go on after a failed commit, so writes stop while there is
// still room for it to flush and compact.
const (
	leastFree  = 256 << 20             // or a quarter of a small disk
	lastFree   = 4 << 20               // below which nothing at all is written
	checkEvery = 8 << 20               // bytes written between looks at the disk
	lookLasts  = 50 * time.Millisecond // since others write to it too
)

// ErrFull matches the refusal of a write for lack of free space.
var ErrFull = errors.New("the disk is full")

// floor refuses writes that would leave too little free space.
type floor struct {
	fs  vfs.FS
	dir string

	mu          sync.Mutex
	wanted      uint64 // by the user
	allowance   int
	looked      time.Time
	free, level uint64 // then
}

func (f *floor) set(wanted uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.wanted, f.allowance = wanted, 0
}

// look returns the free space and the floor. A file system that cannot say how full it is gets none.
func (f *floor) look() (free, level uint64) {
	f.looked, f.free, f.level = time.Now(), 1<<62, 0
	if usage, err := f.fs.GetDiskUsage(f.dir); err == nil && usage.TotalBytes > 0 {
		f.free, f.level = usage.AvailBytes, max(f.wanted, min(leastFree, usage.TotalBytes/4))
	}
	f.allowance = min(f.allowance, f.spare()) // not raised here, since what was reserved may not be written yet
	return f.free, f.level
}

// Spare returns how many more bytes fit above the floor.
func (d *Disk) Spare() uint64 {
	d.floor.mu.Lock()
	defer d.floor.mu.Unlock()
	free, level := d.floor.look()
	return max(free, level) - level
}

func (f *floor) spare() int { return int(min(max(f.free, f.level)-f.level, checkEvery)) }

func (f *floor) refusal(free, level uint64) error {
	return fault.Refused.Errorf("%w: %q has %s free, and the store leaves %s; free some space", ErrFull, f.dir, units.Bytes(free), units.Bytes(level))
}

func (f *floor) reserve(n int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if n > f.allowance || time.Since(f.looked) > lookLasts {
		free, level := f.look()
		if free < level+uint64(n) {
			return f.refusal(free, level)
		}
		f.allowance = f.spare()
	}
	f.allowance -= n
	return nil
}

// lastResort is reserve for the small writes that go on below the floor.
func (f *floor) lastResort() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.looked) > lookLasts || f.free < lastFree {
		f.look()
	}
	if f.free < lastFree {
		return f.refusal(f.free, f.level)
	}
	return nil
}

// shortfall returns how much must be freed for any block to fit, and the refusal that is due until then.
func (f *floor) shortfall() (uint64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if free, level := f.look(); free < level+checkEvery {
		return level + checkEvery - free, f.refusal(free, level)
	}
	return 0, nil
}
