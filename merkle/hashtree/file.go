package hashtree

import (
	"context"

	"github.com/peer/peer/internal/fault"
)

// Piece is one block's share of a file.
type Piece struct {
	CID
	Offset, Size uint64

	depth int // File nodes above it
}

var errNodesTooDeep = fault.Refused.Errorf("the tree's nodes nest deeper than the limit of %d", maxNodeDepth)

// Pieces calls visit, in order, for each piece of file that overlaps the bytes
// from up to but not including to. It fetches only the nodes above them, so
// that the caller can fetch many pieces at once and pass each to [Reader.Open].
func (r Reader) Pieces(ctx context.Context, file Link, from, to uint64, visit func(Piece) error) error {
	if from >= min(to, file.Size) {
		return nil
	}
	return r.pieces(ctx, file.Type, Piece{CID: file.CID, Size: file.Size}, from, to, visit)
}

func (r Reader) pieces(ctx context.Context, t Type, p Piece, from, to uint64, visit func(Piece) error) error {
	if t == Blob && p.Size <= MaxBlockSize {
		return visit(p)
	} else if r.Skip != nil && r.Skip(p) {
		return nil
	}
	plain, err := r.open(ctx, p.CID)
	if err != nil {
		return err
	}
	node, err := r.fileNode(p, plain)
	if err != nil && uint64(len(plain)) == p.Size {
		return visit(p) // a lone chunk that its writer labelled as a node
	}
	if err != nil {
		return err
	}
	return r.children(ctx, node, p, from, to, visit)
}

// fileNode decodes plain as the node that p stands for.
func (r Reader) fileNode(p Piece, plain []byte) (Node, error) {
	if node, err := r.Dialect.Decode(plain); err == nil && node.Type == File {
		if size, err := node.sizeIn(len(plain)); err != nil || size == p.Size {
			return node, err
		}
	}
	return Node{}, fault.Refused.Errorf("block %s does not hold the %d bytes that its link claims", p.Hash.Short(), p.Size)
}

func (r Reader) children(ctx context.Context, node Node, parent Piece, from, to uint64, visit func(Piece) error) error {
	if parent.depth >= maxNodeDepth {
		return errNodesTooDeep
	}
	offset := parent.Offset
	for _, l := range node.Links {
		// Empty links are passed over, so the work is bounded by the size.
		if l.Size > 0 && offset < to && offset+l.Size > from {
			child := Piece{l.CID, offset, l.Size, parent.depth + 1}
			if err := r.pieces(ctx, l.Type, child, from, to, visit); err != nil {
				return err
			}
		}
		offset += l.Size
	}
	return nil
}

// Open returns the content of p, given its block, which has been checked
// against p.Hash. The result may use the storage of scratch or of stored.
func (r Reader) Open(ctx context.Context, p Piece, scratch, stored []byte) ([]byte, error) {
	plain, err := p.CID.Open(scratch, stored)
	if err != nil || uint64(len(plain)) == p.Size {
		return plain, err
	}
	if p.depth == 0 {
		return nil, ErrMislabelled
	}
	node, err := r.fileNode(p, plain) // a node that its writer labelled as a chunk
	if err != nil {
		return nil, err
	}
	content := make([]byte, 0, p.Size)
	err = r.children(ctx, node, p, p.Offset, p.Offset+p.Size, r.collect(ctx, &content))
	return content, err
}

// collect returns a visitor that fetches pieces and appends them to content.
func (r Reader) collect(ctx context.Context, content *[]byte) func(Piece) error {
	return func(p Piece) error {
		stored, err := r.Source.Get(ctx, p.Hash)
		if err != nil {
			return err
		}
		plain, err := r.Open(ctx, p, nil, stored)
		*content = append(*content, plain...)
		return err
	}
}

// read returns the first n bytes of file, which has that many.
func (r Reader) read(ctx context.Context, file Link, n uint64) ([]byte, error) {
	content := make([]byte, 0, min(n, MaxBlockSize)) // n is only a claim so far
	if err := r.Pieces(ctx, file, 0, n, r.collect(ctx, &content)); err != nil {
		return nil, err
	}
	return content[:n], nil
}
