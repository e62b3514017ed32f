package importer

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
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

	info    fs.FileInfo
	private privacy
}

// Skipped is something that is left out of a folder.
type Skipped struct{ Path, Reason string }

// item is a file, folder or symlink, as the walk saw it.
type item struct {
	fs.FileInfo
	path   string
	depth  int
	target string // of a symlink, with slashes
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

func (s *Source) root() item { return item{FileInfo: s.info, path: s.Path} }

// children visits what a folder shares, by name.
func (s *Source) children(dir item, visit func(item) error) error {
	if dir.depth > hashtree.MaxFolderDepth {
		return fmt.Errorf("%q: %w", dir.path, hashtree.ErrTooDeep)
	}
	entries, err := os.ReadDir(dir.path)
	if err != nil {
		return unreadable(dir.path, err)
	}
	for _, entry := range entries {
		it := item{path: filepath.Join(dir.path, entry.Name()), depth: dir.depth + 1}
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
		if err != nil {
			return err
		}
	}
	return nil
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

func changed(path string) error {
	return fmt.Errorf("%q changed while it was being read; try again when nothing is writing to it", path)
}
