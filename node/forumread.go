package node

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"sync"
	"time"

	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

// Post is a reply, or the community at the top of a forum. Its Text, AuthorName and Created are whatever its author chose.
type Post struct {
	ID         arbor.ID  `json:"id"`
	Link       string    `json:"link"`
	Parent     arbor.ID  `json:"parent"` // the nearest that is shown; zero, and "" in JSON, for a community
	Forum      arbor.ID  `json:"forum"`
	Level      int       `json:"level"` // how far below the post that was asked for
	Author     arbor.ID  `json:"author"`
	AuthorName string    `json:"author_name"`
	Created    time.Time `json:"created"`
	Expires    time.Time `json:"expires,omitzero"`
	Text       string    `json:"text"` // of a community, its name
}

// ReadForumOptions say how much to read.
type ReadForumOptions struct {
	ForumOptions
	// Follow goes on with each new post until the context ends.
	Follow bool
	// CaughtUp, if set, is called once the thread as it stands has been given.
	CaughtUp func() error
}

type readForumRequest struct {
	Target  string
	Reach   network.Reach
	Options ForumOptions
	Follow  bool
}

// ReadForum brings a forum up to date and visits a post, or the forum, and all that is below it: a parent before its replies, and
// siblings oldest first. Invisible and expired posts are left out, and copies of one message count once. It does not join the swarm.
func (n *Node) ReadForum(ctx context.Context, forumOrPost string, opts ReadForumOptions, visit func(Post) error) error {
	forumOrPost, err := n.forumText(ctx, forumOrPost, opts.ForumOptions)
	if err != nil {
		return err
	}
	out := &postReader{visit: visit, caughtUp: opts.CaughtUp}
	_, err = readForumOp.call(ctx, n, readForumRequest{forumOrPost, n.reach, opts.ForumOptions, opts.Follow}, streams{Out: out, Progress: opts.Progress})
	return err
}

// postReader takes a post a line, as JSON. An empty line ends the thread as it stands.
type postReader struct {
	visit    func(Post) error
	caughtUp func() error
	partial  []byte
}

func (r *postReader) Write(data []byte) (n int, err error) {
	for line := range bytes.Lines(data) {
		var p Post
		if r.partial = append(r.partial, line...); line[len(line)-1] != '\n' {
			break
		} else if len(r.partial) == 1 && r.caughtUp != nil {
			err = r.caughtUp()
		} else if len(r.partial) > 1 {
			if err = json.Unmarshal(r.partial, &p); err == nil {
				err = r.visit(p)
			}
		}
		if r.partial = r.partial[:0]; err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (l *local) readForum(ctx context.Context, req readForumRequest, s streams) (bool, error) {
	target, err := l.findForum(req.Target)
	if err != nil {
		return false, err
	} else if req.Follow && !req.Options.Offline {
		if _, _, err := l.goOnline(req.Reach.Beside(string(target.System))); err != nil {
			return false, err
		}
	}
	return true, l.inForum(ctx, target, req.Reach, req.Options, s, func(_ *fetch.Forum, root *arbor.Node) error {
		out, v := bufio.NewWriterSize(s.Out, 64<<10), l.newView()
		encoder := json.NewEncoder(out)
		v.show = func(p Post) error {
			if err := context.Cause(ctx); err != nil {
				return err
			}
			return encoder.Encode(p)
		}
		arrived := &arrivals{community: root.Community, ready: make(chan struct{}, 1)}
		defer l.forest.Watch(arrived.add)()
		err := v.walk(root)
		if err == nil {
			err = out.WriteByte('\n')
		}
		for err == nil {
			if err = out.Flush(); err != nil || !req.Follow {
				break
			}
			select {
			case <-arrived.ready:
				err = v.update(root, arrived)
			case <-ctx.Done():
				err = context.Cause(ctx)
			}
		}
		return err
	})
}

// arrivals are the new posts that a reader has yet to be given.
type arrivals struct {
	community arbor.ID
	ready     chan struct{}

	mu     sync.Mutex
	ids    []arbor.ID
	missed bool // there were too many
}

func (a *arrivals) add(nodes []*arbor.Node) {
	const most = 64 << 10
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, n := range nodes {
		if n.Community != a.community {
			continue
		} else if a.missed = a.missed || len(a.ids) == most; !a.missed {
			a.ids = append(a.ids, n.ID)
		}
		wake.Up(a.ready)
	}
}

// view turns nodes into posts, each once.
type view struct {
	forest *forest.Forest
	show   func(Post) error
	names  map[arbor.ID]string
	seen   map[arbor.ID]spot // by the id of a message's first copy
}

// spot is where the replies to a node are shown.
type spot struct {
	under arbor.ID
	level int
}

func (l *local) newView() *view {
	return &view{forest: l.forest, names: map[arbor.ID]string{}, seen: map[arbor.ID]spot{}}
}

func (v *view) name(author arbor.ID) string {
	name, known := v.names[author]
	if !known {
		if n, _ := v.forest.Get(author); n != nil { // else it has expired
			name = n.Name
		}
		v.names[author] = name
	}
	return name
}

func (v *view) post(n *arbor.Node, parent arbor.ID, level int) Post {
	p := Post{
		ID: n.ID, Link: forumLink(n).Bare(), Parent: parent, Forum: n.Community, Level: level,
		Author: n.Author, AuthorName: v.name(n.Author), Created: n.Time(), Text: n.Name + string(n.Text),
	}
	if at, expires := n.Metadata.Expires(); expires && at.UTC().Year() <= 9999 { // the last that JSON has
		p.Expires = at.UTC()
	}
	return p
}

// place shows a node unless it is hidden or has been shown, and returns where its replies go.
func (v *view) place(n *arbor.Node, at spot) (below spot, err error) {
	below, seen := v.seen[n.ID]
	switch {
	case seen:
		return below, nil
	case n.Metadata.Invisible() && at.level > 0:
		below = at
	default:
		below, err = spot{n.ID, at.level + 1}, v.show(v.post(n, at.under, at.level))
	}
	v.seen[n.ID] = below
	return below, err
}

func (v *view) walk(root *arbor.Node) error {
	path, now := []spot{{under: root.Parent}}, time.Now()
	return v.forest.Walk(root, func(n *arbor.Node, level int) (bool, error) {
		if n.Metadata.Expired(now) {
			return false, nil
		}
		below, err := v.place(n, path[level])
		path = append(path[:level+1], below)
		return true, err
	})
}

// update shows what has arrived. Two writers may be heard of out of order, so it walks again if a post is early.
func (v *view) update(root *arbor.Node, a *arrivals) error {
	a.mu.Lock()
	ids, missed := a.ids, a.missed
	a.ids, a.missed = nil, false
	a.mu.Unlock()
	for i := 0; i < len(ids) && !missed; i++ {
		n, err := v.forest.Get(ids[i])
		if n != nil && n.Depth > root.Depth && (root.Depth == 0 || n.Conversation == root.Stem().Conversation) {
			if at, known := v.seen[n.Parent]; known {
				_, err = v.place(n, at)
			} else {
				missed = true
			}
		}
		if err != nil {
			return err
		}
	}
	if missed {
		return v.walk(root)
	}
	return nil
}
