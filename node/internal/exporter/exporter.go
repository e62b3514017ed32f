// Package exporter writes a verified tree to disk or to a stream. Every system uses it.
//
// An export has three steps. It compares the tree with what the target holds,
// and refuses before it changes anything. It writes what is missing into a
// hidden stage, which the next export of the same tree resumes from. When all
// of that is verified and synced, it moves it to its real names.
//
// All access goes through an os.Root, and no symlink is followed, so nothing
// in a tree can lead outside the target.
package exporter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
)

// Options control an export.
type Options struct {
	// ID tells this tree's stage from another's.
	ID []byte
	// Force replaces files and symlinks that differ. Nothing else is ever removed.
	Force bool
	// CaseSensitive allows names that differ only in letter case.
	CaseSensitive bool
	// Guessed says that the tree, and not the user, named the target. It is
	// then not followed if it is a symlink, and not merged into without Force.
	Guessed bool
	// Verified hears of content that is now known to be right, from many goroutines.
	Verified func(bytes uint64)
}

type export struct {
	Options
	root *os.Root // the target if it is a folder, and else its parent
	top  Entry    // what root should hold

	mirror *mirror // nil unless it is one

	single bool // top is made up, and its one entry has the target's name

	// From the comparison, by path under root.
	found   map[string]finding
	missing bool   // there is something to write
	present uint64 // bytes that need no writing
}

// Export makes the absolute path target hold tree. If it fails, what it had
// verified stays in the stage.
func Export(ctx context.Context, tree Entry, target string, opts Options) error {
	return (&export{Options: opts}).export(ctx, tree, target)
}

func (x *export) export(ctx context.Context, tree Entry, target string) error {
	x.top, x.found = tree, map[string]finding{}
	dir, created, err := x.place(target)
	if err == nil {
		x.root, err = os.OpenRoot(dir)
	}
	if err == nil {
		err = errors.Join(x.run(ctx, target, tree.Size), x.root.Close())
	}
	if err != nil && created {
		_ = os.Remove(dir) // only if it is empty
	}
	_, onPath := errors.AsType[*fs.PathError](err)
	_, onLink := errors.AsType[*os.LinkError](err)
	if (onPath || onLink) && fault.Of(err) == fault.Failed {
		if x.mirror != nil {
			return fmt.Errorf("write %q: %w; it is tried again once that is fixed", target, err)
		}
		return fmt.Errorf("write %q: %w; fix that and run the same command, or choose another place with -o", target, err)
	}
	return err
}

// place returns the folder to work in, and makes it if need be.
func (x *export) place(target string) (dir string, created bool, err error) {
	parent, name := filepath.Dir(target), filepath.Base(target)
	if err := os.MkdirAll(parent, 0o777); err != nil { //nolint:gosec // the umask decides
		return "", false, err
	}
	if x.top.isFolder() {
		stat := os.Stat
		if x.Guessed {
			stat = os.Lstat
		}
		if info, err := stat(target); err == nil && info.IsDir() {
			return target, false, nil
		}
		if err := os.Mkdir(target, 0o777); err == nil { //nolint:gosec // the umask decides
			return target, true, syncDir(os.Open(parent))
		} else if !errors.Is(err, fs.ErrExist) {
			return "", false, err
		}
	}
	only := x.top
	only.Name, x.single = name, true
	x.ID = append([]byte(name+"/"), x.ID...)
	x.top = Folder("", []Entry{only})
	return parent, false, nil
}

func (x *export) run(ctx context.Context, target string, size uint64) (err error) {
	if x.mirror != nil {
		if size, err = x.narrow(ctx, target); err != nil {
			return err
		}
	}
	name := stageName(x.ID)
	resuming := exists(x.root, name)
	occupied, err := hasEntries(x.root, ".", name)
	if x.missing = !occupied; err == nil && occupied {
		err = x.compare(ctx)
	}
	switch {
	case err != nil:
		return err
	case !x.missing && !resuming:
		return nil
	case x.Guessed && !x.Force && !resuming && occupied && !x.single:
		return fault.Refused.Errorf("the folder %q already exists; name it with -o to add to it, or name another", target)
	case !resuming:
		if err := checkRoom(x.root.Name(), size-min(size, x.present)); err != nil {
			return err
		}
	}
	s, err := openStage(ctx, x.root, name)
	if err != nil {
		return err
	}
	w := &writer{export: x, stage: s}
	if err = w.write(ctx); err == nil {
		err = x.commit(ctx, s)
	}
	return errors.Join(err, s.close(err != nil && (resuming || w.wrote.Load())))
}

func checkRoom(dir string, need uint64) error {
	// A file system that cannot say how full it is gets the benefit of the doubt.
	if usage, err := vfs.Default.GetDiskUsage(dir); err == nil && usage.TotalBytes > 0 && need > usage.AvailBytes {
		return fault.Refused.Errorf("the content needs %s, and the disk of %q has %s free; free some space, or choose another place with -o",
			units.Bytes(need), dir, units.Bytes(usage.AvailBytes))
	}
	return nil
}

// abs returns the absolute form of a path under the root.
func (x *export) abs(path string) string { return filepath.Join(x.root.Name(), path) }

func exists(dir *os.Root, name string) bool {
	_, err := dir.Lstat(name)
	return err == nil
}

// list returns up to n names in a folder, or all if n is negative.
func list(dir *os.Root, name string, n int) ([]string, error) {
	f, err := dir.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	names, err := f.Readdirnames(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return names, err
}

// hasEntries reports whether a folder holds anything but an entry named except.
func hasEntries(dir *os.Root, name, except string) (bool, error) {
	names, err := list(dir, name, 2)
	return len(names) > 1 || len(names) == 1 && names[0] != except, err
}
