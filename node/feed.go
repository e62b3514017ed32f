package node

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
)

// FeedType is what a feed is for.
type FeedType string

// The types of feed.
const (
	PlainFeed     FeedType = "feed"
	DriveMetadata FeedType = "drive"
	DriveContent  FeedType = "content" // only [Node.Feeds] tells this from a PlainFeed
)

// FeedInfo describes a Hypercore feed, as far as this node knows it.
type FeedInfo struct {
	Name     string         `json:"name,omitempty"` // in this home; for a drive that it shares, the path
	Type     FeedType       `json:"type"`
	Link     string         `json:"link"`   // dat://<key>
	Ticket   string         `json:"ticket"` // the link, and where to find it if that is known
	Key      hypercore.Key  `json:"key"`    // whoever has it can read the feed
	Length   uint64         `json:"length"` // in blocks
	Bytes    uint64         `json:"bytes"`
	TreeHash hypercore.Hash `json:"tree_hash"`
	Live     bool           `json:"live"`     // it can grow
	Writable bool           `json:"writable"` // from this home
	Held     uint64         `json:"held"`     // blocks in this home
	Forks    []Fork         `json:"forks,omitempty"`
}

// Fork is evidence that a feed's writer signed two histories: one node of the tree, with two hashes.
type Fork struct {
	Ours   Branch `json:"ours"` // which this home keeps
	Theirs Branch `json:"theirs"`
}

// Branch is one side of a Fork. Node and Proof give TreeHash, which the feed's key has signed.
type Branch struct {
	Node      hypercore.Node      `json:"node"`
	Proof     []hypercore.Node    `json:"proof,omitempty"`
	Length    uint64              `json:"length"`
	TreeHash  hypercore.Hash      `json:"tree_hash"`
	Signature hypercore.Signature `json:"signature"`
}

func newBranch(b hypercore.Branch) Branch {
	return Branch{b.Node, b.Proof.Nodes, b.Head.Length(), b.Head.Hash(), *cmp.Or(b.Head.Signature, new(hypercore.Signature))}
}

// maxFeedName is less than any link or key takes.
const maxFeedName = 63

// feedName returns a name as the store has it.
func feedName(text string) (string, error) {
	name := norm.NFC.String(strings.ToLower(strings.TrimSpace(text)))
	odd := func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Number, unicode.Mark) && !strings.ContainsRune("._-", r)
	}
	if name == "" || len(name) > maxFeedName || strings.ContainsFunc(name, odd) {
		return "", fault.Usage.Errorf("that is not a feed's name; give up to %d bytes of letters, digits, dots, dashes and underscores", maxFeedName)
	}
	return name, nil
}

func (l *local) namedFeed(text string) (name string, f *store.Feed, err error) {
	if name, err = feedName(text); err != nil {
		return "", nil, err
	}
	if f, err = l.store.Feeds().Named(name); f == nil && err == nil {
		err = fault.NotFound.Errorf("this home has no feed %q; see `peer feed list`", name)
	}
	return name, f, err
}

// findLink reads a feed's name, link, ticket or bare key.
func (l *local) findLink(text string) (link.Link, error) {
	if text = strings.TrimSpace(text); len(text) <= maxFeedName && !strings.Contains(text, "://") {
		name, f, err := l.namedFeed(text)
		if err != nil {
			return link.Link{}, err
		}
		return link.Link{System: link.Hypercore, Feed: link.Feed{Key: f.Key(), Kind: link.PlainFeed, Name: name}}, nil
	}
	if new(hypercore.Key).UnmarshalText([]byte(text)) == nil {
		text = "dat://" + text
	}
	target, err := link.Parse(text)
	if err == nil && (target.System != link.Hypercore || target.Path != "" && target.Feed.Kind != link.DriveFile) {
		err = fault.Usage.Errorf("that link is to a file or folder and not to a feed; use `peer get`, `ls` or `cat`")
	}
	return target, err
}

// feedLink is findLink for what may also be a name that has to be looked up.
func (l *local) feedLink(ctx context.Context, req fetchRequest, s streams) (link.Link, error) {
	if !link.IsMutable(req.Link) {
		return l.findLink(req.Link)
	}
	r, err := l.lookUp(ctx, req.lookUp(), s)
	if err != nil {
		return link.Link{}, err
	}
	return l.findLink(r.Link)
}

// withFeed calls do with the feed that req.Link names.
func (l *local) withFeed(ctx context.Context, req fetchRequest, s streams, do func(context.Context, openFeed) error) error {
	target, err := l.feedLink(ctx, req, s)
	if err != nil {
		return err
	}
	_, err = l.fetchFeeds(ctx, req, target, s, func(ctx context.Context, session *fetch.Feeds) error {
		f, err := session.Join(target.Feed.Key)
		if err != nil {
			return err
		}
		return do(ctx, openFeed{f, session, target, len(req.Reach.Peers)+len(req.Reach.Relays) > 0})
	})
	return err
}

