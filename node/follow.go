package node

import (
	"context"
	"errors"
	"slices"

	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
)

// keepTree fetches all of a hashtree, and writes the mirror. Both are done only once, since the tree never changes.
func (m *member) keepTree(ctx context.Context) error {
	if m.describe().Complete {
		return nil
	}
	whole := m.target
	whole.Path = ""
	return m.leased(func(lease *store.Lease) error {
		_, err := fetch.Run(ctx, m.fetchConfig(lease), whole, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
			totals, err := session.Keep(ctx, root)
			if m.hashtree.Post(engine.Stocked{}); err != nil {
				return err
			}
			resolved := m.target
			resolved.Root = root
			if err := m.save(func(p *store.Pin) { p.Link, p.Partial = resolved.Ticket(m.target.Contact), false }); err != nil {
				return err
			}
			if err := m.mirrorTree(ctx, session, root); err != nil {
				return err
			}
			m.finish(totals.Size)
			m.log.Info("a swarm is complete", "swarm", m.topic.Short())
			return nil
		})
		return err
	})
}

func (m *member) mirrorTree(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
	s := m.swarm()
	if len(s.Path) == 0 || s.Applied > 0 {
		return nil
	}
	if !m.holdMirror(ctx) {
		return context.Cause(ctx)
	}
	defer func() { <-m.mirroring }()
	top, err := session.Reader().Lookup(ctx, root, m.target.Path)
	if err == nil {
		err = exporter.Mirror(ctx, m.replaced(), session.Entry(top), string(s.Path), m.topic[:], m.conflict)
	}
	if err != nil {
		return err
	}
	return m.save(func(p *store.Pin) { p.Swarm.Applied = 1 })
}

// holdMirror keeps a name from moving on while a version is half written, whose files would then pass for the user's. It fails if ctx ends.
func (m *member) holdMirror(ctx context.Context) bool {
	select {
	case m.mirroring <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (m *member) conflict(path, copyPath string) {
	m.log.Warn("an update met a local change, which is kept under another name", "path", path, "copy", copyPath)
}

// follow keeps all of a feed or drive, and its mirror, up to date.
func (m *member) follow(ctx context.Context) error {
	return m.leased(func(lease *store.Lease) error {
		_, err := fetch.RunFeeds(ctx, m.fetchConfig(lease), func(ctx context.Context, session *fetch.Feeds) error {
			f, err := session.Join(m.target.Feed.Key)
			if err == nil && (!m.describe().Complete || f.Copy().Length() < m.target.Feed.Length) {
				m.begin()
				err = f.Update(ctx, m.target.Feed.Length)
			}
			for plain := m.target.Feed.Kind == link.PlainFeed; err == nil; {
				length := f.Copy().Length()
				if !plain && length > 0 {
					err = m.keepDrive(ctx, f, length)
					if plain = errors.Is(err, fetch.ErrNoDrive); plain && len(m.swarm().Path) > 0 {
						m.log.Warn("the link is to a feed, which has no files, so there is no mirror", "swarm", m.topic.Short())
					}
				}
				if plain || length == 0 {
					err = m.keepFeed(ctx, f, length)
				}
				if err != nil || f.Copy().Static() {
					break
				}
				err = f.Longer(ctx, length)
			}
			return err
		})
		return err
	})
}

func (m *member) keepFeed(ctx context.Context, f *fetch.Feed, length uint64) error {
	if known := (hypercore.Range{End: length}); !f.Copy().Held.Covers(known) {
		m.begin()
		if err := f.Fill(ctx, hypercore.SetOf(known), f.Copy().Bytes()); err != nil {
			return err
		}
	}
	f.Want(hypercore.All())
	return m.caughtUp(length, f.Copy().Bytes())
}

// caughtUp notes that the home has all of a feed or drive, and records it the first time.
func (m *member) caughtUp(version, size uint64) error {
	m.mu.Lock()
	first := m.record.Partial
	m.version = version
	if m.mu.Unlock(); first {
		if err := m.save(func(p *store.Pin) { p.Partial = false }); err != nil {
			return err
		}
		m.log.Info("a swarm is complete", "swarm", m.topic.Short())
	}
	m.finish(size)
	return nil
}

// keepDrive fetches a version first, and then as much of those before it as the peers have.
func (m *member) keepDrive(ctx context.Context, metadata *fetch.Feed, version uint64) error {
	m.begin()
	drive, err := metadata.ReadDrive(ctx, version)
	if err != nil {
		return err
	}
	m.mu.Lock()
	pinned := slices.Equal(m.record.Feeds, drive.Feeds())
	if m.mu.Unlock(); !pinned {
		if err := m.save(func(p *store.Pin) { p.Feeds = drive.Feeds() }); err != nil {
			return err
		}
	}
	totals, err := drive.Keep(ctx, "")
	if err == nil {
		err = m.mirrorDrive(ctx, metadata, drive)
	}
	if err == nil && len(drive.Feeds()) > 1 {
		var content *fetch.Feed
		if content, err = drive.Content(); err == nil {
			err = content.Gather(ctx)
		}
	}
	if err != nil {
		return err
	}
	return m.caughtUp(version, totals.Size)
}

func (m *member) mirrorDrive(ctx context.Context, metadata *fetch.Feed, drive *fetch.Drive) error {
	s := m.swarm()
	if len(s.Path) == 0 || s.Applied >= drive.Version {
		return nil
	}
	// An update that was cut short is finished first, or its files would pass for the user's. If it cannot be, they do.
	if s.Applying > s.Applied && s.Applying < drive.Version {
		if earlier, err := metadata.ReadDrive(ctx, s.Applying); err == nil {
			_ = m.apply(ctx, metadata, earlier)
		}
	}
	return m.apply(ctx, metadata, drive)
}

func (m *member) apply(ctx context.Context, metadata *fetch.Feed, drive *fetch.Drive) error {
	s := m.swarm()
	item, err := drive.Lookup(m.target.Path)
	if err != nil {
		return err
	}
	before := m.replaced()
	if s.Applied > 0 {
		old, err := metadata.ReadDrive(ctx, s.Applied)
		if err != nil {
			return err
		} else if was := old.Root.Find(m.target.Path); was != nil {
			before = new(old.Entry("", was))
		}
	}
	if err := m.save(func(p *store.Pin) { p.Swarm.Applying = drive.Version }); err != nil {
		return err
	}
	if err := exporter.Mirror(ctx, before, drive.Entry("", item), string(s.Path), m.topic[:], m.conflict); err != nil {
		return err
	}
	m.journal.Info("a mirror is up to date", "swarm", m.topic.Short(), "version", drive.Version)
	return m.save(func(p *store.Pin) { p.Swarm.Applied = drive.Version })
}
