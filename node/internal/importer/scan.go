package importer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"unicode/utf8"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
)

// Source is a file or folder that may be shared. It decides for every system what of a folder is left out.
type Source struct {
	// Path has no symlinks.
	Path string
	// Skipped is what has been left out so far.
	Skipped []Skipped
	// Ignored has the paths that an ignore file has ruled out so far, if it is not nil.
	Ignored map[string]bool
	// Entering, if set, hears of each folder before it is listed.
	Entering func(path string)
	// Live passes over what changes during the walk, where that would be an error, and sets Unsettled.
	Live, Unsettled bool

	info    fs.FileInfo
	private privacy
}

// Skipped is something that is left out of a folder.
type Skipped struct{ Path, Reason string }

// item is a file, folder or symlink, as the walk saw it.
type item struct {
	fs.FileInfo
	path   string
	target string   // of a symlink, with slashes
	names  []string // that lead to it from the root
	rules  rules    // of the folders above it
}

// Find checks the file or folder at an absolute path. It follows a symlink at path itself; those
// below it are recorded. The home and the private paths are left out of folders, and refused as the root.
func Find(path, home string, private []string) (*Source, error) {
	resolved, err := filepath.EvalSymlinks(path)
	s := &Source{Path: resolved, private: newPrivacy(home, private)}
	if err == nil {
		s.info, err = os.Lstat(resolved)
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fault.NotFound.Errorf("there is no file or folder %q; check the path", path)
	case err != nil:
		return nil, unreadable(path, err)
	case s.private.covers(resolved):
		return nil, fault.Refused.Errorf("%q is where peer keeps its keys and data, and is never shared", path)
	case !s.info.IsDir() && !s.info.Mode().IsRegular():
		return nil, fault.Usage.Errorf("%q is neither a file nor a folder; pipe it to: peer add -", path)
	}
	return s, nil
}

// IsDir reports whether it is a folder.
func (s *Source) IsDir() bool { return s.info.IsDir() }

// Info describes it as it was found.
func (s *Source) Info() fs.FileInfo { return s.info }

func (s *Source) root() item { return item{FileInfo: s.info, path: s.Path} }

// Files visits each regular file that is shared, with the names that lead to it, and a function that reads it.
// That function fails if the file has changed since the walk saw it. Symlinks count as skipped.
func (s *Source) Files(visit func(names []string, info fs.FileInfo, read func(func(*os.File) error) error) error) error {
	var walk func(item) error
	walk = func(it item) error {
		if it.IsDir() {
			return s.children(it, walk)
		} else if it.Mode().IsRegular() {
			return visit(it.names, it.FileInfo, it.read)
		}
		s.Skipped = append(s.Skipped, Skipped{it.path, "it is a symlink"})
		return nil
	}
	return walk(s.root())
}

// children visits what a folder shares, by name.
func (s *Source) children(dir item, visit func(item) error) error {
	if len(dir.names) > hashtree.MaxFolderDepth {
		return fmt.Errorf("%q: %w", dir.path, hashtree.ErrTooDeep)
	}
	if s.Entering != nil {
		s.Entering(dir.path)
	}
	entries, err := os.ReadDir(dir.path)
	if err != nil {
		return unreadable(dir.path, err)
	}
	rules, err := dir.rules.with(dir.path, dir.names, entries)
	for i := 0; i < len(entries) && err == nil; i++ {
		entry := entries[i]
		it := item{path: filepath.Join(dir.path, entry.Name()), names: append(slices.Clip(dir.names), entry.Name()), rules: rules}
		if !rules.exclude(it.names, entry.IsDir()) {
			err = s.tolerate(s.child(it, entry, visit))
		} else if s.Ignored != nil {
			s.Ignored[it.path] = true
		}
	}
	return err
}

func (s *Source) child(it item, entry fs.DirEntry, visit func(item) error) (err error) {
	if err := checkName(it.path); err != nil {
		return err
	}
	if it.FileInfo, err = entry.Info(); err != nil {
		return unreadable(it.path, err)
	}
	switch {
	case s.private.has(it.FileInfo):
		s.Skipped = append(s.Skipped, Skipped{it.path, "it holds peer's keys or data"})
	case it.IsDir() || it.Mode().IsRegular():
		err = visit(it)
	case it.Mode().Type() == fs.ModeSymlink:
		if it.target, err = readLink(it.path); err == nil {
			err = visit(it)
		}
	default:
		s.Skipped = append(s.Skipped, Skipped{it.path, "it is a device, socket or pipe"})
	}
	return err
}

func (s *Source) tolerate(err error) error {
	if s.Live && errors.Is(err, errChanged) {
		s.Unsettled = true
		return nil
	}
	return err
}

func checkName(path string) error {
	if !utf8.ValidString(filepath.Base(path)) {
		return fault.Refused.Errorf("the name of %q is not UTF-8, which a tree cannot hold; rename it", path)
	}
	return nil
}

func readLink(path string) (string, error) {
	target, err := os.Readlink(path)
	if err != nil {
		return "", unreadable(path, err)
	}
	if !utf8.ValidString(target) {
		return "", fault.Refused.Errorf("the symlink %q points to a name that is not UTF-8, which a tree cannot hold; change it", path)
	}
	return filepath.ToSlash(target), nil
}

// read opens a file and calls do, and then checks that the file is still as the walk saw it.
// If every read of a file passes, they all belong to one state of it.
func (it item) read(do func(*os.File) error) error {
	f, err := os.OpenFile(it.path, openFlags, 0)
	if err != nil {
		return unreadable(it.path, err)
	}
	defer f.Close()
	if err := do(f); err != nil {
		return err
	}
	now, err := f.Stat()
	if err != nil {
		return unreadable(it.path, err)
	}
	// The change time catches a writer that puts the modification time back.
	if !os.SameFile(it.FileInfo, now) || now.Size() != it.Size() || !now.ModTime().Equal(it.ModTime()) || !changeTime(now).Equal(changeTime(it)) {
		return changed(it.path)
	}
	return nil
}

func unreadable(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return changed(path)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return fmt.Errorf("cannot read %q: %w; make it readable or move it away, and try again", path, err)
}

var errChanged = errors.New("changed while it was being read; try again when nothing is writing to it")

func changed(path string) error { return fmt.Errorf("%q %w", path, errChanged) }