// openFeed is a feed that a call is reading.
type openFeed struct {
	*fetch.Feed
	tally
	target link.Link
	named  bool // the caller has named peers
}

// update learns the feed's length. A writer knows best, unless there is a peer to ask.
func (f openFeed) update(ctx context.Context) error {
	if c := f.Copy(); c.Writable && !f.named && c.Length() >= f.target.Feed.Length {
		return nil
	}
	return f.Update(ctx, f.target.Feed.Length)
}

// FeedInfo describes a feed, given its name in this home or its link. It asks peers for
// the length of another's feed. For one of the home's own it calls Listen, to have a ticket to give.
func (n *Node) FeedInfo(ctx context.Context, feed string, opts FetchOptions) (FeedInfo, error) {
	return feedInfoOp.call(ctx, n, fetchRequest{feed, n.reach, opts}, streams{Progress: opts.Progress})
}

func (l *local) feedInfo(ctx context.Context, req fetchRequest, s streams) (info FeedInfo, _ error) {
	err := l.withFeed(ctx, req, s, func(ctx context.Context, f openFeed) (err error) {
		if err := f.update(ctx); err != nil && f.Copy().Forks == 0 { // a fork is what there is to tell
			return err
		}
		contact := f.target.Contact
		if f.Copy().Writable || !f.target.IsTicket && f.target.Feed.Name != "" {
			if _, contact, err = l.goOnline(req.Reach); err != nil {
				return err
			}
		}
		info, _, err = describeFeed(f.Feed.Feed, f.target.Feed, contact)
		return err
	})
	return info, err
}

// describeFeed fills in what the store knows beyond known. For a drive it also returns the content feed's key.
func describeFeed(f *store.Feed, known link.Feed, contact wire.Contact) (info FeedInfo, content hypercore.Key, _ error) {
	c := f.Copy()
	if known.Key, known.Length = f.Key(), c.Length(); known.Kind != link.PlainFeed && c.Length() > 0 {
		values, owner, err := f.Read(hypercore.One(hyperdrive.IndexBlock(c.Head)), 0)
		if err != nil {
			return info, content, err
		}
		if len(values) > 0 {
			if content, err = hyperdrive.DecodeIndex(values[0]); err == nil {
				known.Kind = max(known.Kind, link.Drive)
			}
		}
		owner.Release()
	}
	info = FeedInfo{
		Name: known.Name, Type: PlainFeed, Link: link.Link{System: link.Hypercore, Feed: known}.Bare(), Ticket: link.FeedTicket(known, contact),
		Key: f.Key(), Length: c.Length(), Bytes: c.Bytes(), TreeHash: c.Hash(), Live: !c.Static(), Writable: c.Writable, Held: c.Held.Count(),
	}
	if known.Kind >= link.Drive {
		info.Type = DriveMetadata
	}
	if c.Forks == 0 {
		return info, content, nil
	}
	forks, err := f.Forks()
	for _, fork := range forks {
		info.Forks = append(info.Forks, Fork{newBranch(fork.Ours), newBranch(fork.Theirs)})
	}
	return info, content, err
}

// Feeds describes the feeds that this home writes or has read, the named ones first. It asks no peer.
func (n *Node) Feeds(ctx context.Context) ([]FeedInfo, error) {
	return feedsOp.call(ctx, n, true, streams{})
}

func (l *local) feeds(context.Context, bool, streams) (all []FeedInfo, _ error) {
	listed, err := l.store.Feeds().List()
	if err != nil {
		return nil, err
	}
	owners := map[hypercore.Key]string{} // the name of each content feed's drive
	for _, each := range listed {
		f, err := l.store.Feeds().Open(each.Key)
		if err != nil {
			return nil, err
		}
		if f.Copy().Length() == 0 && each.Name == "" { // it was asked for and never found
			continue
		}
		var known link.Feed
		name, drive := strings.CutPrefix(each.Name, drivePrefix)
		if name != "" && !drive {
			known = link.Feed{Kind: link.PlainFeed, Name: name}
		}
		info, content, err := describeFeed(f, known, l.network.Contact())
		if err != nil {
			return nil, err
		}
		info.Name, owners[content] = name, name
		all = append(all, info)
	}
	for i := range all {
		if name, owned := owners[all[i].Key]; owned && all[i].Name == "" {
			all[i].Type, all[i].Name = DriveContent, name
		}
	}
	slices.SortFunc(all, func(a, b FeedInfo) int {
		return cmp.Or(min(len(b.Name), 1)-min(len(a.Name), 1), cmp.Compare(a.Name, b.Name), cmp.Compare(b.Type, a.Type), cmp.Compare(a.Link, b.Link))
	})
	return all, nil
}
