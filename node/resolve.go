package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wake"
	events "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/roots"
)

// ErrUnpublished reports that a mutable root has been deleted, or that the relays and peers that answered have never heard of it.
// The error also matches ErrNotFound, which is all that it matches if none answered.
var ErrUnpublished = errors.New("the name is not published")

// Visibility is who can read what a name points at.
type Visibility = events.Visibility

// LinkSecret is the 32 bytes after ?k= in the link of a name that is VisibleByLink.
type LinkSecret = events.Secret

// The visibilities.
const (
	VisibleUnencrypted = events.Unencrypted // public, and the content is not encrypted
	VisiblePublic      = events.Public      // anyone who knows the name, or sees it on a relay
	VisibleByLink      = events.LinkVisible // those whose link has the secret
	VisiblePrivate     = events.Private     // only homes with the owner's key
)

// ResolveOptions say how to look a link up.
type ResolveOptions struct {
	// NameOptions has the Timeout and Progress for all kinds of link.
	NameOptions
	// Offline answers for a mutable root from what the home has heard, and asks nobody.
	Offline bool
	// Stranger does not use the home's key or petnames, and so reads only what anyone with the link could. It is for links that others choose.
	Stranger bool
}

// Resolved is where a link leads now.
type Resolved struct {
	// Link is in its system's own form, such as nhash1…/path. Ticket is the same with what is known of where to find it, and is the one to fetch.
	Link   string `json:"link"`
	Ticket string `json:"ticket"`
	// Root is set if the link led through a mutable root.
	Root *Root `json:"root,omitempty"`
}

// Root is one version of a mutable root.
type Root struct {
	Owner      string     `json:"owner"` // npub1…
	Name       string     `json:"name"`
	Path       string     `json:"path,omitempty"` // that the link went on with
	Link       string     `json:"link"`           // npub1…/name, with the secret if that is known
	CID        string     `json:"cid"`            // that it points at
	Visibility Visibility `json:"visibility"`
	Version    int64      `json:"version"` // the event's time in Unix seconds, which grows with each
	// Unconfirmed says that it is the last that the home has heard of, and that no relay or peer that answered has it.
	Unconfirmed bool `json:"unconfirmed,omitempty"`
}

// Resolve follows a link through any name: link and mutable root. Any other link leads to itself. Of the names
// that a link with slashes may mean, the longest that is published counts. A root is never older than one that the home has seen.
func (n *Node) Resolve(ctx context.Context, linkOrTicket string, opts ResolveOptions) (Resolved, error) {
	d, err := n.destination(ctx, linkOrTicket, opts)
	if err != nil {
		return Resolved{}, err
	}
	target, err := link.Parse(d.Link)
	if err != nil {
		return Resolved{}, err
	}
	return Resolved{target.Bare(), d.Link, d.Root}, nil
}

// unpublished is an error that matches ErrUnpublished.
type unpublished string

func (u unpublished) Error() string      { return string(u) }
func (unpublished) Is(target error) bool { return target == ErrUnpublished }

func errUnpublished(why string) error { return fault.NotFound.Errorf("%w", unpublished(why)) }

// withOwner puts the key in place of a petname.
func (l *local) withOwner(t link.Tree, stranger bool) (link.Tree, error) {
	name, found := t.Petname, true
	switch t.Petname = ""; {
	case name == "":
	case stranger:
		return t, fault.Refused.Errorf("%q means something else in each home, so this link must have an npub in its place", name)
	case name == link.Self:
		t.Owner = l.identity.Nostr.Public()
	default:
		_ = l.retune() // which logs it
		t.Owner, found = l.nameSettings().Petnames[name]
	}
	if !found {
		return t, fault.Usage.Errorf("this home has no petname %q; give the owner's npub, or add %s=npub1… to the setting petnames", name, name)
	}
	return t, nil
}

