package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/reconcile"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

// Forum is an Arbor community. Whoever made it chose the names.
type Forum struct {
	ID         arbor.ID  `json:"id"`
	Link       string    `json:"link"`
	Ticket     string    `json:"ticket"` // that leads to this node, if it is online
	Name       string    `json:"name"`
	Author     arbor.ID  `json:"author"`
	AuthorName string    `json:"author_name"`
	Created    time.Time `json:"created"`
	Posts      uint64    `json:"posts"` // that are stored here, the invisible ones included
	Joined     bool      `json:"joined"`
}

// ForumOptions are common to the calls that name a forum or a post: by a link, a ticket, an id,
// four or more of its first characters if the home has the node, or the name of a forum that the home has joined.
type ForumOptions struct {
	// Timeout is how long to go on without progress. Zero means DefaultTimeout.
	Timeout time.Duration
	// Directory is for a name: link. The default is that of the settings.
	Directory Directory
	// Offline goes by what the home has, and asks no peer.
	Offline bool
	// Progress, if set, receives reports until the call returns.
	Progress func(Progress)
}

// PostOptions say how to sign a forum or a post.
type PostOptions struct {
	ForumOptions
	// As is the name or the id of one of the home's identities. The default is the current one.
	As string
	// Expires, if set, is how long after which every node drops it, with all replies to it.
	Expires time.Duration
}

func (o PostOptions) metadata(now time.Time) arbor.Metadata {
	if o.Expires == 0 {
		return nil
	}
	return arbor.Metadata{arbor.Expiration: now.Add(o.Expires).UTC().Format(time.RFC3339Nano)}
}

type writeRequest struct {
	Parent, Text string
	Reach        network.Reach
	Options      PostOptions
}

// CreateForum signs a community, joins its swarm, and calls Listen. Anyone who has its link can read it and post in it.
func (n *Node) CreateForum(ctx context.Context, name string, opts PostOptions) (Forum, error) {
	return createForumOp.call(ctx, n, writeRequest{Text: name, Reach: n.reach, Options: opts}, streams{Progress: opts.Progress})
}

func (l *local) createForum(ctx context.Context, req writeRequest, s streams) (Forum, error) {
	name, err := forumName("a forum", req.Text)
	if err != nil {
		return Forum{}, err
	}
	community, err := l.write(req.Options, func(as *arbor.Signer, meta arbor.Metadata, now time.Time) (*arbor.Node, error) {
		return as.NewCommunity(name, meta, now)
	})
	if err == nil && !req.Options.Offline {
		_, _, err = l.goOnline(req.Reach.Beside(string(link.Arbor)))
	}
	if err == nil {
		err = l.keepForum(forumLink(community), req.Reach, !req.Options.Offline)
	}
	if err == nil && !l.online() && slices.ContainsFunc(req.Reach.Peers, func(peer string) bool { return strings.Contains(peer, "://") }) {
		err = l.inForum(ctx, forumLink(community), req.Reach, req.Options.ForumOptions, s, func(f *fetch.Forum, _ *arbor.Node) error {
			if f != nil && f.Deliver(ctx, community) == 0 {
				l.log.Warn("the relay does not have the forum yet; it is offered again while a node runs in this home")
			}
			return nil
		})
	}
	if err != nil {
		return Forum{}, err
	}
	return l.describeForum(community)
}

// write signs a node, stores it durably, and tells the peers.
func (l *local) write(opts PostOptions, sign func(*arbor.Signer, arbor.Metadata, time.Time) (*arbor.Node, error)) (*arbor.Node, error) {
	as, err := l.signer(opts.As)
	if err != nil {
		return nil, err
	} else if opts.Expires < 0 {
		return nil, fault.Usage.Errorf("it would have expired already; give a time such as 24h")
	}
	now := time.Now()
	n, err := sign(as, opts.metadata(now), now)
	if err == nil {
		err = l.forest.Add(now, n)
	}
	if err != nil {
		return nil, fmt.Errorf("write as %q: %w", as.Identity.Name, err)
	}
	l.arbor.Post(engine.Added{Nodes: []*arbor.Node{n}})
	return n, nil
}

