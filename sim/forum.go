package sim

import (
	"crypto/rsa"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/internal/forest"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/seedkey"
	"github.com/peer/peer/merkle/arbor"
)

// MaxPost is the longest text of a post, in bytes.
const MaxPost = arbor.MaxText

// forumKey is behind every identity. It is small so that signing is quick.
var forumKey = sync.OnceValue(func() *rsa.PrivateKey { return seedkey.RSA(0, 1024) })

// forum is the truth about an item that is an Arbor community.
type forum struct {
	nodes   []*arbor.Node // the community, and then its replies
	writers map[arbor.ID]*Node
	honest  int // how many of the replies hang from it by honest nodes' posts alone
	tainted map[arbor.ID]bool
	left    int // posts that are still to come
	written time.Duration
}

// NewForum makes an item that is a community, which every node has joined and which will get so many posts. The node may be off.
func (n *Node) NewForum(posts int) *Item {
	w := n.world
	item := &Item{index: len(w.items), forum: &forum{writers: map[arbor.ID]*Node{}, tainted: map[arbor.ID]bool{}, left: posts}, holders: []*Node{n}}
	w.items, w.forums = append(w.items, item), append(w.forums, item)
	n.publish(item, func(now time.Time) (*arbor.Node, error) {
		return n.signer.NewCommunity(fmt.Sprint("forum ", item.index), nil, now)
	})
	for _, each := range w.nodes {
		if each.proc != nil {
			each.proc.startForums()
		}
	}
	return item
}

// Post has a node reply to one of the posts that it has, if it is running. Half of the time that is the latest.
func (n *Node) Post(item *Item, size int) {
	w, f := n.world, item.forum
	if f.left--; n.proc == nil {
		return
	}
	for i := min(w.random.IntN(2*len(f.nodes)), len(f.nodes)-1); i >= 0; i-- {
		if held, _ := n.proc.forest.Has(f.nodes[i].ID); held { // the memory store cannot fail
			n.publish(item, func(now time.Time) (*arbor.Node, error) {
				text := fmt.Sprint(f.left, strings.Repeat(" ", size))
				return n.signer.NewReply(f.nodes[i], text[:size], nil, now)
			})
			return
		}
	}
}

func (n *Node) publish(item *Item, sign func(now time.Time) (*arbor.Node, error)) {
	w, f := n.world, item.forum
	now, nodes := epoch.Add(w.now+n.cfg.Skew), forest.New(n.store.Forest())
	var (
		post *arbor.Node
		err  error
	)
	if n.signer == nil {
		n.signer, err = arbor.NewSigner(n.name, forumKey(), now)
	}
	if err == nil {
		post, err = sign(now)
	}
	if err == nil && f.writers[post.ID] == nil {
		f.nodes, f.writers[post.ID], f.written, item.size = append(f.nodes, post), n, w.now, item.size+uint64(len(post.Raw))
		if f.tainted[post.ID] = !n.honest() || f.tainted[post.Parent]; !f.tainted[post.ID] && post.Type == arbor.Reply {
			f.honest++
		}
		n.posted, err = append(n.posted, post.ID), nodes.Add(now, n.signer.Identity, post)
	}
	if err != nil {
		w.fail(Pinned, n, "it cannot post to item %d: %v", item.index, err)
	} else if w.trace.add(w.now, "post", n.index, n.index, item.index, nil); n.proc != nil {
		n.proc.forums.post(engine.Added{Nodes: []*arbor.Node{post}})
	}
}

// startForums runs the Arbor engine, in a world that has forums, and joins them all.
func (p *process) startForums() {
	if p.forest == nil && len(p.world.forums) > 0 {
		p.forest = forest.New(p.node.store.Forest())
		p.forest.Watch(p.planted)
		p.forumEngine = engine.New(watchedForest{p.forest, p}, p.node.id)
		p.forums.start(p, forumLane, p.forumEngine)
		for _, e := range p.ends {
			p.forums.post(e.opened())
		}
	}
	for _, item := range p.world.forums {
		if len(item.forum.nodes) > 0 {
			p.forums.post(engine.Join{Community: item.forum.nodes[0].ID})
		}
	}
}

// lurker is a fetch of a forum. Its node has joined that anyway, so it only watches.
type lurker struct{ *Fetch }

func (l lurker) begin() { l.review() }
func (lurker) forget()  {}

// review ends the fetch once the node has all that honest nodes are going to write. A liar may keep its own posts to itself.
func (l lurker) review() (held int) {
	f := l.Item.forum
	for _, post := range f.nodes[1:] {
		if has, _ := l.Node.store.Forest().Has(post.ID); has && !f.tainted[post.ID] {
			held++
		}
	}
	if !l.Finished() && held == f.honest && (f.left <= 0 || l.proc.world.calm) {
		l.since = max(l.since, f.written)
		l.end(Done)
	}
	return held
}

func (l lurker) inspect(reply func(progress, fetched uint64)) {
	held := l.review()
	if held == l.Item.forum.honest { // waiting for the writers takes no patience
		l.moved = l.proc.world.now
	}
	reply(uint64(held), 0)
}
