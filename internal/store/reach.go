package store

import (
	"bytes"
	"context"
	"errors"

	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
)

// reach finds the blocks of one pinned tree. It reads the nodes, and a chunk only if its size belies its label.
type reach struct {
	*Disk
	node  func(k Key, missing bool) // hears of each that was to be read
	chunk func(Key, entry)          // hears of each of the other blocks

	wary       bool
	seen       map[role]bool
	unreadable int // nodes, below which anything may lie
}

// role is a block as a link takes it. The same one may be both a file and a folder.
type role struct {
	hashtree.CID
	kind hashtree.Type
	size uint64 // of a file
}

// again reports whether a block has been met in a role, and notes that it has.
func (r *reach) again(as role) bool {
	met := r.seen[as]
	r.seen[as] = true
	return met
}

// Get implements hashtree.Source.
func (r *reach) Get(ctx context.Context, h hashtree.Hash) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	block, err := r.Disk.Get(HashtreeKey(h))
	if r.node(HashtreeKey(h), err != nil); err != nil {
		return nil, err
	}
	defer block.Data.Release()
	return bytes.Clone(block.Data.B), nil
}

// Prefetch implements hashtree.Source.
func (*reach) Prefetch(hashtree.Hash) {}

func (r *reach) reader() hashtree.Reader { return hashtree.Reader{Source: r, Wary: r.wary} }

func (r *reach) walk(ctx context.Context, p Pin) error {
	target, err := link.Parse(p.Link)
	if p.Link == "" || err == nil && target.System != link.Hashtree {
		return nil
	} else if err != nil {
		return err
	}
	for _, r.wary = range []bool{false, true} {
		r.seen, r.unreadable = map[role]bool{}, 0
		root := target.Root
		if err = nil; !target.IsTicket || p.Partial { // else it was resolved before it was pinned
			root, err = r.reader().Root(ctx, root)
		}
		if err == nil {
			err = r.visit(ctx, root, 0)
		}
		if err = r.tolerate(ctx, err); !errors.Is(err, hashtree.ErrMislabelled) {
			break
		}
	}
	return err
}

// tolerate counts a part of the tree that cannot be read, so that the rest is still found.
func (r *reach) tolerate(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil || errors.Is(err, hashtree.ErrMislabelled) && !r.wary {
		return err
	}
	r.unreadable++
	return nil
}

func (r *reach) visit(ctx context.Context, l hashtree.Link, depth int) error {
	switch {
	case l.Type == hashtree.Blob && l.Size == 0:
		r.node(HashtreeKey(l.Hash), false)
		return nil
	case depth > hashtree.MaxFolderDepth+1:
		return hashtree.ErrTooDeep
	case l.Type == hashtree.Dir && r.again(role{CID: l.CID, kind: l.Type}):
		return nil
	case l.Type != hashtree.Blob:
		r.node(HashtreeKey(l.Hash), false)
	}
	if l.Type != hashtree.Dir {
		return r.file(ctx, l, 0)
	}
	entries, unreadable := r.reader().List(ctx, l)
	for _, child := range entries {
		var err error
		if !r.reader().Trusts(child) {
			child, err = r.reader().Resolve(ctx, child)
		}
		if err == nil {
			err = r.visit(ctx, child, depth+1)
		}
		if err := r.tolerate(ctx, err); err != nil {
			return err
		}
	}
	return unreadable
}

// file reads each of a file's nodes once. Above it are some nodes that were labelled as chunks.
func (r *reach) file(ctx context.Context, l hashtree.Link, mislabelled int) error {
	const deepest = 64 // as far as a reader goes
	if mislabelled > deepest {
		return hashtree.ErrTooDeep
	}
	once := r.reader()
	once.Skip = func(p hashtree.Piece) bool { return r.again(role{p.CID, hashtree.File, p.Size}) }
	return once.Pieces(ctx, l, 0, l.Size, func(p hashtree.Piece) error {
		switch belied, err := r.piece(ctx, p); {
		case err != nil || !belied:
			return err
		case p.CID == l.CID:
			r.node(HashtreeKey(p.Hash), false)
			return hashtree.ErrMislabelled
		}
		return r.file(ctx, hashtree.Link{CID: p.CID, Type: hashtree.File, Size: p.Size}, mislabelled+1)
	})
}

// piece reports whether the block's size shows that it is no chunk.
func (r *reach) piece(ctx context.Context, p hashtree.Piece) (belied bool, _ error) {
	k, size := HashtreeKey(p.Hash), p.Size
	e, err := r.entry(k)
	if err == nil {
		r.chunk(k, e)
		err = context.Cause(ctx)
	}
	if p.Encrypted {
		size += hashtree.Overhead
	}
	return e.held && e.size != size, err
}
