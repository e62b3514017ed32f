package node

import (
	"context"
	"errors"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/store"
	"github.com/peer/peer/wire"
	"github.com/peer/peer/wire/hyperdrive"
	"github.com/peer/peer/wire/link"
)

// source returns the request that reads a link. If that is a name, it is looked up, and returned too.
func (n *Node) source(ctx context.Context, text string, opts FetchOptions) (fetchRequest, link.Name, error) {
	req := fetchRequest{text, n.reach, opts}
	if !link.IsName(text) {
		return req, link.Name{}, nil
	}
	r, err := resolveOp.call(ctx, n, req.lookUp(), streams{Progress: opts.Progress})
	req.Link = r.Link
	return req, r.Name, err
}

func (r fetchRequest) lookUp() nameRequest {
	return nameRequest{r.Link, r.Reach, NameOptions{Directory: r.Options.Directory, Timeout: r.Options.Timeout}}
}

func (l *local) resolve(ctx context.Context, req nameRequest, s streams) (names.Resolved, error) {
	return l.lookUp(ctx, req, s, false)
}

func (l *local) lookUp(ctx context.Context, req nameRequest, s streams, routine bool) (r names.Resolved, err error) {
	if err := link.Check(req.Key); err != nil {
		return r, err
	}
	err = l.consult(ctx, req, s, inquiry{routine: routine, ask: func(ctx context.Context, session *client.Session) (err error) {
		r, err = names.Resolve(ctx, session, req.Key)
		return err
	}})
	return r, err
}

// joinName records the key that the link was read as, and the anchor key, so that neither a new name nor a new setting changes what is followed.
func (l *local) joinName(ctx context.Context, req joinRequest, s streams) (Joined, error) {
	k, _, err := l.chooseDirectory(req.Lookup.Directory)
	if err != nil {
		return Joined{}, err
	}
	r, err := l.resolve(ctx, nameRequest{req.Link, req.Reach, req.Lookup}, s)
	if err != nil {
		return Joined{}, err
	}
	target, err := l.joinable(r.Link, req.Mirror)
	if err != nil {
		return Joined{}, err
	}
	topic := wire.NewTopic("alias", append(k.Key[:], r.Name.String()...))
	return l.joinAs(topic, req, target, func(p *store.Pin, _ bool, target link.Link) error {
		s := p.Swarm
		if req.Mirror != "" && req.Mirror != string(s.Path) {
			s.Path, s.Applied, s.Applying, s.Alias.Replacing = []byte(req.Mirror), 0, 0, false
		}
		if s.Joined = true; len(req.Reach.Peers)+len(req.Reach.Relays) > 0 {
			s.Peers, s.Relays = req.Reach.Peers, req.Reach.Relays
		}
		p.Name, s.Alias.Link, s.Alias.URL, s.Alias.AnchorKey = r.Name.Short(), r.Name.String(), req.Lookup.URL, k.Key.String()
		return l.repoint(ctx, p, r.Link, target)
	})
}

// watchName looks a member's name up again and again. While that fails the member keeps what it has.
func (m *member) watchName(ctx context.Context, alias store.Alias) {
	req := nameRequest{alias.Link, m.reach(), NameOptions{Directory: Directory{alias.URL, alias.AnchorKey}, Timeout: latestRetry}}
	for wake.After(ctx, m.nameSettings().Refresh) {
		var target link.Link
		r, err := m.lookUp(ctx, req, streams{}, true)
		if err == nil {
			target, err = m.joinable(r.Link, string(m.swarm().Path))
		}
		if ctx.Err() != nil {
			return
		} else if m.noteLookUp(err); err == nil && r.Link != alias.Value {
			m.background.spawn(func(ctx context.Context) { m.move(ctx, alias, r.Link, target) }) // which waits for this to end
			return
		}
	}
}

func (m *member) noteLookUp(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err != nil && m.stale == "" {
		m.log.Warn("cannot follow a name", "swarm", m.topic.Short(), "cause", err)
	}
	if m.stale = ""; err != nil {
		m.stale = "the name is not being followed: " + err.Error()
	}
}

// move puts a member for the name's new link in this one's place, unless the user has left or joined anew meanwhile.
func (m *member) move(ctx context.Context, from store.Alias, value string, target link.Link) {
	_, err := m.enter(m.topic, func(p *store.Pin, _ bool) error {
		if p.Swarm.Alias != from {
			return context.Canceled
		}
		return m.repoint(ctx, p, value, target)
	})
	if err == nil {
		m.journal.Info("a name has changed", "swarm", m.topic.Short())
	} else if !errors.Is(err, context.Canceled) {
		m.fail(err)
	}
}

// repoint gives a name's record the link that the name now leads to.
func (l *local) repoint(ctx context.Context, p *store.Pin, value string, target link.Link) error {
	s := p.Swarm
	if value == s.Alias.Value {
		return nil
	}
	old, err := link.Parse(p.Link)
	if err != nil || old.Bare() != target.Bare() {
		if p.Feeds = nil; target.System == link.Hypercore {
			p.Feeds = append(p.Feeds, target.Feed.Key)
		}
		if s.Applied > 0 {
			if s.Alias.Replacing, err = l.snapshotMirror(ctx, old, s); err != nil {
				return err
			}
		}
		s.Applied, s.Applying = 0, 0
	}
	p.Link, p.Partial, s.Alias.Value = value, true, value
	return nil
}

// snapshotTimeout is short because the store has all that is read, unless it is damaged.
const snapshotTimeout = 5 * time.Second

func snapshotKey(swarm wire.Topic) wire.Topic { return wire.NewTopic("snapshot", swarm[:]) }

// snapshotMirror notes which files a mirror was given, before their content may be collected, so that the next link can replace
// them. If that cannot be done they pass for the user's, and are kept.
func (l *local) snapshotMirror(ctx context.Context, old link.Link, s *store.Swarm) (saved bool, err error) {
	var data []byte
	req := fetchRequest{Options: FetchOptions{Timeout: snapshotTimeout}}
	switch old.System {
	case link.Hashtree:
		_, err = l.fetch(ctx, req, old, false, streams{}, func(ctx context.Context, session *fetch.Session, root hashtree.Link) (err error) {
			data, err = exporter.Snapshot(ctx, session.Entry(root))
			return err
		})
	case link.Hypercore:
		req.Options.Version = s.Applied
		_, err = l.fetchDrive(ctx, req, old, streams{}, func(ctx context.Context, _ *fetch.Feeds, drive *fetch.Drive, item *hyperdrive.Item) (err error) {
			data, err = exporter.Snapshot(ctx, drive.Entry("", item))
			return err
		})
	case link.HPPR:
		return false, nil
	}
	if err != nil {
		l.log.Warn("a mirror's old files will be kept beside the new", "swarm", s.Topic.Short(), "cause", err)
		return false, context.Cause(ctx)
	}
	return true, l.home.SaveMirror(snapshotKey(s.Topic), data)
}

// replaced returns what the mirror has from the link that its name led to before, or nil.
func (m *member) replaced() *exporter.Entry {
	if s := m.swarm(); !s.Alias.Replacing || s.Applied > 0 {
		return nil
	}
	data, _ := m.home.Mirror(snapshotKey(m.topic)) // without it, files that differ pass for the user's
	before, _ := exporter.Restore(data)
	return before
}
