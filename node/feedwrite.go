package node

import (
	"context"
	"io"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/importer"
	"github.com/peer/peer/node/internal/network"
)

// AppendOptions say how an input becomes blocks. By default one of up to 4 MiB is one block, and a longer one is cut at 64 KiB.
type AppendOptions struct {
	// Lines makes each line a block, without its line feed, as soon as it has come.
	Lines bool
	// BlockSize cuts at this many bytes.
	BlockSize int
	// Timeout is how long to wait without progress, while catching up with peers that have more of the feed. Zero means DefaultTimeout.
	Timeout time.Duration
}

// Check returns why the options cannot be used, or nil.
func (o AppendOptions) Check() error {
	switch {
	case o.BlockSize < 0 || o.BlockSize > hypercore.MaxBlockSize:
		return fault.Usage.Errorf("a block cannot have %d bytes; give a size of up to %s", o.BlockSize, units.Bytes(hypercore.MaxBlockSize))
	case o.Lines && o.BlockSize > 0:
		return fault.Usage.Errorf("blocks are either lines or of one size; leave out --lines or --block-size")
	}
	return nil
}

func (o AppendOptions) cut(ctx context.Context, r io.Reader, commit func(...[]byte) error) error {
	if err := o.Check(); err != nil {
		return err
	} else if o.Lines {
		return importer.Lines(ctx, r, commit)
	}
	return importer.Blocks(ctx, r, o.BlockSize, commit)
}

// CreateFeedOptions say how to make a live feed.
type CreateFeedOptions struct {
	// Seed gives the signing key. The default is a random one. Two homes that append with one seed fork the feed.
	Seed *hypercore.Seed
}

type createFeedRequest struct {
	Name   string
	Reach  network.Reach
	Seeded bool // gob would not tell a seed of zeros from none
	Seed   hypercore.Seed
	Static bool
	Cut    AppendOptions
}

// CreateFeed makes a live feed under a name that is not in use, and calls Listen. Letter case in a name does not count.
func (n *Node) CreateFeed(ctx context.Context, name string, opts CreateFeedOptions) (FeedInfo, error) {
	req := createFeedRequest{Name: name, Reach: n.reach}
	if opts.Seed != nil {
		req.Seeded, req.Seed = true, *opts.Seed
	}
	return createFeedOp.call(ctx, n, req, streams{})
}

// CreateStaticFeed is CreateFeed for a feed that is all of r and never grows. Its key is the hash of its
// blocks, so it needs no signature. If it ends early, one Read may still be running.
func (n *Node) CreateStaticFeed(ctx context.Context, name string, r io.Reader, opts AppendOptions) (FeedInfo, error) {
	return createFeedOp.call(ctx, n, createFeedRequest{Name: name, Reach: n.reach, Static: true, Cut: opts}, streams{In: r})
}

func (l *local) createFeed(ctx context.Context, req createFeedRequest, s streams) (info FeedInfo, err error) {
	err = l.leased(func(lease *store.Lease) (err error) {
		info, err = l.writeFeed(ctx, lease, req, s)
		return err
	})
	return info, err
}

func (l *local) writeFeed(ctx context.Context, lease *store.Lease, req createFeedRequest, s streams) (FeedInfo, error) {
	name, err := feedName(req.Name)
	if err != nil {
		return FeedInfo{}, err
	}
	unlock, err := l.writers.lock(ctx, name)
	if err != nil {
		return FeedInfo{}, err
	}
	defer unlock()
	f, err := l.store.Feeds().Named(name)
	switch {
	case err != nil:
	case f != nil && (!req.Seeded || f.Key() != hypercore.NewSigner(req.Seed).Key()):
		err = fault.Refused.Errorf("this home has a feed %q already; append to it, or choose another name", name)
	case req.Static:
		if f, err = l.writeStatic(lease, func(draft *store.Feed) error { return req.Cut.cut(ctx, s.In, draft.Append) }); f == nil && err == nil {
			err = fault.Usage.Errorf("the input is empty, and a static feed needs a block; give some")
		}
	case req.Seeded:
		f, err = l.store.Feeds().Create(req.Seed)
	default:
		f, err = l.newFeed()
	}
	if err == nil {
		err = l.store.Feeds().Name(name, f.Key())
	}
	if err != nil {
		return FeedInfo{}, err
	}
	l.hypercore.Post(engine.Stocked{Feed: f})
	own := link.Link{System: link.Hypercore, Feed: link.Feed{Key: f.Key(), Kind: link.PlainFeed, Name: name}}
	if _, err := l.offer(req.Reach, own, Added{}, func(p *store.Pin) { p.Feeds = []hypercore.Key{f.Key()} }); err != nil {
		return FeedInfo{}, err
	}
	return l.describeOwn(name, f)
}

