package exporter

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/peer/peer/internal/fault"
)

// finding is what the target has at an entry's path.
type finding uint8

const (
	absent   finding = iota
	same             // needs no writing
	outdated         // a file with other content, some of which may be of use
	obstacle         // something of another kind
)

// comparison fills in an export's findings. It changes nothing on disk.
type comparison struct {
	*export
	workers *workers
	mu      sync.Mutex
}

func (x *export) compare(ctx context.Context) error {
	return withWorkers(ctx, func(ctx context.Context, w *workers) error {
		return (&comparison{export: x, workers: w}).folder(ctx, x.root, "", x.top)
	})
}

func (c *comparison) record(path string, e Entry, f finding) error {
	if f > same && !c.Force {
		return errExists(c.abs(path))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if f != absent {
		c.found[path] = f
	}
	if c.missing = c.missing || f != same; f == same {
		c.present += e.Size
		c.Verified(e.Size)
	}
	return nil
}

func errExists(path string) error {
	return fault.Refused.Errorf("%q already exists and is different; use --force to replace it, or -o to write elsewhere", path)
}

func (c *comparison) folder(ctx context.Context, dir *os.Root, path string, folder Entry) error {
	return c.children(ctx, path, folder, func(e Entry, path string) error {
		info, err := dir.Lstat(e.Name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return c.record(path, e, absent)
		case err != nil:
			return err
		case info.IsDir() && e.isFolder():
			sub, err := dir.OpenRoot(e.Name)
			if err != nil {
				return err
			}
			defer sub.Close()
			return c.folder(ctx, sub, path, e)
		case c.mirror != nil && !info.Mode().IsRegular() && info.Mode().Type() != fs.ModeSymlink: // it is moved aside
		case info.IsDir():
			if full, err := hasEntries(dir, e.Name, ""); full || err != nil {
				return fault.Refused.Errorf("%q is a folder, and a file would take its place; move it away, or give the file's own path with -o", c.abs(path))
			}
		case info.Mode().IsRegular() && e.isFile():
			return c.file(ctx, dir, path, e, info)
		case info.Mode().Type() == fs.ModeSymlink:
			if target, _ := dir.Readlink(e.Name); !e.isFile() && !e.isFolder() && filepath.ToSlash(target) == e.Target {
				return c.record(path, e, same)
			}
		case !info.Mode().IsRegular():
			return fault.Refused.Errorf("%q is a device, socket or pipe, which is never replaced; to stream a file, use: peer cat", c.abs(path))
		}
		return c.record(path, e, obstacle)
	})
}

func (c *comparison) file(ctx context.Context, dir *os.Root, path string, e Entry, info fs.FileInfo) error {
	// Some disks have no executable bit, so only Force makes a difference of it.
	if uint64(info.Size()) != e.Size || c.Force && e.Executable != (info.Mode()&0o100 != 0) {
		return c.record(path, e, outdated)
	}
	f, err := dir.OpenFile(e.Name, os.O_RDONLY|quickOpen, 0)
	if err != nil {
		return c.record(path, e, obstacle)
	}
	var differs atomic.Bool
	return c.workers.eachPiece(ctx, e, func(p Piece) error {
		if differs.Load() {
			return nil
		}
		ok, err := holds(f, p)
		if ok {
			p.Placed(c.abs(path), c.abs(path))
		} else if err == nil && !differs.Swap(true) {
			err = c.record(path, e, outdated)
		}
		return err
	}, func(whole bool) error {
		if err := f.Close(); err != nil || !whole || differs.Load() {
			return err
		}
		return c.record(path, e, same)
	})
}

// children visits a folder's entries, once their names have been checked.
func (x *export) children(ctx context.Context, path string, folder Entry, visit func(e Entry, path string) error) error {
	names := Names{CaseSensitive: x.CaseSensitive}
	return folder.Children(ctx, func(e Entry) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if path != "" || !x.single {
			if err := names.Add(e.Name); err != nil {
				return err
			}
		}
		return visit(e, filepath.Join(path, e.Name))
	})
}
