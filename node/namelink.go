package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/exporter"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
)

// destination is where a link leads, and by which names.
type destination struct {
	Link string    // that link.Parse reads
	Name link.Name // how a name: link was read
	Tree link.Tree // how a mutable root was, with its owner's key
	Root *Root
	// Unpublished is the text of an error that matches ErrUnpublished, which the control socket would not keep apart.
	Unpublished string
}

type resolveRequest struct {
	Link    string
	Reach   network.Reach
	Options ResolveOptions

	following link.Tree // by the member that asks again and again, for which the archive is up to date
	routine   bool
	undialled bool // the addresses in a ticket are not used
}

// source returns the request that reads a link. If that is a name, it is looked up, and returned too.
func (n *Node) source(ctx context.Context, text string, opts FetchOptions) (fetchRequest, link.Name, error) {
	d, err := n.destination(ctx, text, ResolveOptions{NameOptions: NameOptions{Directory: opts.Directory, Timeout: opts.Timeout, Progress: opts.Progress}})
	if d.Root != nil && d.Root.Unconfirmed {
		n.log.Warn("no relay or peer confirms the version of the name that this home has heard of; there may be a newer one", "name", d.Root.Name)
	}
	return fetchRequest{d.Link, n.reach, opts}, d.Name, err
}

func (n *Node) destination(ctx context.Context, text string, opts ResolveOptions) (destination, error) {
	if !link.IsMutable(text) {
		return destination{Link: text}, nil
	}
	d, err := resolveOp.call(ctx, n, resolveRequest{Link: text, Reach: n.reach, Options: opts}, streams{Progress: opts.Progress})
	if d.Unpublished != "" {
		err = errUnpublished(d.Unpublished)
	}
	return d, err
}

func (r fetchRequest) lookUp() resolveRequest {
	return resolveRequest{Link: r.Link, Reach: r.Reach, Options: ResolveOptions{NameOptions: NameOptions{Directory: r.Options.Directory, Timeout: r.Options.Timeout}}}
}

func (l *local) resolve(ctx context.Context, req resolveRequest, s streams) (destination, error) {
	d, err := l.lookUp(ctx, req, s)
	if errors.Is(err, ErrUnpublished) {
		return destination{Unpublished: err.Error()}, nil
	}
	return d, err
}

// lookUp follows a link through the directory, and then through a mutable root.
func (l *local) lookUp(ctx context.Context, req resolveRequest, s streams) (destination, error) {
	r, opts := names.Resolved{Link: req.Link}, req.Options
	err := link.Check(req.Link)
	if err == nil && link.IsName(req.Link) {
		err = l.consult(ctx, nameRequest{req.Link, req.Reach, opts.NameOptions}, s, inquiry{routine: req.routine, ask: func(ctx context.Context, session *client.Session) (err error) {
			r, err = names.Resolve(ctx, session, req.Link)
			return err
		}})
		opts.Stranger = true // whoever owns the name chose what follows
	}
	if err != nil || !link.IsTree(r.Link) {
		return destination{Link: r.Link, Name: r.Name}, err
	}
	t, err := link.ParseTree(r.Link)
	if err != nil {
		return destination{}, err
	}
	if slices.ContainsFunc(t.Readings(), func(each link.Tree) bool { return each.ID() == req.following.ID() }) {
		opts.Offline = true
	}
	if req.undialled {
		t.Contact = wire.Contact{}
	}
	d, err := l.resolveTree(ctx, t, req.Reach, opts, s)
	d.Name = r.Name
	return d, err
}

