package node

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/network"
)

// Role is why a home keeps something.
type Role string

// The roles.
const (
	RolePinned Role = "pinned" // and in no swarm
	RoleShared Role = "shared"
	RoleJoined Role = "joined"
)

func roleOf(p store.Pin) Role {
	switch {
	case p.Swarm == nil:
		return RolePinned
	case p.Swarm.Joined:
		return RoleJoined
	}
	return RoleShared
}

// Topic names a swarm, in 32 bytes that print as hexadecimal. It is public, and gives nobody the means to read what the swarm holds.
type Topic = wire.Topic

// Swarm is one that a home is in.
type Swarm struct {
	Topic  Topic  `json:"topic"`
	Link   string `json:"link"`             // "" for a plain topic
	Ticket string `json:"ticket,omitempty"` // that leads to this node, once it is known what the link is
	Name   string `json:"name,omitempty"`   // whoever made the link chose it
	Role   Role   `json:"role"`
	Path   string `json:"path,omitempty"` // that is shared, or is the mirror
	Watch  bool   `json:"watch,omitempty"`

	Complete bool    `json:"complete"` // the home, and any mirror, has all that is known of
	Peers    int     `json:"peers"`    // our nodes that are connected and in the swarm
	Size     uint64  `json:"size"`     // 0 while that is unknown
	Verified uint64  `json:"verified"`
	Rate     float64 `json:"rate"`              // recent bytes a second
	Version  uint64  `json:"version,omitempty"` // of a drive; a feed's length
	Waiting  string  `json:"waiting,omitempty"` // why nothing moves
}

// State returns "waiting", "fetching" or "complete".
func (s Swarm) State() string {
	if s.Waiting != "" {
		return "waiting"
	} else if !s.Complete {
		return "fetching"
	}
	return "complete"
}

// Joined describes a swarm that has just been joined.
type Joined struct {
	Swarm
	Info
}

// JoinOptions say what to do with a swarm's content.
type JoinOptions struct {
	// Mirror, if set, becomes the file or folder itself, and is kept up to date. What
	// the user has changed there is never lost: it gets another name when an update needs its place.
	Mirror string
	// Lookup is for a name: link or a mutable root, which is looked up before Join returns, and again from then on.
	Lookup NameOptions
}

type joinRequest struct {
	Link, Name, Mirror string
	Lookup             NameOptions
	Reach              network.Reach
}

// Join makes the home a member of a link's swarm, and calls Listen. It returns at once. From then on, whenever a lasting node
// is online in the home, it fetches all of the content, follows updates and serves it. It remembers the Config's peers and relays for that.
func (n *Node) Join(ctx context.Context, linkOrTicket string, opts JoinOptions) (j Joined, err error) {
	if err = link.Check(linkOrTicket); err == nil && opts.Mirror != "" {
		opts.Mirror, err = filepath.Abs(opts.Mirror)
	}
	if err == nil {
		j, err = joinOp.call(ctx, n, joinRequest{Link: linkOrTicket, Mirror: opts.Mirror, Lookup: opts.Lookup, Reach: n.reach}, streams{Progress: opts.Lookup.Progress})
	}
	j.Info = j.filled()
	return j, err
}

// JoinTopic is Join for a swarm with no content: the node stays connected to others that have joined the same name. Letter case does not count.
func (n *Node) JoinTopic(ctx context.Context, name string) (Joined, error) {
	name, err := topicName(name)
	if err != nil {
		return Joined{}, err
	}
	j, err := joinOp.call(ctx, n, joinRequest{Name: name, Reach: n.reach}, streams{})
	j.Info = j.filled()
	return j, err
}

func topicName(text string) (string, error) {
	const longest = 255
	name := norm.NFC.String(strings.ToLower(strings.TrimSpace(text)))
	if name == "" || len(name) > longest {
		return "", fault.Usage.Errorf("a topic's name has 1 to %d bytes; give one", longest)
	}
	return name, nil
}

func namedTopic(name string) wire.Topic { return wire.NewTopic("name", []byte(name)) }

func (l *local) join(ctx context.Context, req joinRequest, s streams) (Joined, error) {
	if link.IsMutable(req.Link) {
		return l.joinName(ctx, req, s)
	} else if req.Link == "" {
		return l.joinAs(namedTopic(req.Name), req, link.Link{}, req.record)
	}
	target, err := l.joinable(req.Link, req.Mirror)
	if err != nil {
		return Joined{}, err
	}
	return l.joinAs(target.Topic(), req, target, req.record)
}

