package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"unicode/utf8"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/store"
	"github.com/peer/peer/wire"
)

// Path builds the tree of the file or folder at an absolute path. It follows
// a symlink at path itself, and records those below as symlinks.
func Path(ctx context.Context, path string, opts Options) (Result, error) {
	resolved, err := filepath.EvalSymlinks(path)
	var info fs.FileInfo
	if err == nil {
		info, err = os.Lstat(resolved)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return Result{}, fault.NotFound.Errorf("there is no file or folder %q; check the path", path)
	}
	if err != nil {
		return Result{}, unreadable(path, err)
	}
	private := newPrivacy(opts.Home, opts.Private)
	if private.covers(resolved) {
		return Result{}, fault.Refused.Errorf("%q is where peer keeps its keys and data, and is never shared", path)
	}
	if !info.IsDir() && !info.Mode().IsRegular() {
		return Result{}, fault.Usage.Errorf("%q is neither a file nor a folder; pipe it to: peer add -", path)
	}
	return run(ctx, opts, func(im *importer, done func(hashtree.Link)) error {
		im.private = private
		return im.entry(resolved, info, 0, done)
	})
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

func (im *importer) entry(path string, info fs.FileInfo, depth int, done func(hashtree.Link)) error {
	switch {
	case im.private.has(info):
		im.result.Skipped = append(im.result.Skipped, Skipped{path, "it holds peer's keys or data"})
	case info.IsDir():
		return im.folder(path, depth, done)
	case info.Mode().IsRegular():
		return im.file(path, info, done)
	case info.Mode().Type() == fs.ModeSymlink:
		target, err := os.Readlink(path)
		if err != nil {
			return unreadable(path, err)
		}
		if !utf8.ValidString(target) {
			return fault.Refused.Errorf("the symlink %q points to a name that is not UTF-8, which a tree cannot hold; change it", path)
		}
		return im.finish(im.builder.NewFile(), hashtree.SymlinkMeta(filepath.ToSlash(target)), done)
	default:
		im.result.Skipped = append(im.result.Skipped, Skipped{path, "it is a device, socket or pipe"})
	}
	return nil
}

func (im *importer) folder(path string, depth int, done func(hashtree.Link)) error {
	if depth > hashtree.MaxFolderDepth {
		return fmt.Errorf("%q: %w", path, hashtree.ErrTooDeep)
	}
	children, err := os.ReadDir(path)
	if err != nil {
		return unreadable(path, err)
	}
	links := make([]hashtree.Link, 0, len(children))
	for _, child := range children {
		name := child.Name()
		at := filepath.Join(path, name)
		if !utf8.ValidString(name) {
			return fault.Refused.Errorf("the name of %q is not UTF-8, which a tree cannot hold; rename it", at)
		}
		info, err := child.Info()
		if err != nil {
			return unreadable(at, err)
		}
		if err := im.entry(at, info, depth+1, func(l hashtree.Link) {
			l.Name = name
			links = append(links, l)
		}); err != nil {
			return err
		}
	}
	return im.steps.Add(minWeight/16, nil, func() error {
		link, err := im.builder.Dir(links)
		if err != nil {
			return fmt.Errorf("folder %q: %w", path, err)
		}
		done(link)
		return im.count(hashtree.Totals{Entries: min(uint64(depth), 1)})
	})
}

func (im *importer) file(path string, info fs.FileInfo, done func(hashtree.Link)) error {
	file, size := im.builder.NewFile(), uint64(info.Size())
	for offset := uint64(0); offset == 0 || offset < size; offset += hashtree.ChunkSize {
		ref := store.Ref{Path: path, Offset: offset, Size: min(size-offset, hashtree.ChunkSize)}
		read := func() (*wire.Buffer, error) {
			return readChunk(path, info, offset, min(size-offset, hashtree.ChunkSize))
		}
		if size == 0 {
			ref.Path = "" // every empty file has the same block, which is simpler to store
		}
		if err := im.chunk(file, ref, read); err != nil {
			return err
		}
	}
	var meta hashtree.Meta
	if info.Mode()&0o100 != 0 {
		meta = hashtree.ExecMeta
	}
	return im.finish(file, meta, done)
}

// readChunk reads part of a file and then checks that it is still as the walk
// saw it. If every chunk passes, they all belong to one state of the file.
func readChunk(path string, seen fs.FileInfo, offset, size uint64) (*wire.Buffer, error) {
	f, err := os.OpenFile(path, openFlags, 0)
	if err != nil {
		return nil, unreadable(path, err)
	}
	defer f.Close()
	buf := newChunk(size)
	into := buf.B
	if seen.Size() == 0 { // files such as those in /proc claim to be empty
		into = buf.B[:1]
	}
	n, err := f.ReadAt(into, int64(offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, unreadable(path, err)
	}
	now, err := f.Stat()
	if err != nil {
		return nil, unreadable(path, err)
	}
	if uint64(n) != size || !os.SameFile(seen, now) || now.Size() != seen.Size() || !now.ModTime().Equal(seen.ModTime()) || touched(seen, now) {
		return nil, changed(path)
	}
	return buf, nil
}