func (l *local) describeOwn(name string, f *store.Feed) (FeedInfo, error) {
	info, _, err := describeFeed(f, link.Feed{Kind: link.PlainFeed, Name: name}, l.network.Contact())
	return info, err
}

type appendRequest struct {
	Name   string
	Reach  network.Reach
	Blocks [][]byte
	Stream bool // the blocks are in the input
	Cut    AppendOptions
}

// Append adds blocks of up to 4 MiB to a named feed: all of them or none. They are on disk before any peer hears of them.
//
// It calls Listen, and first takes from the node's peers whatever more they have of the
// feed, so a home from an old backup does not fork it. With no blocks it does only that.
func (n *Node) Append(ctx context.Context, name string, blocks ...[]byte) (FeedInfo, error) {
	return appendOp.call(ctx, n, appendRequest{Name: name, Reach: n.reach, Blocks: blocks}, streams{})
}

// AppendReader is Append for all of r, in batches. If it ends early, the batches before stay, and one Read may still be running.
func (n *Node) AppendReader(ctx context.Context, name string, r io.Reader, opts AppendOptions) (FeedInfo, error) {
	return appendOp.call(ctx, n, appendRequest{Name: name, Reach: n.reach, Stream: true, Cut: opts}, streams{In: r})
}

func (l *local) appendFeed(ctx context.Context, req appendRequest, s streams) (FeedInfo, error) {
	name, stored, err := l.namedFeed(req.Name)
	if err != nil {
		return FeedInfo{}, err
	} else if !stored.Copy().Writable {
		return FeedInfo{}, fault.Refused.Errorf("the feed %q is static, so it cannot grow; create another", name)
	}
	if _, err := l.fetchFeeds(ctx, fetchRequest{Reach: req.Reach, Options: FetchOptions{Timeout: req.Cut.Timeout}}, link.Link{}, s, func(ctx context.Context, session *fetch.Feeds) error {
		f, err := l.joinToWrite(ctx, session, stored.Key(), req.Reach)
		if err != nil {
			return err
		}
		return l.appendAll(ctx, name, f, req, s.In)
	}); err != nil {
		return FeedInfo{}, err
	}
	return l.describeOwn(name, stored)
}

// appendAll keeps the blocks of one input together. Lines may never end, so they take turns with other appends.
func (l *local) appendAll(ctx context.Context, name string, f *fetch.Feed, req appendRequest, in io.Reader) error {
	known := f.Copy().Length()
	commit := func(blocks ...[]byte) error {
		err := f.CatchUp(ctx, known)
		if err == nil {
			err = f.Append(blocks...)
		}
		known = f.Copy().Length()
		return err
	}
	alone := func(do func() error) error {
		unlock, err := l.writers.lock(ctx, name)
		if err != nil {
			return err
		}
		defer unlock()
		return do()
	}
	switch {
	case !req.Stream && len(req.Blocks) == 0:
		return nil
	case !req.Stream:
		return alone(func() error { return commit(req.Blocks...) })
	case !req.Cut.Lines:
		return alone(func() error { return req.Cut.cut(ctx, in, commit) })
	}
	return req.Cut.cut(ctx, in, func(lines ...[]byte) error {
		return alone(func() error { return commit(lines...) })
	})
}

type clearFeedRequest struct {
	Fetch  fetchRequest
	Blocks hypercore.Range
}

// ClearFeed gives up this home's copy of the blocks from one up to but not including another, and frees
// their space. The tree stays, so the rest is still served. Blocks that no peer has are then lost.
// Unlike in a read, an end of 0 is not the end of the feed; that is hypercore.MaxLength. The options are for looking up a name.
func (n *Node) ClearFeed(ctx context.Context, feed string, from, to uint64, opts FetchOptions) (FeedInfo, error) {
	return clearFeedOp.call(ctx, n, clearFeedRequest{fetchRequest{feed, n.reach, opts}, hypercore.Range{Start: from, End: to}}, streams{Progress: opts.Progress})
}

func (l *local) clearFeed(ctx context.Context, req clearFeedRequest, s streams) (FeedInfo, error) {
	target, err := l.feedLink(ctx, req.Fetch, s)
	if err != nil {
		return FeedInfo{}, err
	}
	f, err := l.store.Feeds().Find(target.Feed.Key.Discovery())
	if f == nil && err == nil {
		err = fault.NotFound.Errorf("this home has nothing of that feed; see `peer feed list`")
	}
	if err != nil {
		return FeedInfo{}, err
	}
	err = f.Clear(req.Blocks.Within(hypercore.All()))
	if l.hypercore.Post(engine.Stocked{Feed: f}); err == nil {
		err = l.store.Feeds().Collect()
	}
	if err != nil {
		return FeedInfo{}, err
	}
	info, _, err := describeFeed(f, target.Feed, l.network.Contact())
	return info, err
}
