package durable

import (
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// CanSyncDisk says whether SyncDisk works here.
const CanSyncDisk = true

// SyncDisk makes everything on f's file system durable, which for many small files costs far less than a sync each.
func SyncDisk(f *os.File) error {
	if err := unix.Syncfs(int(f.Fd())); err != nil {
		return &fs.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}
