// Package durable writes files so that a power cut leaves the old state or the new.
package durable

import (
	"errors"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// SyncDir makes the names in dir durable.
func SyncDir(fs vfs.FS, dir string) error {
	d, err := fs.OpenDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

// MkdirAll makes dir and its missing parents, for their owner only.
func MkdirAll(fs vfs.FS, dir string) error {
	parent := fs.PathDir(dir)
	if _, err := fs.Stat(dir); err == nil || parent == dir {
		return nil
	}
	if err := MkdirAll(fs, parent); err != nil {
		return err
	}
	if err := fs.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	err := SyncDir(fs, parent)
	if err != nil {
		_ = fs.Remove(dir) // or the next call would take it for durable
	}
	return err
}

// Replace writes data to temp, syncs it, and renames it to path. The new name is
// durable once its folder has been synced.
func Replace(fs vfs.FS, temp, path string, data []byte) error {
	f, err := fs.Create(temp, vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = fs.Rename(temp, path)
	}
	if err != nil {
		_ = fs.Remove(temp) // the first error is the one to report
	}
	return err
}

// WriteFile replaces the file at path, durably.
func WriteFile(fs vfs.FS, path string, data []byte) error {
	if err := Replace(fs, path+".tmp", path, data); err != nil {
		return err
	}
	return SyncDir(fs, fs.PathDir(path))
}
