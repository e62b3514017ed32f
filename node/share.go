package node

import (
	"context"
	"time"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/network"
)

// Format is what shared content becomes.
type Format string

// The formats.
const (
	// Hashtree is named by its content, so any change gives a new link, unless it is published under a name.
	Hashtree Format = "hashtree"
	// Drive is a Hyperdrive archive: a snapshot, to which sharing the same path again adds what has changed, under the same link.
	Drive Format = "drive"
)

// ShareOptions say how to share.
type ShareOptions struct {
	AddOptions
	// As defaults to Hashtree, or with Watch and no option that is only for a hashtree to Drive.
	As Format
	// Copy stores a snapshot, so that the files may change or go.
	Copy bool
	// Static makes a drive that is named by its content, and never changes.
	Static bool
	// NewLink begins a new drive for a path that has one, or gives a name a new secret. Those who have the old link see no more changes.
	NewLink bool
	// Watch publishes each change as it happens, whenever a lasting node is online in the home.
	Watch bool
	// With Watch or either of these, a hashtree is published as [Node.Publish] would. The default Name is the path's own, and a new name is VisibleByLink.
	Name       string
	Visibility Visibility
	// Timeout is how long a drive may wait without progress, while it catches up with peers that have more of it. Zero means DefaultTimeout.
	Timeout time.Duration
}

func (o ShareOptions) named() bool {
	return o.As != Drive && (o.Watch || o.Name != "" || o.Visibility != "")
}

func (o ShareOptions) check() error {
	switch {
	case o.As != "" && o.As != Hashtree && o.As != Drive:
		return fault.Usage.Errorf("there is no format %q; use hashtree or drive", o.As)
	case o.As == Drive && o.forHashtree():
		return fault.Usage.Errorf("--plain, --flat, --name and --visibility are not for drives; leave them out")
	case o.Watch && o.Static:
		return fault.Usage.Errorf("a static drive cannot follow changes; leave out --static or --watch")
	case o.As != Drive && (o.Static || o.NewLink && !o.named()):
		return fault.Usage.Errorf("--static and --new-link are for drives; add --as drive")
	}
	return Audience{Visibility: o.Visibility, NewSecret: o.NewLink}.check()
}

func (o ShareOptions) forHashtree() bool {
	return o.Plain || o.Flat || o.Name != "" || o.Visibility != ""
}

// Shared describes content that a node is serving.
type Shared struct {
	Ticket  string `json:"ticket"`            // the link, the content's name and kind, and where to find it
	Version uint64 `json:"version,omitempty"` // of a drive, for FetchOptions.Version
	Topic   Topic  `json:"topic"`
	Page    string `json:"page,omitempty"` // a URL at which a browser receives a hashtree that has no name; it holds the key, as the ticket does
	Added
	Info
	Published *Published `json:"published,omitempty"` // if it is shared under a name, which is then the Link
}

type shareRequest struct {
	Path    string
	Options ShareOptions
	Reach   network.Reach
}

// Share serves a file or folder, and calls Listen. The home is in its swarm until Leave, so it is served whenever
// the node is online. Without a snapshot it is served from where it lies, and a file that has changed is reported to the log and not served.
func (n *Node) Share(ctx context.Context, path string, opts ShareOptions) (Shared, error) {
	if opts.Watch && opts.As == "" && !opts.forHashtree() {
		opts.As = Drive
	}
	path, err := absolute(path)
	if err == nil {
		err = opts.check()
	}
	if err == nil && opts.Name != "" {
		opts.Name, err = link.TreeName(opts.Name)
	}
	if err != nil {
		return Shared{}, err
	}
	shared, err := shareOp.call(ctx, n, shareRequest{path, opts, n.reach}, streams{Progress: opts.Progress})
	shared.Info = shared.filled()
	return shared, err
}

func (l *local) share(ctx context.Context, req shareRequest, s streams) (shared Shared, err error) {
	write := l.shareTree
	if req.Options.As == Drive {
		write = l.shareDrive
	} else if req.Options.named() {
		write = l.shareName
	}
	l.changed.Clear() // so that the next change is reported
	err = l.leased(func(lease *store.Lease) (err error) {
		shared, err = write(ctx, lease, req, s)
		return err
	})
	return shared, err
}

func (l *local) shareTree(ctx context.Context, lease *store.Lease, req shareRequest, s streams) (Shared, error) {
	added, root, err := build(ctx, addRequest{req.Path, req.Options.AddOptions, !req.Options.Copy}, s, l.home, lease)
	if err != nil {
		return Shared{}, err
	}
	defer l.hashtree.Post(engine.Stocked{})
	return l.offer(req.Reach, link.Link{System: link.Hashtree, Root: root}, added, func(p *store.Pin) { p.Swarm.Path = []byte(req.Path) })
}

// offer goes online, and enters the swarm of something that the home has whole. If it had joined that, it stays as it was.
func (l *local) offer(reach network.Reach, target link.Link, added Added, edit func(*store.Pin)) (Shared, error) {
	info, contact, err := l.goOnline(reach)
	if err != nil {
		return Shared{}, err
	}
	_, err = l.enter(target.Topic(), func(p *store.Pin, _ bool) error {
		if !p.Swarm.Joined {
			p.Link, p.Name = target.Ticket(wire.Contact{}), target.Name()
			edit(p)
		}
		return nil
	})
	return Shared{target.Ticket(contact), target.Feed.Length, target.Topic(), l.receiveURL(target, contact), added, info, nil}, err
}
