package sim

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/store"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

// Traffic counts messages and their bytes, without the headers of packets.
type Traffic struct{ Messages, Bytes uint64 }

// Stats is what a world has counted so far.
type Stats struct {
	Events uint64 // things that happened at a time of their own: deliveries, timers and so on

	Requests Traffic
	Blocks   Traffic // whole, or fragments
	Notices  Traffic // misses, cancels and haves
	Feeds    Traffic // pieces of the stream of Hypercore, which is encrypted
	Records  Traffic // all that HPPR sends
	Posts    Traffic // all that Arbor sends
	Names    Traffic // a directory's requests, answers and greetings
	Signals  Traffic // to and from the relay
	Useful   uint64  // bytes of blocks that a fetch was waiting for, once each

	Connections, Relayed, Bans uint64
	Lies                       uint64 // of a directory's servers, that were refused
}

// Frames returns all traffic between nodes.
func (s Stats) Frames() (all Traffic) {
	for _, t := range [...]Traffic{s.Requests, s.Blocks, s.Notices, s.Feeds, s.Records, s.Posts, s.Names} {
		all.Messages, all.Bytes = all.Messages+t.Messages, all.Bytes+t.Bytes
	}
	return all
}

// Stats returns the counts so far.
func (w *World) Stats() Stats { return w.stats }

// History is what happened, for drawing. Nodes and items are given by index, and each list is in order of time.
type History struct {
	Edges     []Edge
	States    []State
	Holdings  []Holding
	Transfers []Transfer
	Seconds   []Stats // the counts at the end of each
}

// Edge is a connection. Closed is negative while it lasts.
type Edge struct {
	A, B           int // A dialled or offered
	Opened, Closed time.Duration
	Relayed        bool
}

// State is a node going on or off.
type State struct {
	At     time.Duration
	Node   int
	Online bool
}

// Holding is a change in how much of an item a node has.
type Holding struct {
	At         time.Duration
	Node, Item int
	Share      float64
}

// Transfer is the end of a block leaving a node.
type Transfer struct {
	At             time.Duration
	From, To, Item int
}

// History returns what has happened. It is empty unless Config.Record is set.
func (w *World) History() History { return w.history }

// advance moves the clock, and records the counts of each second that ends on the way.
func (w *World) advance(to time.Duration) {
	for w.now = to; w.cfg.Record && len(w.history.Seconds) < int(to/time.Second); {
		w.history.Seconds = append(w.history.Seconds, w.stats)
	}
}

func (w *World) count(t *Traffic, messages, bytes int) {
	t.Messages += uint64(messages)
	t.Bytes += uint64(bytes)
}

// tap sees every frame as it leaves a node.
func (w *World) tap(e *end, msg []byte) {
	from, to := e.proc.node, e.other.proc.node
	frame, err := frames.Decode(msg)
	note := func(t *Traffic, kind string, detail int, hash []byte) {
		w.count(t, 1, len(msg))
		w.trace.add(w.now, kind, from.index, to.index, detail, hash)
	}
	switch f := frame.(type) {
	case frames.Request:
		if note(&w.stats.Requests, "request", int(f.HTL), f.Hash[:]); from.cfg.Behaviour != Flooding {
			w.checkRequest(from, f)
		}
		w.checks.heard(to, f)
	case frames.Response:
		note(&w.stats.Blocks, "data", len(f.Data), f.Hash[:])
		if from.uploaded += uint64(len(f.Data)); from.cfg.Behaviour == Corrupting {
			return
		}
		if w.checkResponse(from, f); w.cfg.Record && f.Index+1 >= f.Count && w.Err() == nil {
			w.history.Transfers = append(w.history.Transfers, Transfer{w.now, from.index, to.index, w.blocks[f.Hash].item.index})
		}
	case frames.Miss:
		note(&w.stats.Notices, "miss", int(f.Reason), f.Hash[:])
	case frames.Cancel:
		note(&w.stats.Notices, "cancel", 0, f.Hash[:])
	case frames.Have:
		note(&w.stats.Notices, "have", 0, f.Hash[:])
	default:
		w.fail(Verified, from, "it sent what is no frame: %v", err)
	}
}

func (w *World) tapOrdered(e *end, l lane, bytes int) {
	w.count([...]*Traffic{feedLane: &w.stats.Feeds, repoLane: &w.stats.Records, forumLane: &w.stats.Posts}[l], 1, bytes)
	w.trace.add(w.now, [...]string{feedLane: "feed", repoLane: "records", forumLane: "posts"}[l], e.proc.node.index, e.other.proc.node.index, bytes, nil)
	if w.now-e.since > greetingTime {
		w.checks.lastRequest, w.checks.requester = w.now, e.proc.node
	}
}

func (w *World) noteOpen(e *end) {
	a, b := e.proc.node.index, e.other.proc.node.index
	w.trace.add(w.now, "open", a, b, 0, nil)
	if w.stats.Connections++; e.relayed {
		w.stats.Relayed++
	}
	if w.cfg.Record {
		e.edge, e.other.edge = len(w.history.Edges), len(w.history.Edges)
		w.history.Edges = append(w.history.Edges, Edge{a, b, w.now, -1, e.relayed})
	}
}

func (w *World) noteClose(e *end) {
	w.trace.add(w.now, "close", e.proc.node.index, e.other.proc.node.index, 0, nil)
	if w.cfg.Record && !e.other.closed {
		w.history.Edges[e.edge].Closed = w.now
	}
}

func (w *World) noteState(n *Node, how string) {
	w.trace.add(w.now, how, n.index, n.index, 0, nil)
	if !w.cfg.Record {
		return
	}
	w.history.States = append(w.history.States, State{w.now, n.index, n.Online()})
	for _, h := range n.held { // a crash may have lost some
		before := len(h.blocks)
		for b := range h.blocks {
			got, err := n.store.Get(store.HashtreeKey(b.hash))
			if got.Data.Release(); err != nil {
				delete(h.blocks, b)
			}
		}
		if len(h.blocks) < before {
			w.noteHolding(n, h)
		}
	}
}

// held is the blocks of one item that a node has.
type held struct {
	item   *Item
	blocks map[*block]bool
}

func (w *World) noteBlock(n *Node, b *block) {
	if !w.cfg.Record {
		return
	}
	i := slices.IndexFunc(n.held, func(h held) bool { return h.item == b.item })
	if i < 0 {
		i, n.held = len(n.held), append(n.held, held{b.item, map[*block]bool{}})
	}
	n.held[i].blocks[b] = true
	w.noteHolding(n, n.held[i])
}

func (w *World) noteHolding(n *Node, h held) {
	w.history.Holdings = append(w.history.Holdings, Holding{w.now, n.index, h.item.index, float64(len(h.blocks)) / float64(len(h.item.blocks))})
}

// noteCopy records how much of a feed a node holds, in steps of a fiftieth.
func (w *World) noteCopy(n *Node, item *Item) {
	if !w.cfg.Record {
		return
	}
	const steps = 50
	if step := steps * n.copyOf(item).Copy().Held.Count() / uint64(max(1, len(item.feed.values))); step != n.copied[item] {
		n.copied[item] = step
		w.history.Holdings = append(w.history.Holdings, Holding{w.now, n.index, item.index, float64(step) / steps})
	}
}