// joinable reads a link, and checks that it can be joined with a mirror, which may be "".
func (l *local) joinable(text, mirror string) (link.Link, error) {
	target, err := link.Parse(text)
	switch {
	case err != nil:
	case mirror != "" && target.Feed.Kind == link.PlainFeed:
		err = fault.Usage.Errorf("that is a feed, which has no files; leave out -o, and read it with `peer feed read`")
	case mirror != "" && l.home.Overlaps(mirror):
		err = fault.Refused.Errorf("a mirror in %q could overwrite peer's own keys and settings; choose another place with -o", mirror)
	case mirror != "" && target.System == link.Arbor:
		err = fault.Usage.Errorf("that is a forum, which has no files; leave out -o, and read it with `peer forum read`")
	case target.System == link.HPPR:
		err = checkJoin(target.Place, mirror)
	}
	return target, err
}

func (l *local) joinAs(topic wire.Topic, req joinRequest, target link.Link, record func(p *store.Pin, member bool, target link.Link) error) (Joined, error) {
	info, _, err := l.goOnline(nodesOf(req.Reach.Beside(string(target.System)), target))
	if err != nil {
		return Joined{}, err
	}
	r, err := l.enter(topic, func(p *store.Pin, member bool) error { return record(p, member, target) })
	if err != nil {
		return Joined{}, err
	}
	return Joined{r.describe(), info}, nil
}

var errOtherPath = fault.Usage.Errorf("this home mirrors another path of that link; give -o too, or leave it first")

// startsMirror reports whether the request asks for a mirror that the swarm does not have: in another place, or where it has been deleted.
func (req joinRequest) startsMirror(s *store.Swarm) bool {
	_, err := os.Lstat(req.Mirror)
	return req.Mirror != "" && (req.Mirror != string(s.Path) || errors.Is(err, fs.ErrNotExist))
}

func (req joinRequest) record(p *store.Pin, member bool, target link.Link) error {
	old, _ := link.Parse(p.Link)
	switch {
	case member && !p.Swarm.Joined && req.Mirror != "":
		return fault.Refused.Errorf("this home is the one that shares that; use `peer get` for a copy")
	case member && !p.Swarm.Joined:
		return nil
	case member && !p.Partial && old.Root.CID != target.Root.CID:
		return fault.Refused.Errorf("this home has that content under a link with another key; check the link")
	}
	if target.IsTicket || !old.IsTicket || req.Mirror != "" && old.Path != target.Path || old.Root.CID != target.Root.CID {
		p.Link, p.Name = strings.TrimSpace(req.Link), cmp.Or(req.Name, target.Name(), p.Name)
		p.Partial = req.Link != "" && (p.Partial || !member || target.System == link.Hashtree) // a ticket's word on the root is checked first
	}
	s := p.Swarm
	switch now, _ := link.Parse(p.Link); {
	case req.Mirror == "" && len(s.Path) > 0 && now.Path != old.Path:
		return errOtherPath
	case req.startsMirror(s) || now.Path != old.Path:
		s.Path, s.Applied, s.Applying = []byte(req.Mirror), 0, 0
	}
	if s.Joined = true; len(req.Reach.Peers)+len(req.Reach.Relays) > 0 {
		s.Peers, s.Relays = req.Reach.Peers, req.Reach.Relays
	}
	if len(req.Reach.Blossom) > 0 {
		s.Blossom = req.Reach.Blossom
	}
	if target.System == link.Hypercore && len(p.Feeds) == 0 {
		p.Feeds = append(p.Feeds, target.Feed.Key)
	}
	return nil
}

// Swarms lists those that the home is in, by name.
func (n *Node) Swarms(ctx context.Context) ([]Swarm, error) {
	return swarmsOp.call(ctx, n, true, streams{})
}

func (l *local) listSwarms(context.Context, bool, streams) (all []Swarm, _ error) {
	pins, err := l.store.Pins()
	running := l.swarms.all()
	for _, p := range pins {
		if p.Swarm == nil {
			continue
		}
		if r := running[p.Swarm.Topic]; r != nil {
			all = append(all, r.describe())
			continue
		}
		s := describeRecord(p, wire.Contact{})
		s.Waiting = "no node is running; start one with `peer start`"
		all = append(all, s)
	}
	slices.SortStableFunc(all, func(a, b Swarm) int { return cmp.Compare(a.Name, b.Name) })
	return all, err
}

// describeRecord says what the store knows of a swarm.
func describeRecord(p store.Pin, self wire.Contact) Swarm {
	s := Swarm{Topic: p.Swarm.Topic, Name: p.Name, Role: roleOf(p), Path: string(p.Swarm.Path), Watch: p.Swarm.Watch}
	s.Complete = !p.Partial && (!p.Swarm.Joined || s.Path == "" || p.Swarm.Applied > 0)
	if target, err := link.Parse(p.Link); err == nil {
		if s.Link, s.Size = target.Bare(), target.Root.Size; target.IsTicket || target.System == link.HPPR || target.System == link.Arbor {
			s.Ticket = target.Ticket(self)
		}
	}
	if t, err := link.ParseTree(p.Swarm.Tree); err == nil {
		t.Contact = self
		s.Link, s.Ticket = t.Bare(), t.Ticket()
	}
	if s.Complete {
		s.Verified = s.Size
	}
	return s
}