// joinName records what the link was read as, and any anchor key, so that neither a new name nor a new setting changes what is followed.
func (l *local) joinName(ctx context.Context, req joinRequest, s streams) (Joined, error) {
	var k names.Known
	if link.IsName(req.Link) {
		var err error
		if k, _, err = l.chooseDirectory(req.Lookup.Directory); err != nil {
			return Joined{}, err
		}
	}
	d, err := l.lookUp(ctx, resolveRequest{Link: req.Link, Reach: req.Reach, Options: ResolveOptions{NameOptions: req.Lookup}}, s)
	if err != nil {
		return Joined{}, err
	}
	target, err := l.joinable(d.Link, req.Mirror)
	if err != nil {
		return Joined{}, err
	}
	topic, name, alias := d.Tree.Topic(), d.Tree.Name, store.Alias{Link: d.Tree.Short()}
	if link.IsName(req.Link) {
		topic, name = wire.NewTopic("alias", append(k.Key[:], d.Name.String()...)), d.Name.Short()
		alias = store.Alias{Link: d.Name.String(), URL: req.Lookup.URL, AnchorKey: k.Key.String()}
	}
	return l.joinAs(topic, req, target, func(p *store.Pin, member bool, target link.Link) error {
		s := p.Swarm
		switch {
		case member && !s.Joined:
			return req.record(p, member, target)
		case req.startsMirror(s):
			s.Path, s.Applied, s.Applying, s.Alias.Replacing = []byte(req.Mirror), 0, 0, false
		case req.Mirror == "" && len(s.Path) > 0 && alias.Link != s.Alias.Link:
			return errOtherPath
		}
		if s.Joined = true; len(req.Reach.Peers)+len(req.Reach.Relays) > 0 {
			s.Peers, s.Relays = req.Reach.Peers, req.Reach.Relays
		}
		if len(req.Reach.Blossom) > 0 {
			s.Blossom = req.Reach.Blossom
		}
		if old, _ := link.ParseTree(s.Tree); alias.AnchorKey == "" && d.Tree.Contact.ID == (wire.NodeID{}) {
			d.Tree.Contact = old.Contact // from the ticket that it was first joined with
		}
		p.Name, s.Alias.Link, s.Alias.URL, s.Alias.AnchorKey = name, alias.Link, alias.URL, alias.AnchorKey
		return l.repoint(ctx, p, d, target)
	})
}

// watchName follows a member's name: one in a directory by looking it up again and again, and a
// mutable root as the archive hears of it. While that fails the member keeps what it has.
func (m *member) watchName(ctx context.Context, alias store.Alias) {
	var (
		refresh <-chan time.Time
		seen    nostr.EventID
		opts    = NameOptions{Directory: Directory{alias.URL, alias.AnchorKey}, Timeout: latestRetry}
	)
	for {
		changed := m.roots.Changed()
		if refresh == nil && alias.AnchorKey != "" {
			refresh = time.After(m.nameSettings().Refresh)
		}
		req := resolveRequest{alias.Link, m.reach(), ResolveOptions{NameOptions: opts}, m.tree, true, false}
		if r, _ := m.roots.Get(m.tree.ID()); r.Event.ID != seen {
			req.Link, req.Options.Stranger, seen = m.swarm().Tree, alias.AnchorKey != "", r.Event.ID
		} else {
			select {
			case <-refresh:
				refresh = nil
			case <-changed:
				continue
			case <-ctx.Done():
				return
			}
		}
		var target link.Link
		d, err := m.lookUp(ctx, req, streams{})
		if err == nil {
			target, err = m.joinable(d.Link, string(m.swarm().Path))
		}
		if ctx.Err() != nil {
			return
		} else if m.noteLookUp(err); err == nil && (d.Link != alias.Value || d.Tree.Secret != m.tree.Secret) {
			if m.moves.Wait(ctx) == nil && m.holdMirror(ctx) {
				m.background.spawn(func(ctx context.Context) { m.move(ctx, d, target) }) // which waits for this to end
			}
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
func (m *member) move(ctx context.Context, d destination, target link.Link) {
	from := m.swarm()
	_, err := m.enter(m.topic, func(p *store.Pin, _ bool) error {
		if p.Swarm.Alias != from.Alias || p.Swarm.Tree != from.Tree {
			return context.Canceled
		}
		return m.repoint(ctx, p, d, target)
	})
	if err == nil {
		m.sweepSoon()
		m.journal.Info("a name has changed", "swarm", m.topic.Short())
	} else if !errors.Is(err, context.Canceled) {
		m.fail(err)
	}
}

// repoint gives a name's record the link that the name now leads to.
func (l *local) repoint(ctx context.Context, p *store.Pin, d destination, target link.Link) error {
	s, value := p.Swarm, d.Link
	if s.Tree = ""; d.Root != nil {
		s.Tree = d.Tree.Ticket()
	}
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
	case link.HPPR, link.Arbor:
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
