package store

import (
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
)

// fuse is the file system that Pebble sees. Pebble ends the process when a write to its log or manifest
// fails, so the fuse hides that failure and blows instead. From then on it drops such writes and removes
// nothing, which leaves the disk as a crash would, and the index refuses all use.
//
// Tables are not covered: Pebble reads them back, and writes one again if that fails.
type fuse struct {
	vfs.FS
	dir   string
	cause atomic.Pointer[error]
}

// blown returns the failure, if there has been one.
func (f *fuse) blown() error {
	if cause := f.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// try makes a change, unless the fuse has blown, and reports whether that succeeded.
func (f *fuse) try(change func() error) bool {
	if f.blown() != nil {
		return false
	}
	err := change()
	if err != nil {
		err = fmt.Errorf("write the store's index in %q: %w; check the disk, and start peer again", f.dir, err)
		f.cause.CompareAndSwap(nil, &err)
	}
	return err == nil
}

func (f *fuse) file(open func() (vfs.File, error)) (vfs.File, error) {
	var (
		file vfs.File
		err  error
	)
	if !f.try(func() error { file, err = open(); return err }) {
		file, err = vfs.NewMem().Create("nowhere", vfs.WriteCategoryUnspecified)
	}
	return fusedFile{file, f}, err
}

func (f *fuse) Create(name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	if strings.HasSuffix(name, ".sst") {
		return f.FS.Create(name, category)
	}
	file, err := f.file(func() (vfs.File, error) { return f.FS.Create(name, category) })
	// Pebble syncs a manifest's name only with that of the marker that points to it, and a power cut may keep just the marker.
	if strings.HasPrefix(f.PathBase(name), "MANIFEST-") {
		f.try(func() error { return durable.SyncDir(f.FS, f.dir) })
	}
	return file, err
}

func (f *fuse) ReuseForWrite(old, name string, category vfs.DiskWriteCategory) (vfs.File, error) {
	return f.file(func() (vfs.File, error) { return f.FS.ReuseForWrite(old, name, category) })
}

func (f *fuse) OpenDir(name string) (vfs.File, error) {
	return f.file(func() (vfs.File, error) { return f.FS.OpenDir(name) })
}

func (f *fuse) Rename(old, name string) error {
	f.try(func() error { return f.FS.Rename(old, name) })
	return nil
}

func (f *fuse) Remove(name string) error {
	if f.cause.Load() != nil { // the manifest on disk may still name it
		return nil
	}
	return f.FS.Remove(name)
}

func (f *fuse) Unwrap() vfs.FS { return f.FS }

type fusedFile struct {
	vfs.File
	fuse *fuse
}

func (f fusedFile) Write(p []byte) (int, error) {
	f.fuse.try(func() error { _, err := f.File.Write(p); return err })
	return len(p), nil
}

func (f fusedFile) Sync() error {
	f.fuse.try(f.File.Sync)
	return nil
}

func (f fusedFile) SyncData() error {
	f.fuse.try(f.File.SyncData)
	return nil
}

func (f fusedFile) SyncTo(length int64) (full bool, _ error) {
	f.fuse.try(func() (err error) { full, err = f.File.SyncTo(length); return err })
	return full, nil
}

func (f fusedFile) Close() error {
	err := f.File.Close()
	f.fuse.try(func() error { return err })
	return nil
}
