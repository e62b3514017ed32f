package fetch

import (
	"context"

	"golang.org/x/sync/errgroup"

	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/exporter"
)

// Keep puts all of a tree in the store, and reads no chunk that is there already. The session must be one that copies.
func (s *Session) Keep(ctx context.Context, root hashtree.Link) (hashtree.Totals, error) {
	totals, err := s.Reader().Survey(ctx, root, func([]hashtree.Link) error { return nil })
	if err != nil {
		return totals, err
	}
	s.Expect(totals.Size)
	return totals, exporter.Each(ctx, s.Entry(root), nil, func(ctx context.Context, each exporter.Piece) error {
		p, _ := each.(piece)
		size, held, err := s.cfg.Store.Keep(store.HashtreeKey(p.Hash))
		if p.Encrypted {
			size -= hashtree.Overhead
		}
		if err == nil && (!held || size != p.Size) {
			content, err := p.Fetch(ctx)
			if err != nil {
				return err
			}
			content.Release()
		}
		s.Verified(p.Size)
		return err
	})
}

// Blocks puts some blocks in the store, to be kept.
func Blocks(ctx context.Context, cfg Config, hashes []hashtree.Hash) error {
	const atOnce = 8
	cfg.Copy = true
	s, end := newSession(ctx, cfg)
	defer end()
	_, err := s.watch(ctx, s.pulse, func(ctx context.Context) error {
		group, ctx := errgroup.WithContext(ctx)
		group.SetLimit(atOnce)
		for _, h := range hashes {
			group.Go(func() error {
				block, err := s.block(ctx, engine.Want{Hash: h})
				block.Data.Release()
				return err
			})
		}
		return group.Wait()
	})
	return err
}

// Fill waits until the store holds some blocks, which come to size bytes.
func (f *Feed) Fill(ctx context.Context, blocks hypercore.Set, size uint64) error {
	f.Want(blocks...)
	f.session.Expect(size)
	total := float64(max(1, blocks.Count()))
	return f.wait(ctx, forBlocks, func() bool {
		missing := blocks.Minus(f.Copy().Held).Count()
		f.session.verified.Store(size - uint64(float64(size)*float64(missing)/total))
		return missing == 0
	})
}

// Gather downloads from now on all that any peer has of the feed. It returns once none that is connected has more.
func (f *Feed) Gather(ctx context.Context) error {
	f.Want(hypercore.All())
	return f.wait(ctx, forBlocks, func() bool { return !f.inspect().Offered })
}

// Longer waits, with no timeout, until the feed has more than some blocks.
func (f *Feed) Longer(ctx context.Context, than uint64) error {
	return f.wait(ctx, forAppends, func() bool { return f.Copy().Length() > than })
}

// Keep puts the files at and below an item in the store, and returns their totals.
func (d *Drive) Keep(ctx context.Context, path string) (hashtree.Totals, error) {
	item, err := d.Lookup(path)
	if err != nil {
		return hashtree.Totals{}, err
	}
	totals, err := d.Prefetch(item, true)
	if err != nil || !d.prefetched {
		return totals, err
	}
	return totals, d.content.Fill(ctx, d.wanted, totals.Size)
}

// Feeds returns the keys of the drive's feeds.
func (d *Drive) Feeds() []hypercore.Key {
	if d.ContentKey == (hypercore.Key{}) {
		return []hypercore.Key{d.metadata.Key()}
	}
	return []hypercore.Key{d.metadata.Key(), d.ContentKey}
}
