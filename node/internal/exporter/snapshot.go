package exporter

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/gob"
	"errors"

	"github.com/peer/peer/internal/wire"
)

// outline is a tree with hashes in place of its content.
type outline struct {
	Name, Target, Stamp string
	Size                uint64
	Folder, File        bool
	Children            []outline
	Pieces              []digest
}

// digest is a Piece that can only be recognised.
type digest struct {
	Offset, Size uint64
	Sum          [sha256.Size]byte
}

// Summed is a Piece that knows the SHA-256 of its content without reading it.
type Summed interface{ Sum() [sha256.Size]byte }

// Snapshot returns what [Restore] needs to stand in for a tree once its content is gone. It reads each piece that is not [Summed].
func Snapshot(ctx context.Context, tree Entry) ([]byte, error) {
	var data bytes.Buffer
	o, err := outlineOf(ctx, tree)
	if err == nil {
		err = gob.NewEncoder(&data).Encode(o)
	}
	return data.Bytes(), err
}

func outlineOf(ctx context.Context, e Entry) (o outline, err error) {
	o = outline{Name: e.Name, Target: e.Target, Size: e.Size, Folder: e.isFolder(), File: e.isFile()}
	if o.Folder {
		err = e.Children(ctx, func(child Entry) error {
			inner, err := outlineOf(ctx, child)
			o.Children = append(o.Children, inner)
			return err
		})
	} else if o.File {
		err = e.Pieces(ctx, 0, e.Size, func(p Piece) error {
			offset, size := p.Span()
			if known, ok := p.(Summed); ok {
				o.Stamp, o.Pieces = e.Stamp, append(o.Pieces, digest{offset, size, known.Sum()}) // only a stamp that comes from hashes means the same in another tree
				return nil
			}
			content, err := p.Fetch(ctx)
			if err != nil {
				return err
			}
			defer content.Release()
			o.Pieces = append(o.Pieces, digest{offset, size, sha256.Sum256(content.B)})
			return nil
		})
	}
	return o, err
}

// Restore returns a tree that is good only as what a [Mirror] held before.
func Restore(snapshot []byte) (*Entry, error) {
	var o outline
	if err := gob.NewDecoder(bytes.NewReader(snapshot)).Decode(&o); err != nil {
		return nil, err
	}
	return new(o.entry()), nil
}

func (o outline) entry() Entry {
	e := Entry{Name: o.Name, Target: o.Target, Stamp: o.Stamp, Size: o.Size}
	if o.Folder {
		children := make([]Entry, len(o.Children))
		for i, child := range o.Children {
			children[i] = child.entry()
		}
		e.Children = Folder("", children).Children
	} else if o.File {
		e.Pieces = func(_ context.Context, from, to uint64, visit func(Piece) error) error {
			for _, p := range o.Pieces {
				if p.Offset >= to || p.Offset+p.Size <= from {
					continue
				} else if err := visit(p); err != nil {
					return err
				}
			}
			return nil
		}
	}
	return e
}

func (d digest) Span() (offset, size uint64)        { return d.Offset, d.Size }
func (d digest) Claim(content []byte) (bool, error) { return sha256.Sum256(content) == d.Sum, nil }
func (digest) Placed(_, _ string)                   {}

func (digest) Fetch(context.Context) (*wire.Buffer, error) {
	return nil, errors.New("a snapshot has no content")
}
