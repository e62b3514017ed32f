package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	events "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

// offerPatience is how long a call waits for the relays to take a version. A lasting node goes on trying.
const offerPatience = 5 * time.Second

// Audience is who may read a name. The zero value leaves that as it was, and makes a new name public.
type Audience struct {
	Visibility Visibility
	// Secret, or with NewSecret a random one, takes the place of the link's. Either implies VisibleByLink.
	Secret    LinkSecret
	NewSecret bool
}

func (a Audience) check() error {
	switch secret := a.NewSecret || a.Secret != (events.Secret{}); {
	case !slices.Contains([]Visibility{"", VisiblePublic, VisibleByLink, VisiblePrivate}, a.Visibility):
		return fault.Usage.Errorf("there is no visibility %q; use public, link or private", a.Visibility)
	case secret && a.Visibility != "" && a.Visibility != VisibleByLink:
		return fault.Usage.Errorf("only a link-visible name has a secret; use --visibility link")
	}
	return nil
}

// PublishOptions say how to publish.
type PublishOptions struct {
	FetchOptions
	Audience
	// NoFetch publishes a root without fetching what the home lacks of it. What it has is kept.
	NoFetch bool
	// Replaces, if it is not 0, refuses unless the name's [Root.Version] is still this, or with NoVersion unless it is unpublished.
	Replaces int64
}

// NoVersion is a value of PublishOptions.Replaces.
const NoVersion = -1

// Published is a name of the home's.
type Published struct {
	Root
	Ticket string `json:"ticket,omitempty"` // the name, with any secret, and where to find it; "" if the node is not online
	Topic  Topic  `json:"topic"`
	Served bool   `json:"served"` // the home keeps the content of this version

	// Of Publish and Unpublish: the relays and named nodes that took the event, and why each of the others did not.
	Accepted []string `json:"accepted,omitempty"`
	Failures []string `json:"failures,omitempty"`
	Reach    Reach    `json:"reach,omitempty"`
}

type publishRequest struct {
	Name    string
	Fetch   fetchRequest
	Options PublishOptions
}

// Publish points the home's npub1…/name at a hashtree, and calls Listen. It first fetches what the home lacks of that, and keeps it in place
// of the version before. The name is on disk when Publish returns, whether or not a relay took it, and is served whenever a lasting node is online.
func (n *Node) Publish(ctx context.Context, name, linkOrTicket string, opts PublishOptions) (Published, error) {
	name, err := link.TreeName(name)
	if err = cmp.Or(err, opts.check()); err != nil {
		return Published{}, err
	}
	source, _, err := n.source(ctx, linkOrTicket, opts.FetchOptions)
	if err != nil {
		return Published{}, err
	}
	return publishOp.call(ctx, n, publishRequest{name, source, opts}, streams{Progress: opts.Progress})
}

func (l *local) publish(ctx context.Context, req publishRequest, s streams) (p Published, _ error) {
	target, err := link.Parse(req.Fetch.Link)
	opts := req.Options
	v := version{name: req.Name, root: target.Root, partial: opts.NoFetch, audience: opts.Audience, replaces: opts.Replaces}
	switch {
	case err != nil:
		return p, err
	case target.System != link.Hashtree:
		return p, fault.Usage.Errorf("only a hashtree can be published, and that link is of %s; `peer name set` names any link", target.System)
	case opts.NoFetch && target.Path != "":
		return p, fault.Usage.Errorf("a path cannot be followed without fetching; leave out the path, or --no-fetch")
	case opts.NoFetch:
		return l.publishVersion(ctx, v, req.Fetch.Reach, nil)
	}
	err = l.visiting(req.Fetch, link.Hashtree, target, s, func(cfg fetch.Config) error {
		cfg.Copy = true
		_, err := fetch.Run(ctx, cfg, target, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
			totals, err := session.Keep(ctx, root)
			if v.root = root; root.Type == hashtree.Dir {
				v.root.Size = totals.Size
			}
			return err
		})
		if errors.Is(err, fault.NotFound) {
			return fmt.Errorf("%w; or publish it all the same with --no-fetch", err)
		} else if err == nil {
			p, err = l.publishVersion(ctx, v, req.Fetch.Reach, nil)
		}
		return err
	})
	return p, err
}

// version is what one of the home's names is to become.
type version struct {
	name     string
	root     hashtree.Link
	partial  bool // the home may lack some of it, and may not know its kind
	deleted  bool
	audience Audience
	initial  Visibility // if it is a new name, and not public
	replaces int64
}

func (l *local) ownTree(name string) link.Tree {
	return link.Tree{Owner: l.identity.Nostr.Public(), Name: name, Exact: true}
}

