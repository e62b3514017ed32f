package exporter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// mirrorSpare is left free, since nobody is watching a mirror fill its disk.
const mirrorSpare = 16 << 20

// mirror is what an export needs to turn one state of a tree into the next.
type mirror struct {
	before   *Entry
	conflict func(path, copyPath string)

	replaced map[string]Entry // by path: what a changed file or symlink was
	gone     map[string]Entry
	size     uint64 // of what has changed
}

// Mirror is Export for a target that was last made to hold before, or nil if it never was.
//
// It touches only the paths at which the two trees differ. Whatever it finds at one that is not as
// in either tree is the user's: that gets another name beside it, of which conflict hears.
func Mirror(ctx context.Context, before *Entry, tree Entry, target string, id []byte, conflict func(path, copyPath string)) error {
	if _, err := os.Lstat(target); errors.Is(err, fs.ErrNotExist) {
		before = nil
	}
	x := &export{Options: Options{ID: id, Force: true, CaseSensitive: true, Verified: func(uint64) {}}}
	x.mirror = &mirror{before: before, conflict: conflict, replaced: map[string]Entry{}, gone: map[string]Entry{}}
	return x.export(ctx, tree, target)
}

// narrow leaves in the export only what has changed, and removes what has gone. It returns the bytes to write.
func (x *export) narrow(ctx context.Context, target string) (size uint64, err error) {
	m, before := x.mirror, Folder("", nil)
	if m.before != nil && x.single {
		only := *m.before
		only.Name = filepath.Base(target)
		before = Folder("", []Entry{only})
	} else if m.before != nil && m.before.isFolder() {
		before = *m.before
	}
	changed, err := x.diff(ctx, "", before, x.top)
	x.top = Folder("", changed)
	for _, path := range slices.Sorted(maps.Keys(m.gone)) {
		if parent := filepath.Dir(path); err == nil && x.isRealFolder(parent) {
			err = errors.Join(x.remove(ctx, path, m.gone[path]), syncDir(x.root.Open(parent)))
		}
	}
	return m.size + min(m.size, mirrorSpare), err
}

// diff returns the entries of a folder that are new or changed, and of its subfolders only those.
func (x *export) diff(ctx context.Context, dir string, before, after Entry) (changed []Entry, _ error) {
	m, old := x.mirror, map[string]Entry{}
	if err := x.children(ctx, dir, before, func(e Entry, path string) error {
		old[path] = e
		return nil
	}); err != nil {
		return nil, err
	}
	err := x.children(ctx, dir, after, func(e Entry, path string) error {
		was, had := old[path]
		switch delete(old, path); {
		case had && was.isFolder() && e.isFolder():
			inside, err := x.diff(ctx, path, was, e)
			if e.Children = Folder("", inside).Children; len(inside) > 0 {
				changed = append(changed, e)
			}
			return err
		case had && was.isFolder():
			m.gone[path] = was
		case had && e.Stamp != "" && e.Stamp == was.Stamp:
			return nil
		case had:
			m.replaced[path] = was
		}
		changed = append(changed, e)
		return Each(ctx, e, func(file Entry) { m.size += file.Size }, nil)
	})
	maps.Copy(m.gone, old)
	return changed, err
}

// isRealFolder reports whether no symlink lies on the way to a folder.
func (x *export) isRealFolder(path string) bool {
	if path == "." {
		return true
	}
	info, err := x.root.Lstat(path)
	return err == nil && info.IsDir() && x.isRealFolder(filepath.Dir(path))
}

// remove takes away what the tree had at a path. A folder stays if the user has anything in it.
func (x *export) remove(ctx context.Context, path string, was Entry) error {
	info, err := x.root.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir() != was.isFolder() {
		return nil
	} else if err != nil {
		return err
	}
	if !was.isFolder() {
		if ours, err := x.pristine(ctx, path, was, info); err != nil {
			return err
		} else if !ours {
			return x.setAside(path)
		}
		return x.root.Remove(path)
	}
	if err := x.children(ctx, path, was, func(e Entry, path string) error { return x.remove(ctx, path, e) }); err != nil {
		return err
	}
	if full, err := hasEntries(x.root, path, ""); full || err != nil {
		return errors.Join(err, syncDir(x.root.Open(path)))
	}
	return x.root.Remove(path)
}

var errDiffers = errors.New("it differs")

// pristine reports whether what lies at a path is as the tree had it, and was so throughout the check.
func (x *export) pristine(ctx context.Context, path string, was Entry, info fs.FileInfo) (bool, error) {
	if !was.isFile() {
		target, notLink := x.root.Readlink(path)
		return notLink == nil && filepath.ToSlash(target) == was.Target, nil
	} else if !info.Mode().IsRegular() || uint64(info.Size()) != was.Size {
		return false, nil
	}
	f, unreadable := x.root.Open(path)
	if unreadable != nil {
		return false, nil // then it is the user's
	}
	defer f.Close()
	err := was.Pieces(ctx, 0, was.Size, func(p Piece) error {
		ok, err := holds(f, p)
		if !ok && err == nil {
			return errDiffers
		}
		return err
	})
	if errors.Is(err, errDiffers) {
		return false, nil
	}
	now, gone := x.root.Lstat(path)
	return err == nil && gone == nil && os.SameFile(info, now) && now.Size() == info.Size() && now.ModTime().Equal(info.ModTime()), err
}

// clear reports whether what lies at a path may be replaced. If not, it moves that aside.
func (x *export) clear(ctx context.Context, path string, info fs.FileInfo) (ours bool, err error) {
	if was, had := x.mirror.replaced[path]; had {
		ours, err = x.pristine(ctx, path, was, info)
	}
	if err != nil || ours {
		return ours, err
	}
	return false, x.setAside(path)
}

func (x *export) setAside(path string) error {
	dir, name := filepath.Split(path)
	ext := filepath.Ext(name)
	if len(ext) > 16 || ext == name {
		ext = ""
	}
	stem := strings.TrimSuffix(name, ext)
	stem = strings.ToValidUTF8(stem[:min(len(stem), maxName-64)], "") + time.Now().Format(".conflict-20060102-150405")
	aside := dir + stem + ext
	for n := 2; exists(x.root, aside); n++ {
		aside = fmt.Sprint(dir, stem, "-", n, ext)
	}
	if err := x.root.Rename(path, aside); err != nil {
		return err
	}
	x.mirror.conflict(x.abs(path), x.abs(aside))
	return nil
}
