package node

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
)

// Pinned is something that a home keeps, whatever its quota.
type Pinned struct {
	Link     string `json:"link"`
	Name     string `json:"name,omitempty"` // whoever made the link chose it
	Role     Role   `json:"role"`
	Size     uint64 `json:"size,omitempty"` // of a hashtree
	Complete bool   `json:"complete"`
}

func newPinned(p store.Pin) Pinned {
	target, _ := link.Parse(p.Link)
	target.Path = ""
	pinned := Pinned{target.Bare(), p.Name, roleOf(p), target.Root.Size, !p.Partial}
	if p.Swarm != nil && p.Swarm.Tree != "" {
		t, _ := link.ParseTree(p.Swarm.Tree)
		t.Path = ""
		pinned.Link = t.Bare()
	}
	return pinned
}

// leased calls do with a lease, which keeps what it uses from being evicted or collected meanwhile.
func (l *local) leased(do func(*store.Lease) error) error {
	lease := l.store.Lease()
	defer func() {
		if err := lease.End(); err != nil {
			l.log.Warn("cannot bring the store within its quota", "cause", err)
		}
	}()
	return do(lease)
}

func treePin(root hashtree.Link, source wire.Contact) store.Pin {
	return store.Pin{Root: store.HashtreeKey(root.Hash), Link: link.Ticket(root, source), Name: root.Name}
}

func feedPin(target link.Link, feeds []hypercore.Key) store.Pin {
	target.Path = ""
	p := store.Pin{Root: store.FeedKey(target.Feed.Key), Link: target.Bare(), Name: target.Feed.Name, Feeds: feeds}
	if target.IsTicket {
		p.Link = target.Ticket(target.Contact)
	}
	return p
}

// pinTree makes a tree that is in the store durable, and answers those who were waiting for it.
func (l *local) pinTree(p store.Pin) error {
	defer l.hashtree.Post(engine.Stocked{})
	return l.store.Pin(p)
}

// Pin fetches what the home lacks of a link, and keeps it until Unpin. Of a feed or drive that is its state now; Join follows it too.
func (n *Node) Pin(ctx context.Context, linkOrTicket string, opts FetchOptions) (Pinned, error) {
	source, _, err := n.source(ctx, linkOrTicket, opts)
	if err != nil {
		return Pinned{}, err
	}
	return pinOp.call(ctx, n, source, streams{Progress: opts.Progress})
}

func (l *local) pin(ctx context.Context, req fetchRequest, s streams) (Pinned, error) {
	target, err := link.Parse(req.Link)
	var p store.Pin
	switch {
	case err != nil:
	case target.System == link.Arbor:
		err = errForumLink
	case target.System == link.HPPR:
		err = errPinPlace
	case target.System == link.Hashtree:
		_, err = l.fetch(ctx, req, target, true, s, func(ctx context.Context, session *fetch.Session, root hashtree.Link) error {
			if _, err := session.Keep(ctx, root); err != nil {
				return err
			}
			p = treePin(root, target.Contact)
			return l.pinTree(p)
		})
	default:
		_, err = l.fetchFeeds(ctx, req, target, s, func(ctx context.Context, session *fetch.Feeds) error {
			feeds, err := keepFeeds(ctx, session, target, req.Options.Version)
			if p = feedPin(target, feeds); err != nil {
				return err
			}
			return l.store.Pin(p)
		})
	}
	if err != nil {
		return Pinned{}, err
	}
	return newPinned(p), nil
}

// keepFeeds fetches all of a feed, or the files of one version of a drive.
func keepFeeds(ctx context.Context, session *fetch.Feeds, target link.Link, version uint64) ([]hypercore.Key, error) {
	drive, err := session.OpenDrive(ctx, target.Feed, version)
	if err == nil {
		_, err = drive.Keep(ctx, target.Path)
		return drive.Feeds(), err
	} else if !errors.Is(err, fetch.ErrNoDrive) {
		return nil, err
	}
	f, err := session.Join(target.Feed.Key)
	if err == nil {
		err = f.Update(ctx, target.Feed.Length)
	}
	if err != nil {
		return nil, err
	}
	return []hypercore.Key{f.Key()}, f.Fill(ctx, hypercore.SetOf(hypercore.Range{End: f.Copy().Length()}), f.Copy().Bytes())
}

// Unpin releases a link, or what a name leads to now,
// and leaves its swarm if the home is in that. Its data then counts as cached, until it is evicted or collected.
func (n *Node) Unpin(ctx context.Context, linkOrTicket string, opts FetchOptions) (Pinned, error) {
	source, _, err := n.source(ctx, linkOrTicket, opts)
	if err != nil {
		return Pinned{}, err
	}
	return unpinOp.call(ctx, n, source, streams{Progress: opts.Progress})
}

func (l *local) unpin(ctx context.Context, req fetchRequest, s streams) (released Pinned, _ error) {
	target, err := link.Parse(req.Link)
	if err == nil && target.System == link.Hashtree && target.Path != "" {
		_, err = l.fetch(ctx, req, target, false, s, func(_ context.Context, _ *fetch.Session, root hashtree.Link) error {
			target.Root = root
			return nil
		})
	}
	if err != nil {
		return released, err
	}
	own := store.FeedKey(target.Feed.Key)
	if target.System == link.Hashtree {
		own = store.HashtreeKey(target.Root.Hash)
	}
	for _, key := range []store.Key{own, store.SwarmKey(target.Topic()), store.SwarmKey(target.Swarm)} {
		p, found, err := l.store.PinOf(key)
		if found && p.Swarm != nil {
			released, err = newPinned(p), l.exit(p.Swarm.Topic)
		} else if found {
			released, err = newPinned(p), l.store.Unpin(key)
		}
		if err != nil {
			return Pinned{}, err
		}
	}
	if released.Link == "" {
		return released, fault.NotFound.Errorf("this home has no pin on that link; see `peer pins`")
	}
	wake.Up(l.background.sweep)
	return released, nil
}

// Pins lists what the home has pinned, shared or joined, by name.
func (n *Node) Pins(ctx context.Context) ([]Pinned, error) {
	return pinsOp.call(ctx, n, true, streams{})
}

func (l *local) pins(context.Context, bool, streams) (all []Pinned, _ error) {
	pins, err := l.store.Pins()
	for _, p := range pins {
		if p.Link != "" {
			all = append(all, newPinned(p))
		}
	}
	slices.SortStableFunc(all, func(a, b Pinned) int { return cmp.Compare(a.Name, b.Name) })
	return all, err
}

// Collected is what GC removed.
type Collected struct {
	Blocks     uint64 `json:"blocks"` // of hashtrees
	Feeds      uint64 `json:"feeds"`
	Packets    uint64 `json:"packets"`     // of the repository, that were detached
	FreedBytes uint64 `json:"freed_bytes"` // as the quota counts them
	StoreBytes uint64 `json:"store_bytes"` // that remain
}

// GC removes all that the home has not pinned, shared, joined or written, and that no call is using. Other calls go on meanwhile.
func (n *Node) GC(ctx context.Context) (Collected, error) { return gcOp.call(ctx, n, true, streams{}) }

func (l *local) gc(ctx context.Context, _ bool, _ streams) (Collected, error) {
	freed, err := l.store.GC(ctx)
	return Collected{freed.Blocks, freed.Feeds, freed.Packets, freed.Bytes, l.store.Usage().Disk}, err
}
