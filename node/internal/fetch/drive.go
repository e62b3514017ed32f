package fetch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/exporter"
)

// Drive is one version of a drive, whose listing has been read. One goroutine at a time may use it.
type Drive struct {
	*hyperdrive.Listing
	Version    uint64 // the length of the metadata feed
	ContentKey hypercore.Key

	metadata   *Feed
	content    *Feed
	prefetched bool
	wanted     hypercore.Set // by Prefetch
}

// ErrNoDrive reports a feed that is not the metadata of a drive.
var ErrNoDrive = fault.Usage.Errorf("that is a feed and not a drive; read it with `peer feed read`")

// OpenDrive reads a drive's entries up to a version, or for 0 the newest.
func (s *Feeds) OpenDrive(ctx context.Context, target link.Feed, version uint64) (*Drive, error) {
	if target.Kind == link.PlainFeed {
		return nil, ErrNoDrive
	}
	metadata, err := s.Join(target.Key)
	if err != nil {
		return nil, err
	}
	if version == 0 || version > metadata.Copy().Length() { // an old version never changes
		if err := metadata.Update(ctx, max(1, target.Length)); err != nil {
			return nil, err
		}
	}
	length := metadata.Copy().Length()
	if version > length {
		return nil, fault.NotFound.Errorf("the drive has no version %d; its newest is %d", version, length)
	}
	return metadata.ReadDrive(ctx, cmp.Or(version, length))
}

// ReadDrive reads the drive whose metadata this is, up to a version that is known to exist.
func (f *Feed) ReadDrive(ctx context.Context, version uint64) (*Drive, error) {
	d, index := &Drive{Listing: hyperdrive.NewListing(), Version: version, metadata: f}, hyperdrive.IndexBlock(f.Copy().Head)
	values, owner, err := f.Next(ctx, hypercore.One(index), false)
	if err != nil {
		return nil, err
	}
	defer owner.Release()
	if d.ContentKey, err = hyperdrive.DecodeIndex(values[0]); err != nil {
		return nil, ErrNoDrive
	}
	return d, d.readEntries(ctx, index)
}

func (d *Drive) readEntries(ctx context.Context, index uint64) error {
	rest := hypercore.Range{End: d.Version}
	for d.metadata.Want(rest); !rest.Empty(); {
		values, owner, err := d.metadata.Next(ctx, rest, false)
		if err != nil {
			return err
		}
		for _, block := range values {
			if rest.Start++; rest.Start-1 == index {
				continue
			}
			entry, err := hyperdrive.DecodeEntry(block)
			if err == nil {
				err = d.Apply(entry)
			}
			if err != nil {
				return fault.Refused.Errorf("the drive's entry %d cannot be read: %w; use --version for a state before it", rest.Start-1, err)
			}
		}
		owner.Release()
	}
	return nil
}

// Content returns the content feed, which is opened only when it is first needed.
func (d *Drive) Content() (_ *Feed, err error) {
	if d.ContentKey == (hypercore.Key{}) {
		return nil, fault.Refused.Errorf("the drive lists content, and names no feed for it; ask its writer for a new link")
	}
	if d.content == nil {
		d.content, err = d.metadata.session.Join(d.ContentKey)
	}
	return d.content, err
}

// Lookup returns the item at a path.
func (d *Drive) Lookup(path string) (*hyperdrive.Item, error) {
	if it := d.Root.Find(path); it != nil {
		return it, nil
	}
	return nil, fault.NotFound.Errorf("version %d of the drive has no %q; list it with `peer ls`", d.Version, path)
}

// Prefetch checks every name at and below an item, begins to download all its files, and returns their totals.
func (d *Drive) Prefetch(top *hyperdrive.Item, caseSensitive bool) (totals hashtree.Totals, _ error) {
	var (
		blocks []hypercore.Range
		walk   func(*hyperdrive.Item) error
	)
	walk = func(it *hyperdrive.Item) error {
		switch it.Type {
		case hyperdrive.File:
			if it.Size > 0 {
				blocks = append(blocks, it.Blocks)
			}
			return totals.Add(hashtree.Totals{Size: it.Size, Files: 1})
		case hyperdrive.Hardlink:
			return fault.Refused.Errorf("the drive has a hard link to %q, which is no file of it; get other entries by path", it.Target)
		default:
		}
		names := exporter.Names{CaseSensitive: caseSensitive}
		for name, child := range it.Children() {
			if err := errors.Join(names.Add(name), walk(child)); err != nil {
				return err
			}
		}
		return nil
	}
	if err := walk(top); err != nil || len(blocks) == 0 {
		return totals, err
	}
	content, err := d.Content()
	if d.prefetched = true; err == nil {
		d.wanted = hypercore.SetOf(blocks...)
		content.Want(d.wanted...)
	}
	return totals, err
}