// Posted is a post that has just been written.
type Posted struct {
	Post
	// Peers is how many have said that they have it. A lasting node that is online does not ask: it passes the post on by itself.
	Peers int `json:"peers"`
}

// Post replies to a forum or to a post, which is fetched if need be, and joins that forum's swarm. The reply is on disk when
// it returns. Unless a lasting node is online, it also waits a few seconds for the forum's peers to take it.
func (n *Node) Post(ctx context.Context, parent, text string, opts PostOptions) (Posted, error) {
	parent, err := n.forumText(ctx, parent, opts.ForumOptions)
	if err != nil {
		return Posted{}, err
	}
	return postOp.call(ctx, n, writeRequest{parent, text, n.reach, opts}, streams{Progress: opts.Progress})
}

func (l *local) post(ctx context.Context, req writeRequest, s streams) (posted Posted, _ error) {
	if len(req.Text) > arbor.MaxText {
		return posted, fault.Refused.Errorf("a post may have %d bytes; shorten it, or `peer share` the text and post its ticket", arbor.MaxText)
	} else if strings.TrimSpace(req.Text) == "" || !utf8.ValidString(req.Text) {
		return posted, fault.Usage.Errorf("the post is empty, or is not UTF-8; give some text")
	}
	target, err := l.findForum(req.Parent)
	if err == nil {
		_, err = l.signer(req.Options.As) // before any wait
	}
	if err != nil {
		return posted, err
	}
	if held, _ := l.forest.Has(target.Forum.ID); held && l.online() {
		req.Options.Offline = true
	}
	err = l.inForum(ctx, target, req.Reach, req.Options.ForumOptions, s, func(f *fetch.Forum, parent *arbor.Node) error {
		reply, err := l.write(req.Options, func(as *arbor.Signer, meta arbor.Metadata, now time.Time) (*arbor.Node, error) {
			return as.NewReply(parent, req.Text, meta, now)
		})
		if err != nil {
			return err
		}
		community, err := l.forest.Forest.Get(reply.Community)
		if err == nil {
			source := forumLink(community)
			source.Contact = target.Contact
			err = l.keepForum(source, req.Reach, false)
		}
		if posted.Post = l.newView().post(reply, parent.ID, int(reply.Depth)); f != nil && !l.online() {
			posted.Peers = f.Deliver(ctx, reply)
		}
		return err
	})
	return posted, err
}

type forumsRequest struct {
	Reach   network.Reach
	Options ForumOptions
}

// Forums lists the communities that the home has, by name. It first takes the lists of any Sprout relays among the Config's peers.
func (n *Node) Forums(ctx context.Context, opts ForumOptions) ([]Forum, error) {
	return forumsOp.call(ctx, n, forumsRequest{n.reach, opts}, streams{Progress: opts.Progress})
}

func (l *local) forums(ctx context.Context, req forumsRequest, s streams) (all []Forum, err error) {
	if len(req.Reach.Beside(string(link.Arbor)).Peers) < len(req.Reach.Peers) {
		err = l.inForum(ctx, link.Link{}, req.Reach, req.Options, s, func(*fetch.Forum, *arbor.Node) error { return nil })
	}
	if l.expireForums(); err != nil {
		return nil, err
	}
	failed := l.forest.Newest(arbor.Community, math.MaxInt, func(n *arbor.Node) bool {
		if !n.Metadata.Invisible() {
			all = append(all, Forum{})
			all[len(all)-1], err = l.describeForum(n)
		}
		return err == nil
	})
	slices.SortStableFunc(all, func(a, b Forum) int { return cmp.Compare(a.Name, b.Name) })
	return all, errors.Join(err, failed)
}

func forumLink(n *arbor.Node) link.Link {
	return link.Link{System: link.Arbor, Forum: link.Forum{ID: n.ID, Name: n.Name}}
}

