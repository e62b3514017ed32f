package hashtree

import (
	"bytes"
	"context"

	"github.com/peer/peer/internal/fault"
)

// Source supplies a Reader with blocks.
type Source interface {
	// Get returns a block that has been checked against h. The Reader does not change it.
	Get(ctx context.Context, h Hash) ([]byte, error)
	// Prefetch says that Get will soon ask for h. It does not wait.
	Prefetch(h Hash)
}

// ErrMislabelled reports a trusted link whose block is not what it claims.
// Reading the tree again with Reader.Wary set gets the right answer.
var ErrMislabelled = fault.Refused.Errorf("a folder entry's type or size does not match its block")

// Reader reads trees from a Source. It is as safe for concurrent use as that is.
//
// Nothing marks a block as a node, and several writers put a wrong type or size
// on a folder's entries. So a link is only a claim until [Reader.Resolve] has
// compared it with its block, or [Reader.Trusts] finds it plausible enough to
// check when the content arrives. Other methods take links that passed one of the two.
type Reader struct {
	Source  Source
	Dialect Dialect
	Wary    bool // trust no link
	// Skip, if set, has [Reader.Pieces] pass over the nodes of a file that it returns true for, and all below them.
	// One who only wants to know the blocks needs that, since a few that link each other twice make more pieces than can be counted.
	Skip func(Piece) bool
}

// Trusts reports whether l may be taken for a one-block file without fetching it.
func (r Reader) Trusts(l Link) bool {
	if l.Type != Blob {
		return false
	}
	if l.Size == 0 {
		return l.Matches(nil)
	}
	return !r.Wary && l.Size <= ChunkSize
}

func (r Reader) open(ctx context.Context, c CID) ([]byte, error) {
	stored, err := r.Source.Get(ctx, c.Hash)
	if err != nil {
		return nil, err
	}
	return c.Open(nil, stored)
}

// Root is Resolve for the link that a user gave. With only a CID to go on,
// leave the other fields zero.
func (r Reader) Root(ctx context.Context, l Link) (Link, error) {
	stored, err := r.Source.Get(ctx, l.Hash)
	if err != nil {
		return Link{}, err
	}
	plain, err := l.Open(nil, stored)
	if err != nil {
		// Some writers publish a key beside a root node that is not encrypted.
		if _, notNode := r.Dialect.Decode(stored); notNode != nil {
			return Link{}, err
		}
		l.CID, plain = CID{Hash: l.Hash}, stored
	}
	return r.identify(ctx, l, plain)
}

// Resolve fetches l's block and returns l with its true Type: Blob, File or
// Dir. A file's Size becomes that of its block or node; a folder's remains a claim.
func (r Reader) Resolve(ctx context.Context, l Link) (Link, error) {
	plain, err := r.open(ctx, l.CID)
	if err != nil {
		return Link{}, err
	}
	return r.identify(ctx, l, plain)
}

// entry is Resolve, skipped for a trusted link.
func (r Reader) entry(ctx context.Context, l Link) (Link, error) {
	if r.Trusts(l) {
		return l, nil
	}
	return r.Resolve(ctx, l)
}

func (r Reader) identify(ctx context.Context, l Link, plain []byte) (Link, error) {
	blob := l
	blob.Type, blob.Size = Blob, uint64(len(plain))
	if blob == l {
		return l, nil
	}
	node, notNode := r.Dialect.Decode(plain)
	if notNode != nil {
		return blob, nil //nolint:nilerr // a block that is no node is content
	}
	size, err := node.sizeIn(len(plain))
	isFile := err == nil && node.Type == File && size == l.Size
	switch {
	case l.Type == File && l.Size == blob.Size && !isFile:
		return blob, nil
	case err != nil:
		return Link{}, err
	case node.Type != File:
		l.Type, l.Size = Dir, size
	case l.Type == Dir || l.Type == Fanout:
		l.Type = Dir
	case l.Type == File || isFile:
		l.Type, l.Size = File, size
	default:
		l.Type, l.Size = File, size
		return r.fileOrListing(ctx, l)
	}
	return l, nil
}

// fileOrListing settles an unlabelled File node, which is a folder if its
// content is a Dir node. The first bytes rule that out for nearly every file.
func (r Reader) fileOrListing(ctx context.Context, file Link) (Link, error) {
	const headSize = 3 // a small map, then the key "l" or "t"
	if file.Size < headSize || file.Size > MaxFolderBytes {
		return file, nil
	}
	head, err := r.read(ctx, file, headSize)
	if err != nil {
		return Link{}, err
	}
	if head[0]&0xf0 != 0x80 || head[1] != 0xa1 || !bytes.ContainsAny(head[2:], "lt") {
		return file, nil
	}
	content, err := r.read(ctx, file, file.Size)
	if err != nil {
		return Link{}, err
	}
	if node, notNode := r.Dialect.Decode(content); notNode == nil && node.Type != File {
		file.Type = Dir
		file.Size, err = node.size()
	}
	return file, err
}
