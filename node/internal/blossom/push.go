package blossom

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// A request that fails for a passing reason is tried this often, with twice the wait each time.
const (
	tries      = 4
	firstRetry = 250 * time.Millisecond
)

// Tree is where a push gets its blocks.
type Tree interface {
	Reader() hashtree.Reader
	// Block returns a verified block, which the caller releases.
	Block(ctx context.Context, h hashtree.Hash) (*wire.Buffer, error)
	// Verified counts bytes of content that are done, and Sent bytes as they go to the server.
	Verified(bytes uint64)
	Sent(bytes int)
}

// Counts are what a push did, in distinct blocks.
type Counts struct {
	Uploaded, Skipped uint64
	Bytes             uint64 // of those that were uploaded
}

// Push uploads the blocks of a resolved tree that the server lacks. The root goes last, so a server
// that has the root of an earlier push has all of that: given such a base, its blocks are not asked about.
func (c Client) Push(ctx context.Context, tree Tree, root hashtree.Link, base *hashtree.CID) (Counts, error) {
	p := &push{Client: c, tree: tree, root: root.Hash, seen: map[hashtree.Hash]bool{}, walked: map[hashtree.CID]bool{}}
	p.reader = tree.Reader()
	p.reader.Source = p
	if base != nil && base.Hash != root.Hash {
		if err := p.pass(ctx, *base); err != nil {
			return Counts{}, err
		}
	}
	group, inner := errgroup.WithContext(ctx)
	p.group = group
	group.SetLimit(1 + atOnce)
	group.Go(func() error { return p.walk(inner, root, 0) })
	err := group.Wait()
	if err == nil {
		err = p.send(ctx, hashtree.Piece{CID: root.CID}, false)
	}
	return Counts{p.uploaded.Load(), p.skipped.Load(), p.bytes.Load()}, err
}

// push is the source of its own reader, and so hears of each node, in whatever shape the tree is.
type push struct {
	Client
	tree   Tree
	reader hashtree.Reader
	root   hashtree.Hash
	group  *errgroup.Group // nil while the base is walked
	walked map[hashtree.CID]bool

	mu   sync.Mutex
	seen map[hashtree.Hash]bool

	uploaded, skipped, bytes atomic.Uint64
}

// pass notes the blocks of an earlier tree, if the server has that from us.
func (p *push) pass(ctx context.Context, base hashtree.CID) error {
	var s standing
	err := retry(ctx, func() (err error) {
		s, err = p.head(ctx, base.Hash)
		return err
	})
	if err != nil || !s.held || s.forOthers {
		return err
	}
	root, err := p.reader.Root(ctx, hashtree.Link{CID: base})
	if err != nil {
		return err
	}
	return p.walk(ctx, root, 0)
}

// fresh reports whether a block is to be sent now. It says so once.
func (p *push) fresh(h hashtree.Hash) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	seen := p.seen[h]
	p.seen[h] = true
	return !seen && p.group != nil && h != p.root
}

// Get implements hashtree.Source.
func (p *push) Get(ctx context.Context, h hashtree.Hash) ([]byte, error) {
	stored, err := p.tree.Reader().Source.Get(ctx, h)
	if err != nil || !p.fresh(h) {
		return stored, err
	}
	send := func() error { return p.send(ctx, hashtree.Piece{CID: hashtree.CID{Hash: h}}, false) }
	if !p.group.TryGo(send) { // the caller may be one of the group
		err = send()
	}
	return stored, err
}

// Prefetch implements hashtree.Source.
func (p *push) Prefetch(h hashtree.Hash) { p.tree.Reader().Source.Prefetch(h) }

func (p *push) done(bytes uint64) {
	if p.group != nil {
		p.tree.Verified(bytes)
	}
}

func (p *push) walk(ctx context.Context, l hashtree.Link, depth int) error {
	switch {
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case l.Type != hashtree.Blob && p.walked[l.CID]:
		p.done(l.Size)
		return nil
	case depth > hashtree.MaxFolderDepth+1:
		return hashtree.ErrTooDeep
	case l.Type != hashtree.Blob:
		p.walked[l.CID] = true
	case l.Size == 0: // no reader of ours needs its block, but stock ones ask for it
		p.start(ctx, hashtree.Piece{CID: l.CID})
	}
	if l.Type == hashtree.Dir {
		return p.reader.Walk(ctx, l, func(child hashtree.Link) error { return p.walk(ctx, child, depth+1) })
	}
	return p.reader.Pieces(ctx, l, 0, l.Size, func(piece hashtree.Piece) error {
		p.start(ctx, piece)
		return context.Cause(ctx)
	})
}

func (p *push) start(ctx context.Context, piece hashtree.Piece) {
	if !p.fresh(piece.Hash) {
		p.done(piece.Size)
		return
	}
	p.group.Go(func() error {
		defer p.done(piece.Size)
		return p.send(ctx, piece, true)
	})
}

// send sees to it that the server has a block. One that is labelled as content is read if its size belies that, since it is then a node.
func (p *push) send(ctx context.Context, piece hashtree.Piece, labelled bool) error {
	var (
		held     bool
		size     int64
		expected = int64(piece.Size)
	)
	if piece.Encrypted {
		expected += hashtree.Overhead
	}
	if err := retry(ctx, func() (err error) {
		held, size, err = p.holds(ctx, piece.Hash)
		return err
	}); err != nil {
		return err
	}
	if held {
		if p.skipped.Add(1); !labelled || size == expected {
			return nil
		}
	}
	block, err := p.load(ctx, piece)
	if err == nil && labelled && int64(len(block.B)) != expected {
		_, err = p.reader.Open(ctx, piece, nil, block.B)
	}
	if err == nil && !held {
		if err = retry(ctx, func() error { return p.upload(ctx, piece.Hash, block.B, p.tree.Sent) }); err == nil {
			p.uploaded.Add(1)
			p.bytes.Add(uint64(len(block.B)))
		}
	}
	return err // the block is left to the collector: see upload
}

func (p *push) load(ctx context.Context, piece hashtree.Piece) (*wire.Buffer, error) {
	var empty []byte
	if piece.Encrypted && piece.Matches(nil) {
		empty = piece.Key.Seal(nil, nil)
	}
	if hashtree.Sum(empty) == piece.Hash {
		return wire.Wrap(empty), nil
	}
	return p.tree.Block(ctx, piece.Hash)
}

func retry(ctx context.Context, do func() error) error {
	for try, wait := 1, firstRetry; ; try, wait = try+1, 2*wait {
		err := do()
		if _, again := errors.AsType[passing](err); !again || try == tries || !wake.After(ctx, wait) {
			return err
		}
	}
}