// prepare goes online, and asks the relays for a version from another home with the same key, which the next must follow.
func (l *local) prepare(ctx context.Context, name string, reach network.Reach) (Info, error) {
	info, _, err := l.goOnline(reach)
	if err != nil {
		return info, err
	}
	if _, err = l.searchRoots(ctx, l.ownTree(name), reach, 0, streams{}); errors.Is(err, fault.NotFound) {
		err = nil // the offer fails too, and says why
	}
	return info, err
}

// publishVersion makes a version the name's. The caller holds a lease on its blocks. Edit, if set, adds to the swarm's record.
func (l *local) publishVersion(ctx context.Context, v version, reach network.Reach, edit func(*store.Swarm)) (Published, error) {
	info, err := l.prepare(ctx, v.name, reach)
	if err != nil {
		return Published{}, err
	}
	var r events.Root
	l.publishing.Lock()
	_, err = l.enter(l.ownTree(v.name).Topic(), func(p *store.Pin, _ bool) (err error) {
		if r, err = l.sign(v); err != nil {
			return err
		} else if p.Swarm.Watch && edit == nil {
			l.log.Warn("the name no longer follows the folder that it was watching", "path", string(p.Swarm.Path))
		} else if p.Swarm.Joined {
			l.log.Warn("this home now publishes the name, and no longer follows or mirrors it")
		}
		if *p = (store.Pin{Swarm: &store.Swarm{Topic: p.Swarm.Topic, Peers: p.Swarm.Peers, Relays: p.Swarm.Relays}, Root: p.Root}); len(reach.Peers)+len(reach.Relays) > 0 {
			p.Swarm.Peers, p.Swarm.Relays = reach.Peers, reach.Relays
		}
		if l.keepVersion(p, v, r); edit != nil {
			edit(p.Swarm)
		}
		return nil
	})
	if err == nil {
		err = l.release(r)
	}
	if l.publishing.Unlock(); err != nil {
		return Published{}, err
	}
	return l.offerRoot(ctx, r, info)
}

// keepVersion makes a pin keep a version. The event is written with it, so that no power cut leaves the name pointing at what is not kept.
func (l *local) keepVersion(p *store.Pin, v version, r events.Root) {
	t := l.ownTree(v.name)
	content := link.Link{System: link.Hashtree, Root: v.root, Swarm: t.Topic()}
	content.Root.Name, t.Secret = path.Base(v.name), r.Secret(&l.identity.Nostr)
	if p.Link = content.Ticket(wire.Contact{}); v.partial {
		p.Link = content.Lead()
	}
	p.Name, p.Partial, p.Swarm.Tree, p.Swarm.Published = v.name, v.partial, t.Ticket(), &r.Event
}

// release lets others hear of a version that has been recorded, and lets go of what the one before kept.
func (l *local) release(r events.Root) error {
	l.hashtree.Post(engine.Stocked{})
	l.sweepSoon()
	return l.roots.Put(r)
}

// sign returns a version's event, which follows the newest that is known. If that says the same already, it is returned.
func (l *local) sign(v version) (events.Root, error) {
	key := &l.identity.Nostr
	old, had, err := l.roots.Use(l.ownTree(v.name).ID())
	if err != nil {
		return old, err
	}
	current, a := int64(NoVersion), v.audience
	if had && !old.Deleted {
		current = old.Event.CreatedAt
	}
	if a.NewSecret || a.Secret != (events.Secret{}) {
		a.Visibility = VisibleByLink
	}
	d := events.Draft{
		Name: v.name, Time: max(time.Now().Unix(), old.Event.CreatedAt+1), Deleted: v.deleted, Root: v.root.CID, Shape: l.shapeOf(v.root),
		Visibility: cmp.Or(a.Visibility, old.Visibility, v.initial), Secret: cmp.Or(a.Secret, old.Secret(key)),
	}
	switch hidden := d.Visibility == VisibleByLink || d.Visibility == VisiblePrivate; {
	case v.replaces != 0 && v.replaces != current:
		return old, fault.Refused.Errorf("%q has been published again meanwhile; look at that version, and try again", v.name)
	case v.deleted && current == NoVersion:
		return old, fault.NotFound.Errorf("this home has not published %q; see `peer published`", v.name)
	case v.deleted:
		return d.Sign(*key, rand.Reader)
	case hidden && !d.Root.Encrypted:
		return old, fault.Usage.Errorf("the content is not encrypted, so its visibility cannot be %s; add it without --plain, or use --visibility public", d.Visibility)
	case !hidden:
		d.Visibility = VisiblePublic
	case old.Visibility == VisibleByLink && d.Secret == events.Secret{} && a.Visibility == "":
		return old, fault.Refused.Errorf("%q is link-visible, and its event does not hold the secret; give that, or begin a new link with --new-link", v.name)
	case a.NewSecret || d.Secret == events.Secret{}:
		d.Secret = newSecret()
	}
	r, err := d.Sign(*key, rand.Reader)
	if was, _ := old.Open(key, events.Secret{}); err != nil || current == NoVersion || was != d.Root {
		return r, err
	} else if r.Visibility == old.Visibility && r.Shape == old.Shape && r.Secret(key) == old.Secret(key) {
		return old, nil
	} else if r.Visibility == VisibleByLink && old.Visibility != VisiblePrivate && r.Secret(key) != old.Secret(key) {
		l.log.Warn("the content has not changed, so whoever could read it before can work out the new link; change it, and publish with --new-link")
	}
	return r, nil
}

