package sim

import (
	"slices"

	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/merkle/arbor"
)

// watchedForest is how a bad node serves the posts that it is asked for.
type watchedForest struct {
	*forest.Forest
	proc *process
}

func (f watchedForest) Read(places []arbor.Place, visit func([]byte) bool) error {
	w, n := f.proc.world, f.proc.node
	return f.Forest.Read(places, func(raw []byte) bool {
		switch b := n.cfg.Behaviour; {
		case b == Corrupting && raw != nil: // only the signature is wrong
			raw = slices.Clone(raw)
			raw[len(raw)-1]++
		case b == Withholding || b == FreeRiding:
			raw, f.proc.withholding = nil, b == Withholding
		case b == Honest:
			w.checks.lastBlock = w.now
		}
		w.checks.lastData, n.uploaded = w.now, n.uploaded+uint64(len(raw))
		return visit(raw)
	})
}

// planted checks what an engine has stored.
func (p *process) planted(nodes []*arbor.Node) {
	w, n := p.world, p.node
	for _, post := range nodes {
		i := slices.IndexFunc(w.forums, func(item *Item) bool { return item.forum.writers[post.ID] != nil })
		hasParent, _ := p.forest.Has(post.Parent)
		hasAuthor, _ := p.forest.Has(post.Author)
		switch {
		case post.Type == arbor.Identity:
		case i < 0 || !hasAuthor || !hasParent && post.Type == arbor.Reply:
			w.fail(Verified, n, "it has stored %s, which nobody wrote or whose author or parent it lacks", post.ID)
		case w.cfg.Record:
			f := w.forums[i].forum
			w.history.Holdings = append(w.history.Holdings, Holding{w.now, n.index, w.forums[i].index, float64(1+n.replies(f).Count) / float64(len(f.nodes))})
		}
		w.stats.Useful += uint64(len(post.Raw))
	}
	for _, f := range slices.Clone(p.fetches) {
		if l, ok := f.method.(lurker); ok {
			l.review()
		}
	}
}

func (n *Node) replies(f *forum) reconcile.Sum {
	sum, _ := n.store.Forest().Places().Sum(reconcile.Under(arbor.Replies(f.nodes[0].ID))) // the memory store cannot fail
	return sum
}

func (w *World) checkPosted(n *Node) {
	for _, id := range n.posted {
		if _, err := n.store.Forest().Get(id); err != nil {
			w.fail(Pinned, n, "it has lost its post %s", id)
		}
	}
}

// The limits that an Arbor engine is held to, for each peer.
const (
	postBytesPerPeer = 24 << 20
	postsPerPeer     = 40 << 10
)

func (w *World) checkForumLoad(p *process) {
	if p.forumEngine == nil {
		return
	}
	if load := p.forumEngine.Load(); load.Bytes > (1+load.Peers)*postBytesPerPeer || load.Wants+load.Orphans > load.Peers*postsPerPeer {
		w.fail(Bounded, p.node, "it holds %+v", load)
	}
}

// divided returns two honest neighbours that do not have the same posts, or nil.
func (w *World) divided() (a, b *Node, _ *Item) {
	for _, item := range w.forums {
		for _, n := range w.nodes {
			for _, other := range n.Peers() {
				if n.honest() && other.honest() && other.Online() && n.replies(item.forum) != other.replies(item.forum) {
					return n, other, item
				}
			}
		}
	}
	return nil, nil, nil
}

// awaitForums waits for neighbours to agree, while honest nodes are still sending.
func (w *World) awaitForums() {
	began := w.now
	var (
		a, b *Node
		item *Item
	)
	w.RunUntil(func() bool {
		a, b, item = w.divided()
		return a == nil || w.now-max(began, w.checks.lastBlock) > quietTimeout
	}, maxLiveTime)
	if a != nil {
		w.fail(Live, a, "it has %d posts of item %d, and its neighbour %d has other ones, %d", a.replies(item.forum).Count, item.index, b.index, b.replies(item.forum).Count)
	}
}