func (l *local) describeForum(n *arbor.Node) (Forum, error) {
	own := forumLink(n)
	f := Forum{ID: n.ID, Link: own.Bare(), Ticket: own.Ticket(l.network.Contact()), Name: n.Name, Author: n.Author, AuthorName: l.newView().name(n.Author), Created: n.Time()}
	sum, err := l.forest.Places().Sum(reconcile.Under(arbor.Replies(n.ID)))
	if f.Posts = sum.Count; err == nil {
		_, f.Joined, err = l.store.PinOf(store.SwarmKey(own.Topic()))
	}
	return f, err
}

var errForumLink = fault.Usage.Errorf("that is a forum; read it with `peer forum read`, or keep it with `peer join`")

// forumText returns what a name: link leads to, and any other text as it is.
func (n *Node) forumText(ctx context.Context, text string, opts ForumOptions) (string, error) {
	if !link.IsName(text) {
		return text, nil
	} else if opts.Offline {
		return "", fault.Usage.Errorf("a name has to be looked up; leave out --offline, or give the forum's own name or id")
	}
	source, _, err := n.source(ctx, text, FetchOptions{Directory: opts.Directory, Timeout: opts.Timeout, Progress: opts.Progress})
	return source.Link, err
}

// findForum reads whatever names a forum or a post.
func (l *local) findForum(text string) (link.Link, error) {
	l.expireForums()
	target, notLink := link.Parse(text)
	if notLink == nil && target.System == link.Arbor {
		return target, nil
	}
	var found []arbor.ID
	pins, err := l.store.Pins()
	prefix, isPrefix := arbor.ParsePrefix(link.TrimForum(text))
	if isPrefix && err == nil {
		found, err = l.forest.Find(prefix)
	}
	for _, p := range pins {
		if joined, _ := link.Parse(p.Link); joined.System == link.Arbor && strings.EqualFold(p.Name, strings.TrimSpace(text)) && !slices.Contains(found, joined.Forum.ID) {
			found = append(found, joined.Forum.ID)
		}
	}
	if len(found) == 0 && isPrefix && prefix.First == prefix.Last {
		found = append(found, prefix.First)
	}
	switch {
	case err != nil:
	case len(found) == 1:
		return link.Link{System: link.Arbor, Forum: link.Forum{ID: found[0]}}, nil
	case len(found) > 1:
		err = fault.Usage.Errorf("%q names more than one forum or post; give more of an id", text)
	case notLink == nil:
		err = fault.Usage.Errorf("that link is not a forum's; use `peer get` for it")
	case len(text) > arbor.MaxName/4 && !strings.Contains(strings.TrimSpace(text), " ") || link.IsForum(text) && !isPrefix:
		err = notLink
	default:
		err = fault.NotFound.Errorf("this home has no forum or post %q; see `peer forum list`, or give a ticket or a whole id", text)
	}
	return link.Link{}, err
}

// keepForum makes the home a member of a community's swarm, unless it is one. It remembers where the community was found.
// A node that is not lasting takes part only if atOnce is set.
func (l *local) keepForum(community link.Link, reach network.Reach, atOnce bool) error {
	topic := community.Topic()
	record := func(p *store.Pin, _ bool) error {
		if p.Name, p.Swarm.Joined = community.Forum.Name, true; p.Link == "" || community.Contact.ID != (wire.NodeID{}) {
			p.Link = community.Ticket(community.Contact)
		}
		if len(reach.Peers)+len(reach.Relays) > 0 {
			p.Swarm.Peers, p.Swarm.Relays = reach.Peers, reach.Relays
		}
		return nil
	}
	p, member, err := l.store.PinOf(store.SwarmKey(topic))
	switch {
	case err != nil:
		return err
	case member && (len(reach.Peers)+len(reach.Relays) == 0 || slices.Equal(p.Swarm.Peers, reach.Peers) && slices.Equal(p.Swarm.Relays, reach.Relays)):
		return nil
	case atOnce || l.online():
		_, err = l.enter(topic, record)
		return err
	case !member:
		p.Swarm = &store.Swarm{Topic: topic}
	}
	return cmp.Or(record(&p, member), l.store.Pin(p))
}
