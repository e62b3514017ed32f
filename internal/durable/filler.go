package durable

import (
	"io"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
)

const (
	largeWrite   = 1 << 20  // from here on, a write is worth a trip to the disk of its own
	reserveAhead = 64 << 20 // and no more, since a file's size may be only a peer's claim
)

// File is an open file of the system's, or of a vfs.FS.
type File interface {
	io.WriterAt
	Fd() uintptr
}

// Filler writes the pieces of a file that is going to be synced, in any order and from many goroutines.
// Large ones go straight to the disk where they can, which spares a copy and leaves the sync little to do.
type Filler struct {
	File File
	Size int64 // that the file will have

	mu       sync.Mutex // also for ordinary writes: the kernel lets one in at a time, and has the others spin
	reserved int64
}

// Put writes one piece.
func (f *Filler) Put(data []byte, offset int64) error {
	large := len(data) >= largeWrite && f.File.Fd() != vfs.InvalidFd
	if large {
		n := f.putDirect(data, offset) // whatever stops it is met again below
		if data, offset = data[n:], offset+int64(n); len(data) == 0 {
			return nil
		}
	}
	f.mu.Lock()
	_, err := f.File.WriteAt(data, offset)
	if f.mu.Unlock(); large && len(data) >= largeWrite {
		startWriteBack(f.File, offset, int64(len(data)))
	}
	return err
}
