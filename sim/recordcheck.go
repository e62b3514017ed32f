package sim

import (
	"slices"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/hppr"
)

// watchedRepo is how a bad node serves its packets.
type watchedRepo struct {
	repository.Swarm
	proc *process
}

func (r watchedRepo) Load(head hppr.Head, into []byte) (*hppr.Packet, error) {
	w, n := r.proc.world, r.proc.node
	p, err := r.Swarm.Load(head, into)
	switch {
	case err != nil:
		return nil, err
	case n.cfg.Behaviour == Corrupting:
		p = new(*p)
		p.Data = append(slices.Clone(p.Data), 0)
	case n.cfg.Behaviour == Withholding || n.cfg.Behaviour == FreeRiding:
		r.proc.withholding = n.cfg.Behaviour == Withholding
		return nil, store.ErrNoPacket
	}
	if w.checks.lastData, n.uploaded = w.now, n.uploaded+uint64(len(p.Data)); n.honest() {
		w.checks.lastBlock = w.now
	}
	return p, nil
}

// changed checks what a repository has stored, and tells its engine.
func (p *process) changed(c repository.Change) {
	w, n, news := p.world, p.node, c.News()
	for _, a := range news.Stored {
		i := slices.IndexFunc(w.records, func(item *Item) bool { return item.records.root.Below().Covers(a.Prefix()) })
		if i < 0 {
			continue
		}
		item := w.records[i]
		size, whole := n.reads(a.Hash)
		switch writer := item.records.writers[a.Hash]; {
		case writer == nil || !whole:
			w.fail(Verified, n, "it has stored %s, which nobody wrote or whose content it lacks", a)
		case item.records.members[writer] != item.records.members[n]:
			w.fail(Private, n, "it has a packet of item %d by node %d, and only one of them is a member", item.index, writer.index)
		case writer != n:
			w.stats.Useful += size
		}
		if w.cfg.Record && item.records.members[n] {
			w.history.Holdings = append(w.history.Holdings, Holding{w.now, n.index, item.index, float64(n.holds(item.records).Count) / float64(max(1, item.records.shared))})
		}
	}
	p.repos.post(news)
	for _, f := range slices.Clone(p.fetches) {
		if k, ok := f.method.(keeper); ok {
			k.review()
		}
	}
}

// reads checks the hashes of a packet and of all that it lists, and returns the size of its data and its own chunks.
func (n *Node) reads(h hppr.Hash) (size uint64, whole bool) {
	head, err := n.store.Packets().Head(h)
	if err != nil || head.VerifyHashes() != nil {
		return 0, false
	}
	manifest, err := head.Manifest()
	size, whole = uint64(head.Size), err == nil
	for _, c := range manifest.Chunks {
		more, ok := n.reads(c.Hash)
		if whole = whole && ok; c.Hash.Kind == hppr.Blob {
			size += more
		}
	}
	return size, whole
}

func (n *Node) holds(r *records) reconcile.Sum {
	sum, _ := n.store.Packets().Outermost().Sum(reconcile.Under(string(r.root.Below()))) // the memory store cannot fail
	return sum
}

func (w *World) checkWritten(n *Node) {
	for _, h := range n.wrote {
		if _, whole := n.reads(h); !whole {
			w.fail(Pinned, n, "it has lost the packet %s", h)
		}
	}
}

// The limits that an HPPR engine is held to, for each peer.
const (
	packetBytesPerPeer = 48 << 20
	packetsPerPeer     = 16 << 10
)

func (w *World) checkRepoLoad(p *process) {
	if p.repoEngine == nil {
		return
	}
	if load := p.repoEngine.Load(); load.Bytes > load.Peers*packetBytesPerPeer || load.Wants > load.Peers*packetsPerPeer {
		w.fail(Bounded, p.node, "it holds %+v", load)
	}
}

// apart returns two honest members that are connected and do not have the same records, or nil.
func (w *World) apart() (a, b *Node, _ *Item) {
	for _, item := range w.records {
		r, sums := item.records, make([]reconcile.Sum, len(w.nodes))
		for _, n := range w.nodes {
			if r.members[n] && n.Online() && n.honest() {
				sums[n.index] = n.holds(r)
			}
		}
		for _, n := range w.nodes {
			for _, other := range n.Peers() {
				if r.members[n] && r.members[other] && n.honest() && other.honest() && other.Online() && sums[n.index] != sums[other.index] {
					return n, other, item
				}
			}
		}
	}
	return nil, nil, nil
}

// awaitRecords waits for neighbours to agree, and so for all who are joined through members, while honest nodes are still sending.
func (w *World) awaitRecords() {
	began := w.now
	w.RunUntil(func() bool {
		a, _, _ := w.apart()
		return a == nil || w.now-max(began, w.checks.lastBlock) > quietTimeout
	}, maxLiveTime)
	if a, b, item := w.apart(); a != nil {
		w.fail(Live, a, "it has %d packets of item %d, and its neighbour %d has other ones, %d", a.holds(item.records).Count, item.index, b.index, b.holds(item.records).Count)
	}
}