// resolveTree looks a mutable root up.
func (l *local) resolveTree(ctx context.Context, t link.Tree, reach network.Reach, opts ResolveOptions, s streams) (d destination, err error) {
	if t, err = l.withOwner(t, opts.Stranger); err != nil {
		return d, err
	}
	confirmed := true
	if !opts.Offline {
		if confirmed, err = l.searchRoots(ctx, t, reach, opts.Timeout, s); err != nil {
			return d, fmt.Errorf("look up %q: %w", t.Short(), err)
		}
	}
	missing := errUnpublished(fmt.Sprintf("%q is not published, as far as the relays and peers that answered know; check its spelling, or ask its owner for a ticket", t.Short()))
	if opts.Offline && t.Owner != l.identity.Nostr.Public() {
		missing = fault.NotFound.Errorf("this home has not heard of %q", t.Short())
	}
	for _, reading := range t.Readings() {
		switch r, found, err := l.roots.Use(reading.ID()); {
		case err != nil:
			return d, err
		case !found || r.Event.CreatedAt < t.Version:
		case r.Deleted:
			missing = errUnpublished(fmt.Sprintf("the name %q has been deleted by its owner", r.Name))
		default:
			if d, err = l.openRoot(reading, r, opts.Stranger); err == nil {
				d.Root.Unconfirmed = !confirmed
			}
			return d, err
		}
	}
	return d, missing
}

// openRoot returns where an exact link leads in one version.
func (l *local) openRoot(t link.Tree, r events.Root, stranger bool) (destination, error) {
	reader := &l.identity.Nostr
	if stranger {
		reader = nil
	}
	cid, err := r.Open(reader, t.Secret)
	if errors.Is(err, events.ErrNeedsSecret) || errors.Is(err, events.ErrWrongSecret) {
		err = fmt.Errorf("%w; ask its owner for the whole link, with its ?k=", err)
	}
	if err != nil {
		return destination{}, fault.Refused.Errorf("cannot read %q: %w", r.Name, err)
	}
	target := link.Link{System: link.Hashtree, Root: hashtree.Link{CID: cid, Name: path.Base(r.Name), Size: r.BlobSize}, Path: t.Path, Contact: t.Contact, Swarm: t.Topic()}
	if r.Executable {
		target.Root.Meta = hashtree.ExecMeta
	}
	whole := link.Tree{Owner: r.Owner, Name: r.Name, Secret: r.Secret(reader)}
	if r.Visibility == VisibleByLink {
		whole.Secret = cmp.Or(t.Secret, whole.Secret)
	}
	root := &Root{Owner: r.Owner.Npub(), Name: r.Name, Path: t.Path, Link: whole.Bare(), CID: cid.String(), Visibility: r.Visibility, Version: r.Event.CreatedAt}
	return destination{Link: target.Lead(), Tree: t, Root: root}, nil
}

// searchRoots brings the archive up to date for all that a link may mean. For the home's own names it asks only those who are named or connected.
func (l *local) searchRoots(ctx context.Context, t link.Tree, reach network.Reach, timeout time.Duration, s streams) (confirmed bool, _ error) {
	own := t.Owner == l.identity.Nostr.Public()
	search := roots.Search{Since: t.Version, Brief: own, Timeout: cmp.Or(timeout, DefaultTimeout), Dial: l.network.DialRoots}
	if timeout < 0 {
		search.Timeout = forEver
	}
	if t.Contact.Nostr == t.Owner {
		search.Owner.Node = t.Contact.ID
	}
	m := meter{report: s.Progress}
	search.Waiting = func(why string) { m.update(time.Now(), Progress{Waiting: why}, 0) }
	nodes, _, _ := reach.Repos()
	members := l.swarms.all()
	var visits []*network.Visit
	defer func() { l.closeLater(visits) }()
	for _, reading := range t.Readings() { // each has a swarm of its own
		search.IDs = append(search.IDs, reading.ID())
		search.Brief = search.Brief || t.Version == 0 && members[reading.Topic()] != nil // it is in touch with that swarm already
		visit, err := l.network.Visit(nodes, network.Goal{Protocol: string(link.Hashtree), Ticket: t.Contact, Topic: reading.Topic()})
		if err != nil {
			return false, err
		}
		if visits = append(visits, visit); !own || visit.Named() {
			if err := visit.Connect(); err != nil {
				return false, err
			}
		}
	}
	search.Prospects = visits[0].Prospects
	confirmed, err := l.roots.Search(ctx, search)
	return confirmed || own, err
}

// closeLater lets the connections that a look-up has begun come about, since the fetch that follows needs them.
func (l *local) closeLater(visits []*network.Visit) {
	const handOver = 5 * time.Second
	closeAll := func(ctx context.Context) {
		wake.After(ctx, handOver)
		for _, v := range visits {
			v.Close()
		}
	}
	if !l.background.spawn(closeAll) {
		closeAll(l.background.ctx)
	}
}
