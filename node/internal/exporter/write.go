package exporter

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
)

const createFlags = os.O_RDWR | os.O_CREATE | os.O_EXCL | quickOpen

// maxSyncs is how many files and folders are synced one by one. Past it, one
// sync of the whole disk is much quicker, where the system has that.
const maxSyncs = 64

// writer fills the stage.
type writer struct {
	*export
	stage   *stage
	workers *workers
	syncs   atomic.Int64
	wrote   atomic.Bool
}

func (w *writer) write(ctx context.Context) error {
	// Opened first, since a sync of the disk reports only errors that came after.
	disk, err := w.stage.data.Open(".")
	if err != nil {
		return err
	}
	defer disk.Close()
	err = withWorkers(ctx, func(ctx context.Context, workers *workers) error {
		w.workers = workers
		return w.folder(ctx, w.stage.data, "", w.top, true)
	})
	if err == nil && durable.CanSyncDisk && w.syncs.Load() > maxSyncs {
		err = durable.SyncDisk(disk)
	}
	return err
}

func (w *writer) syncsSingly() bool { return w.syncs.Add(1) <= maxSyncs || !durable.CanSyncDisk }

// folder makes dir hold folder's entries, less those that the target has, and nothing else.
func (w *writer) folder(ctx context.Context, dir *os.Root, path string, folder Entry, used bool) error {
	// Going by the listing, and not by lookups, catches two names that the disk takes for one.
	left := map[string]bool{}
	if used {
		names, err := list(dir, ".", -1)
		if err != nil {
			return err
		}
		for _, name := range names {
			left[name] = true
		}
	}
	err := w.children(ctx, path, folder, func(e Entry, path string) error {
		if w.found[path] == same {
			return nil
		}
		staged := left[e.Name]
		delete(left, e.Name)
		err := w.entry(ctx, dir, path, e, staged)
		if errors.Is(err, fs.ErrExist) {
			return fault.Refused.Errorf("name collision: this disk takes %q for another name in its folder; get each by path, with -o", w.abs(path))
		}
		return err
	})
	for name := range left {
		if err == nil {
			err = dir.RemoveAll(name)
		}
	}
	if err == nil && w.syncsSingly() {
		err = syncDir(dir.Open("."))
	}
	return err
}

func (w *writer) entry(ctx context.Context, dir *os.Root, path string, e Entry, staged bool) error {
	if staged {
		info, err := dir.Lstat(e.Name)
		if staged = err == nil && fits(e, info); !staged {
			if err := dir.RemoveAll(e.Name); err != nil {
				return err
			}
		}
	}
	switch {
	case e.isFile():
		return w.file(ctx, dir, path, e, staged)
	case !e.isFolder():
		return dir.Symlink(filepath.FromSlash(e.Target), e.Name)
	case !staged:
		if err := dir.Mkdir(e.Name, 0o777); err != nil {
			return err
		}
	}
	sub, err := dir.OpenRoot(e.Name)
	if err != nil {
		return err
	}
	defer sub.Close()
	return w.folder(ctx, sub, path, e, staged)
}

// fits reports whether something in the stage can be carried on as e. A disk
// without modes calls every file executable, so only a missing bit counts.
func fits(e Entry, info fs.FileInfo) bool {
	if e.isFolder() {
		return info.IsDir()
	}
	return e.isFile() && info.Mode().IsRegular() && (!e.Executable || info.Mode()&0o100 != 0 || runtime.GOOS == "windows")
}

// draft is a file in the stage.
type draft struct {
	file   *os.File
	staged bool     // an earlier export left it
	old    *os.File // what it will replace, or nil

	writing sync.Mutex // the kernel lets one write in at a time, and has the others spin
}

func (w *writer) file(ctx context.Context, dir *os.Root, path string, e Entry, staged bool) (err error) {
	d := &draft{staged: staged}
	switch {
	case staged:
		if d.file, err = dir.OpenFile(e.Name, os.O_RDWR, 0); err == nil {
			err = shorten(d.file, e.Size)
		}
	case e.Executable:
		d.file, err = dir.OpenFile(e.Name, createFlags, 0o777)
	default:
		d.file, err = dir.OpenFile(e.Name, createFlags, 0o666)
	}
	if err != nil {
		return err
	}
	if w.found[path] == outdated {
		d.old, _ = w.root.Open(path) // if it cannot be read, all is fetched
	}
	return w.workers.eachPiece(ctx, e, func(p Piece) error {
		if err := d.fill(ctx, p); err != nil {
			return err
		}
		w.wrote.Store(true)
		p.Placed(w.abs(path), w.abs(w.stage.path(path)))
		_, size := p.Span()
		w.Verified(size)
		return nil
	}, func(whole bool) (err error) {
		if whole && w.syncsSingly() {
			err = d.file.Sync()
		}
		if d.old != nil {
			_ = d.old.Close() // it was only read
		}
		return errors.Join(err, d.file.Close())
	})
}

// shorten cuts f to at most size, and closes it if that fails.
func shorten(f *os.File, size uint64) error {
	info, err := f.Stat()
	if err == nil && uint64(info.Size()) > size {
		err = f.Truncate(int64(size))
	}
	if err != nil {
		return errors.Join(err, f.Close())
	}
	return nil
}

// fill puts p in its place: it is there already, or in the old file, or is fetched.
func (d *draft) fill(ctx context.Context, p Piece) error {
	if d.staged {
		if ok, err := holds(d.file, p); ok || err != nil {
			return err
		}
	}
	content, err := d.salvage(p)
	if content == nil && err == nil {
		content, err = p.Fetch(ctx)
	}
	if err != nil {
		return err
	}
	defer content.Release()
	offset, size := p.Span()
	d.writing.Lock()
	_, err = d.file.WriteAt(content.B, int64(offset))
	if d.writing.Unlock(); size >= 1<<20 {
		startWriteBack(d.file, int64(offset), int64(size))
	}
	return err
}

// salvage returns p's content if the old file has it.
func (d *draft) salvage(p Piece) (*wire.Buffer, error) {
	if d.old == nil {
		return nil, nil
	}
	content, _ := readPiece(d.old, p) // what cannot be read is fetched
	if content == nil {
		return nil, nil
	}
	ok, err := p.Claim(content.B)
	if !ok || err != nil {
		content.Release()
		return nil, err
	}
	return content, nil
}