// Entry shows an item to the exporter.
func (d *Drive) Entry(name string, it *hyperdrive.Item) exporter.Entry {
	e := exporter.Entry{Name: name}
	switch it.Type {
	case hyperdrive.Dir:
		e.Children = func(_ context.Context, visit func(exporter.Entry) error) error {
			for name, child := range it.Children() {
				if err := visit(d.Entry(name, child)); err != nil {
					return err
				}
			}
			return nil
		}
	case hyperdrive.File:
		e.Size, e.Executable = it.Size, it.Executable()
		e.Stamp = fmt.Sprint("file ", it.Blocks.Start, it.Blocks.End, it.Size, e.Executable)
		e.Pieces = func(ctx context.Context, from, to uint64, visit func(exporter.Piece) error) error {
			err := d.pieces(ctx, it.Stat, from, to, visit)
			if errors.Is(err, errPastTheEnd) {
				return fault.Refused.Errorf("the drive's entry for %q does not fit its content; ask its writer to share it again", name)
			}
			return err
		}
	default:
		e.Target, e.Stamp = it.Target, "link "+it.Target
	}
	return e
}

// pieces fetches before it visits, since a block's size is not known until it has come.
func (d *Drive) pieces(ctx context.Context, file hyperdrive.Stat, from, to uint64, visit func(exporter.Piece) error) error {
	if from >= to {
		return nil
	}
	content, err := d.Content()
	if err != nil {
		return err
	}
	blocks, offset, err := content.locate(ctx, file, from, to)
	if err != nil {
		return err
	}
	if !d.prefetched && !content.session.cfg.Frugal {
		content.Want(blocks)
	}
	for offset < to {
		if blocks.Empty() {
			return errPastTheEnd
		}
		values, data, err := content.Next(ctx, blocks, false)
		if err != nil {
			return err
		}
		p := drivePiece{offset, uint64(len(data.B)), data}
		if blocks.Start, offset = blocks.Start+uint64(len(values)), offset+p.size; offset > file.Size {
			return errPastTheEnd
		}
		if offset > from && p.size > 0 {
			if err := visit(p); err != nil {
				return err
			}
		}
	}
	return nil
}

// locate returns the blocks that hold part of a file, and where in the file the first begins.
func (f *Feed) locate(ctx context.Context, file hyperdrive.Stat, from, to uint64) (blocks hypercore.Range, offset uint64, _ error) {
	seek := func(at uint64) (block, within uint64, err error) {
		return f.Seek(ctx, file.Offset+at, file.Blocks, file.Blocks.Start+uint64(float64(at)/float64(file.Size)*float64(file.Blocks.Len())))
	}
	if blocks = file.Blocks; from > 0 {
		first, within, err := seek(from)
		if err == nil && within > from {
			err = errPastTheEnd
		}
		if err != nil {
			return blocks, 0, err
		}
		blocks.Start, offset = first, from-within
	}
	if to < file.Size {
		last, _, err := seek(to - 1)
		blocks.End = last + 1
		return blocks, offset, err
	}
	return blocks, offset, nil
}

// drivePiece is some blocks that have been read from the store.
type drivePiece struct {
	offset, size uint64
	content      *wire.Buffer
}

func (p drivePiece) Span() (offset, size uint64)                 { return p.offset, p.size }
func (p drivePiece) Fetch(context.Context) (*wire.Buffer, error) { return p.content, nil }
func (p drivePiece) Claim(found []byte) (bool, error)            { return bytes.Equal(found, p.content.B), nil }
func (drivePiece) Placed(_, _ string)                            {} // the store has its own copy
