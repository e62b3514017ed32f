package importer

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path"
	"slices"
	"time"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
)

// Content is a drive's content feed, as package store has it.
type Content interface {
	Copy() hypercore.Copy
	Read(r hypercore.Range, limit int) (values [][]byte, owner *wire.Buffer, err error)
	Append(values ...[]byte) error
}

// DriveOptions say what to add to.
type DriveOptions struct {
	Content Content
	// Before is the drive's root folder so far, or nil.
	Before *hyperdrive.Item
	// Static leaves out times and most of each mode, so that equal files give an equal key.
	Static bool
	// Name is what a lone file is called.
	Name string
	// Progress is called often, on one goroutine.
	Progress func(hashtree.Totals)
	// Seen, if set, spares later imports of the drive from comparing the same files again.
	Seen *Seen
}

// Seen is the files that were found to be as the drive has them, though their times are not. Its zero value has none.
type Seen struct{ before, now map[string]sighting }

type sighting struct{ ctime, mtime, block uint64 }

func (s *Seen) add(name string, at sighting) {
	if s != nil && at.ctime != 0 {
		s.now[name] = at
	}
}

// The type bits of st_mode.
const (
	modeFile    = 0o100000
	modeDir     = 0o040000
	modeSymlink = 0o120000
)

// ErrOvertaken reports that a feed grew by other means during an import.
var ErrOvertaken = errors.New("a peer had a newer state of the drive than this home; run the command again")

type driveImporter struct {
	DriveOptions
	source *Source
	add    adder
	rabin  hyperdrive.Chunker
	spare  []byte // for the next blocks

	blocks, bytes uint64 // in the content feed, with what has been added
	entries       [][]byte
	totals        hashtree.Totals
}

// Drive appends the content of the files that differ from opts.Before, and returns the entries that
// bring the drive up to date. Nothing refers to that content until the caller appends those.
func Drive(ctx context.Context, source *Source, opts DriveOptions) (entries [][]byte, _ hashtree.Totals, _ error) {
	if opts.Seen != nil {
		*opts.Seen = Seen{opts.Seen.now, map[string]sighting{}}
	}
	head := opts.Content.Copy()
	im, length := &driveImporter{DriveOptions: opts, source: source, blocks: head.Length(), bytes: head.Bytes()}, head.Length()
	err := batch(ctx, func(ctx context.Context, add adder) error {
		if im.add = add; source.IsDir() {
			return im.folder(ctx, source.root(), "", opts.Before)
		}
		if err := errors.Join(checkName(opts.Name), im.file(ctx, source.root(), opts.Name, opts.Before.Child(opts.Name))); err != nil {
			return err
		}
		im.remove("", hyperdrive.Stat{Type: hyperdrive.Dir, Mode: modeDir | 0o755}, opts.Before, []string{opts.Name})
		return nil
	}, func(blocks ...[]byte) error {
		if err := opts.Content.Append(blocks...); err != nil {
			return err
		}
		if length += uint64(len(blocks)); opts.Content.Copy().Length() != length {
			return ErrOvertaken
		}
		return nil
	})
	return im.entries, im.totals, err
}

// stat describes an item that has no content yet.
func (im *driveImporter) stat(it item) hyperdrive.Stat {
	s := hyperdrive.Stat{Type: hyperdrive.Symlink, Mode: modeSymlink, Target: it.target}
	if it.IsDir() {
		s.Type, s.Mode = hyperdrive.Dir, modeDir
	} else if it.Mode().IsRegular() {
		s.Type, s.Mode = hyperdrive.File, modeFile
	}
	switch {
	case im.Static && it.Mode()&0o100 != 0:
		s.Mode |= 0o755
	case im.Static:
		s.Mode |= 0o644
	default:
		s.Mode, s.Mtime = s.Mode|uint32(it.Mode().Perm()), uint64(max(0, it.ModTime().UnixMilli()))
		if at := changeTime(it); time.Since(at) >= clockStep {
			s.Ctime = uint64(max(0, at.UnixMilli()))
		}
	}
	return s
}

// record adds an entry, whose content is the last that was added.
func (im *driveImporter) record(e hyperdrive.Entry, blocks uint64) {
	e.Blocks, e.Offset = hypercore.Range{Start: im.blocks - blocks, End: im.blocks}, im.bytes-e.Size
	im.entries = append(im.entries, e.Encode())
}

func (im *driveImporter) count(t hashtree.Totals) error {
	err := im.totals.Add(t)
	im.Progress(im.totals)
	return err
}

