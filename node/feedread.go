package node

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hypercore"
)

// ReadFeedOptions choose the blocks to read. The zero value is all that the feed has now.
type ReadFeedOptions struct {
	FetchOptions
	// From is the first block, counted from 0.
	From uint64
	// To is the block after the last. Zero means the end.
	To uint64
	// Follow waits for blocks that have yet to be appended, with no timeout.
	Follow bool
	// Ready, if set, is called before any block is given, once the feed is open.
	Ready func()
}

type readFeedRequest struct {
	Fetch  fetchRequest
	Blocks hypercore.Range
	Follow bool
}

// ReadFeed calls visit with the blocks of a feed, given its name in this home or its link: verified, in order, and
// several at a time. They are valid only during the call. Only those blocks are fetched, and the home keeps and serves them.
func (n *Node) ReadFeed(ctx context.Context, feed string, opts ReadFeedOptions, visit func(first uint64, blocks [][]byte) error) error {
	req := readFeedRequest{fetchRequest{feed, n.reach, opts.FetchOptions}, hypercore.Range{Start: opts.From, End: hypercore.MaxLength}, opts.Follow}
	if opts.To > 0 {
		req.Blocks.End = min(opts.To, hypercore.MaxLength)
	}
	if opts.From > req.Blocks.End {
		return fault.Usage.Errorf("the range starts at block %d, which is past its end; check --from and --to", opts.From)
	}
	_, err := readFeedOp.call(ctx, n, req, streams{Out: &batches{next: opts.From, ready: opts.Ready, visit: visit}, Progress: opts.Progress})
	return err
}

// feedIsOpen comes before the first batch, and cannot be taken for one.
const feedIsOpen = "\x80"

// batches takes one batch in each Write: every block after its length as a varint.
type batches struct {
	next   uint64
	blocks [][]byte
	ready  func()
	visit  func(first uint64, blocks [][]byte) error
}

func (b *batches) Write(p []byte) (int, error) {
	if string(p) == feedIsOpen {
		if b.ready != nil {
			b.ready()
		}
		return len(p), nil
	}
	b.blocks = b.blocks[:0]
	for rest := p; len(rest) > 0; {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) {
			return 0, errors.New("the running node is of another version; restart it")
		}
		b.blocks, rest = append(b.blocks, rest[n:][:size:size]), rest[n:][size:]
	}
	first := b.next
	b.next += uint64(len(b.blocks))
	return len(p), b.visit(first, b.blocks)
}

func (l *local) readFeed(ctx context.Context, req readFeedRequest, s streams) (bool, error) {
	return true, l.withFeed(ctx, req.Fetch, s, func(ctx context.Context, f openFeed) error {
		rest := req.Blocks
		if f.Want(rest); rest.End > f.Copy().Length() && !req.Follow {
			if err := f.update(ctx); err != nil {
				return err
			}
			c := f.Copy()
			if rest.End = min(rest.End, c.Length()); rest.Start > rest.End {
				return fault.NotFound.Errorf("the feed has %d blocks, so none is number %d; use --follow to wait for it", c.Length(), rest.Start)
			} else if rest.Len() == c.Length() {
				f.Expect(c.Bytes())
			}
			f.Want(rest)
		}
		if _, err := io.WriteString(s.Out, feedIsOpen); err != nil {
			return err
		}
		return f.send(ctx, rest, req.Follow, s.Out)
	})
}

func (f openFeed) send(ctx context.Context, rest hypercore.Range, follow bool, w io.Writer) error {
	for batch := []byte(nil); !rest.Empty(); batch = batch[:0] {
		values, owner, err := f.Next(ctx, rest, follow)
		if c := f.Copy(); c.Static() && rest.Start >= c.Length() {
			return nil // there is nothing more to follow
		} else if err != nil {
			return err
		}
		for _, value := range values {
			batch = append(binary.AppendUvarint(batch, uint64(len(value))), value...)
		}
		rest.Start += uint64(len(values))
		f.Verified(uint64(len(owner.B)))
		owner.Release()
		if _, err := w.Write(batch); err != nil || ctx.Err() != nil {
			return errors.Join(err, context.Cause(ctx))
		}
	}
	return nil
}

// Position is where a byte of a feed lies.
type Position struct {
	Block  uint64 `json:"block"`
	Offset uint64 `json:"offset"` // in that block
}

type seekFeedRequest struct {
	Fetch  fetchRequest
	Offset uint64
}

// SeekFeed finds a byte of a feed, counted from 0. It fetches only a few blocks.
func (n *Node) SeekFeed(ctx context.Context, feed string, offset uint64, opts FetchOptions) (Position, error) {
	return seekFeedOp.call(ctx, n, seekFeedRequest{fetchRequest{feed, n.reach, opts}, offset}, streams{Progress: opts.Progress})
}

func (l *local) seekFeed(ctx context.Context, req seekFeedRequest, s streams) (at Position, _ error) {
	err := l.withFeed(ctx, req.Fetch, s, func(ctx context.Context, f openFeed) (err error) {
		if req.Offset >= f.Copy().Bytes() {
			err = f.update(ctx)
		}
		if c := f.Copy(); err == nil && req.Offset >= c.Bytes() {
			err = fault.NotFound.Errorf("the feed has %d bytes, so none is number %d; choose one inside it", c.Bytes(), req.Offset)
		}
		if err == nil {
			at.Block, at.Offset, err = f.Seek(ctx, req.Offset, hypercore.All(), 0)
		}
		return err
	})
	return at, err
}
