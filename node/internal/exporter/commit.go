package exporter

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// commit moves what is staged to its real names. If it is cut short, the next
// export finds some entries in place and the rest in the stage.
func (x *export) commit(ctx context.Context, s *stage) error { return x.merge(ctx, s, ".") }

func (x *export) merge(ctx context.Context, s *stage, folder string) error {
	from, err := s.data.Open(folder)
	if err != nil {
		return err
	}
	defer from.Close()
	to, err := x.root.Open(folder)
	if err != nil {
		return err
	}
	names, err := from.Readdirnames(-1)
	for _, name := range names {
		if err != nil {
			break
		}
		path := filepath.Join(folder, name)
		if err = renameNew(from, to, name); errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrExist) {
			err = x.move(ctx, s, path)
		}
	}
	return errors.Join(err, syncDir(to, nil))
}

// move puts one staged entry in a place that may be taken.
func (x *export) move(ctx context.Context, s *stage, path string) error {
	staged, err := s.data.Lstat(path)
	if err != nil {
		return err
	}
	old, err := x.root.Lstat(path)
	if x.mirror != nil && err == nil && (!old.IsDir() || !staged.IsDir()) {
		if ours, failed := x.clear(ctx, path, old); failed != nil {
			return failed
		} else if !ours {
			err = fs.ErrNotExist
		}
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		// Unlike a rename, a hard link fails if the name has been taken meanwhile.
		if staged.Mode().IsRegular() {
			if err := x.root.Link(s.path(path), path); err == nil {
				return nil
			} else if errors.Is(err, fs.ErrExist) {
				return errExists(x.abs(path))
			}
		}
	case err != nil:
		return err
	case old.IsDir() && staged.IsDir():
		return x.merge(ctx, s, path)
	case x.found[path] <= same: // it appeared after the comparison
		return errExists(x.abs(path))
	case old.IsDir() || staged.IsDir():
		if err := x.root.Remove(path); err != nil { // fails for a folder that has gained entries
			return err
		}
	case old.Mode().IsRegular() && staged.Mode().IsRegular():
		// A private file stays private. A disk without modes refuses, and has none.
		mode := old.Mode().Perm() &^ 0o111
		if staged.Mode()&0o100 != 0 {
			mode |= mode&0o444>>2 | 0o100
		}
		_ = s.data.Chmod(path, mode)
	}
	return x.root.Rename(s.path(path), path)
}

// syncDir makes the names in a folder durable where the system can, and closes it.
func syncDir(dir *os.File, err error) error {
	if err != nil {
		return err
	}
	if err = dir.Sync(); runtime.GOOS == "windows" || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return errors.Join(err, dir.Close())
}
