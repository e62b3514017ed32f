package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// Path builds the hashtree of what Find finds.
func Path(ctx context.Context, path string, opts Options) (Result, error) {
	source, err := Find(path, opts.Home, opts.Private)
	if err != nil {
		return Result{}, err
	}
	result, err := run(ctx, opts, func(im *importer, done func(hashtree.Link)) error {
		im.source = source
		return im.entry(source.root(), done)
	})
	result.Skipped = source.Skipped
	return result, err
}

func (im *importer) entry(it item, done func(hashtree.Link)) error {
	switch {
	case it.IsDir():
		return im.folder(it, done)
	case it.Mode().IsRegular() && im.now != nil:
		return im.rescanFile(it, done)
	case it.Mode().IsRegular():
		return im.file(it, false, done, nil)
	}
	return im.finish(im.builder.NewFile(), hashtree.SymlinkMeta(it.target), done)
}

func (im *importer) folder(dir item, done func(hashtree.Link)) error {
	var links []hashtree.Link
	if err := im.source.children(dir, func(child item) error {
		return im.entry(child, func(l hashtree.Link) {
			l.Name = child.Name()
			links = append(links, l)
		})
	}); err != nil {
		return err
	}
	return im.steps.Add(minWeight/16, nil, func() error {
		link, err := im.builder.Dir(links)
		if err != nil {
			return fmt.Errorf("folder %q: %w", dir.path, err)
		}
		done(link)
		return im.count(hashtree.Totals{Entries: min(uint64(len(dir.names)), 1)})
	})
}

// file stores the bytes if copied is set, whatever the options. If the source is Live and the file changes, it ends with unsettled in place of done.
func (im *importer) file(it item, copied bool, done func(hashtree.Link), unsettled func() error) error {
	var spoilt atomic.Bool
	file, size := im.builder.NewFile(), uint64(it.Size())
	for offset := uint64(0); offset == 0 || offset < size; offset += hashtree.ChunkSize {
		ref := store.Ref{Path: it.path, Offset: offset, Size: min(size-offset, hashtree.ChunkSize)}
		read := func() (*wire.Buffer, error) {
			buf, err := readChunk(it, offset, min(size-offset, hashtree.ChunkSize))
			if im.source.Live && errors.Is(err, errChanged) {
				spoilt.Store(true)
				buf.Release()
				return nil, errPassed
			}
			return buf, err
		}
		if size == 0 || copied {
			ref.Path = "" // every empty file has the same block, which is simpler to store
		}
		if err := im.chunk(file, ref, read); err != nil {
			return err
		}
	}
	var meta hashtree.Meta
	if it.Mode()&0o100 != 0 {
		meta = hashtree.ExecMeta
	}
	return im.steps.Add(minWeight/16, nil, func() error {
		if spoilt.Load() {
			return unsettled()
		}
		return im.end(file, meta, done)
	})
}

func readChunk(it item, offset, size uint64) (*wire.Buffer, error) {
	buf := newChunk(size)
	into := buf.B
	if it.Size() == 0 { // files such as those in /proc claim to be empty
		into = buf.B[:1]
	}
	return buf, it.read(func(f *os.File) error {
		if n, err := f.ReadAt(into, int64(offset)); err != nil && !errors.Is(err, io.EOF) {
			return unreadable(it.path, err)
		} else if uint64(n) != size {
			return changed(it.path)
		}
		return nil
	})
}