// remove records which of a folder's items are not among those, in order, that it has now.
func (im *driveImporter) remove(name string, dir hyperdrive.Stat, before *hyperdrive.Item, now []string) {
	var gone []string
	for child := range before.Children() {
		if _, kept := slices.BinarySearch(now, child); !kept {
			gone = append(gone, child)
		}
	}
	for part := range slices.Chunk(gone, hyperdrive.MaxRemoved) {
		im.record(hyperdrive.Entry{Name: name, Stat: dir, Removed: part}, 0)
	}
}

func (im *driveImporter) folder(ctx context.Context, dir item, name string, before *hyperdrive.Item) error {
	if name != "" && (before == nil || before.Type != hyperdrive.Dir) {
		im.record(hyperdrive.Entry{Name: name, Stat: im.stat(dir)}, 0)
	}
	var names []string
	err := im.source.children(dir, func(it item) error {
		names = append(names, it.Name())
		name, before := path.Join(name, it.Name()), before.Child(it.Name())
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case it.Mode().IsRegular():
			return im.file(ctx, it, name, before)
		case it.IsDir():
			if err := im.folder(ctx, it, name, before); err != nil {
				return err
			}
		case before == nil || before.Type != hyperdrive.Symlink || before.Target != it.target:
			im.record(hyperdrive.Entry{Name: name, Stat: im.stat(it)}, 0)
		}
		return im.count(hashtree.Totals{Entries: 1})
	})
	if err == nil {
		im.remove(name, im.stat(dir), before, names)
	}
	return err
}

func (im *driveImporter) file(ctx context.Context, it item, name string, before *hyperdrive.Item) error {
	s := im.stat(it)
	s.Size = uint64(it.Size())
	same, err := im.unchanged(ctx, it, name, s, before)
	if err != nil {
		return err
	} else if same {
		return im.count(hashtree.Totals{Size: s.Size, Files: 1, Entries: 1})
	}
	first, offset := im.blocks, im.bytes
	if err := it.read(func(f *os.File) error { return im.chunk(ctx, it, io.LimitReader(f, it.Size()+1)) }); err != nil {
		return err
	}
	if im.bytes-offset != s.Size {
		return changed(it.path)
	}
	im.record(hyperdrive.Entry{Name: name, Stat: s}, im.blocks-first)
	return im.count(hashtree.Totals{Files: 1, Entries: 1})
}

func (im *driveImporter) chunk(ctx context.Context, it item, r io.Reader) error {
	for im.rabin.Reset(r); ctx.Err() == nil; {
		if len(im.spare) < hyperdrive.MaxChunk {
			im.spare = make([]byte, 32*hyperdrive.MaxChunk)
		}
		block, err := im.rabin.Next(im.spare)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return unreadable(it.path, err)
		}
		im.spare, im.blocks, im.bytes = im.spare[len(block):], im.blocks+1, im.bytes+uint64(len(block))
		im.add(block)
		if err := im.count(hashtree.Totals{Size: uint64(len(block))}); err != nil {
			return err
		}
	}
	return context.Cause(ctx)
}

// unchanged reports whether the drive has a file as it is now. Where the times leave a doubt, it compares the bytes.
func (im *driveImporter) unchanged(ctx context.Context, it item, name string, now hyperdrive.Stat, before *hyperdrive.Item) (same bool, _ error) {
	switch {
	case before == nil || before.Type != now.Type || before.Size != now.Size || before.Mode != now.Mode || !im.Content.Copy().Held.Covers(before.Blocks):
		return false, nil
	case now.Ctime != 0 && now.Ctime == before.Ctime && now.Mtime == before.Mtime:
		return true, nil
	}
	at := sighting{now.Ctime, now.Mtime, before.Blocks.Start}
	if im.Seen != nil && at.ctime != 0 && im.Seen.before[name] == at {
		im.Seen.add(name, at)
		return true, nil
	}
	err := it.read(func(f *os.File) error {
		r := bufio.NewReaderSize(f, int(min(now.Size, readSize)))
		for rest := before.Blocks; !rest.Empty(); {
			values, stored, err := im.Content.Read(rest, readSize)
			if err != nil || ctx.Err() != nil {
				return errors.Join(err, context.Cause(ctx))
			}
			found := wire.NewBuffer(len(stored.B))
			_, err = io.ReadFull(r, found.B)
			equal := err == nil && len(values) > 0 && bytes.Equal(found.B, stored.B)
			found.Release()
			if stored.Release(); !equal {
				return nil // chunking it will report a file that cannot be read
			}
			rest.Start += uint64(len(values))
		}
		same = true
		return nil
	})
	if same && err == nil {
		im.Seen.add(name, at)
	}
	return same, err
}