// shapeOf returns what a ticket would say of a root, and its hash does not.
func (l *local) shapeOf(root hashtree.Link) (s events.Shape) {
	if s.Executable = root.Meta.Executable(); root.Type != hashtree.Blob {
		return s
	}
	block, err := l.store.Get(store.HashtreeKey(root.Hash))
	if err != nil {
		return s
	}
	defer block.Data.Release()
	if plain, err := root.Open(nil, block.Data.B); err == nil {
		if _, notNode := (hashtree.Reader{}).Dialect.Decode(plain); notNode == nil {
			s.BlobSize = root.Size
		}
	}
	return s
}

// offerRoot gives a version to the relays and the named nodes, and describes it.
func (l *local) offerRoot(ctx context.Context, r events.Root, info Info) (Published, error) {
	p, err := l.describePublished(r)
	p.Reach = info.Reach
	ctx, cancel := context.WithTimeoutCause(ctx, offerPatience, errors.New("it did not answer in time"))
	defer cancel()
	named, _ := l.network.RootSources()
	failures := make([]error, len(named))
	var offering sync.WaitGroup
	for i, source := range named {
		offering.Go(func() {
			if failures[i] = l.roots.Offer(ctx, l.network.DialRoots, source, r); failures[i] != nil {
				failures[i] = cmp.Or(context.Cause(ctx), failures[i])
			}
		})
	}
	offering.Wait()
	for i, source := range named {
		if failures[i] == nil {
			p.Accepted = append(p.Accepted, source.String())
		} else {
			p.Failures = append(p.Failures, fmt.Sprintf("%s: %v", source, failures[i]))
		}
	}
	return p, err
}

func (l *local) describePublished(r events.Root) (Published, error) {
	t := l.ownTree(r.Name)
	p := Published{Root: Root{Owner: r.Owner.Npub(), Name: r.Name, Link: t.Bare(), Visibility: r.Visibility, Version: r.Event.CreatedAt}, Topic: t.Topic()}
	if r.Deleted {
		return p, nil
	} else if d, err := l.openRoot(t, r, false); err == nil { // another program may have left no key for the owner
		p.Root = *d.Root
	}
	if t.Secret, t.Version, t.Contact = r.Secret(&l.identity.Nostr), p.Version, l.network.Contact(); t.Contact.ID != (wire.NodeID{}) {
		p.Ticket = t.Ticket()
	}
	pin, found, err := l.store.PinOf(store.SwarmKey(p.Topic))
	kept, _ := link.Parse(pin.Link)
	p.Served = found && !pin.Partial && kept.Root.Hash == r.Hash
	return p, err
}

// Unpublish deletes one of the home's names, and stops keeping its content. Those who follow the name keep what they have.
func (n *Node) Unpublish(ctx context.Context, name string) (Published, error) {
	name, err := link.TreeName(name)
	if err != nil {
		return Published{}, err
	}
	return unpublishOp.call(ctx, n, publishRequest{Name: name, Fetch: fetchRequest{Reach: n.reach}}, streams{})
}

func (l *local) unpublish(ctx context.Context, req publishRequest, _ streams) (Published, error) {
	topic, reach := l.ownTree(req.Name).Topic(), req.Fetch.Reach
	if pin, found, _ := l.store.PinOf(store.SwarmKey(topic)); found { // those that had its versions must hear of its end
		reach = l.remembering(reach, *pin.Swarm)
	}
	info, err := l.prepare(ctx, req.Name, reach)
	if err != nil {
		return Published{}, err
	}
	l.publishing.Lock()
	var r events.Root
	if err = l.exit(topic); err == nil { // first, so that a folder's watcher cannot bring the name back
		r, err = l.sign(version{name: req.Name, deleted: true})
	}
	if err == nil {
		err = l.roots.Put(r)
	}
	if l.publishing.Unlock(); err != nil {
		return Published{}, err
	}
	return l.offerRoot(ctx, r, info)
}

// Published lists the home's names that it has heard of, by name. It does not go online.
func (n *Node) Published(ctx context.Context) ([]Published, error) {
	return publishedOp.call(ctx, n, true, streams{})
}

func (l *local) listPublished(context.Context, bool, streams) (all []Published, _ error) {
	own, err := l.roots.Own()
	for _, r := range own {
		if !r.Deleted && err == nil {
			var p Published
			p, err = l.describePublished(r)
			all = append(all, p)
		}
	}
	return all, err
}
