package sim

import (
	"bytes"
	"fmt"
	"time"

	"github.com/peer/peer/internal/store"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// Checker names one thing that must hold in every run.
type Checker string

// The checkers. They go by the world's own record of the truth, and not by what an engine believes.
const (
	Verified Checker = "verified" // an honest node stores, takes and sends on only right bytes, and blames only liars
	Pinned   Checker = "pinned"   // what a node has pinned, appended, sealed, posted or read of a feed it still has, after any crash
	Private  Checker = "private"  // no packet passes between a group's members and an outsider
	Caught   Checker = "caught"   // neighbours that a directory has shown two histories both find out
	Bounded  Checker = "bounded"  // queues stay within their limits
	Hops     Checker = "hops"     // a forwarded request has fewer hops-to-live than it came with
	Quiet    Checker = "quiet"    // requests stop once nobody is waiting
	Live     Checker = "live"     // once faults stop, a fetch with a reachable honest source finishes
)

// Violation is a checker's finding. The first ends the run.
type Violation struct {
	Checker Checker
	At      time.Duration
	Node    int
	Detail  string
}

func (v *Violation) Error() string {
	return fmt.Sprintf("checker %q failed at %s on node %d: %s", v.Checker, v.At.Round(time.Millisecond), v.Node, v.Detail)
}

// The limits that an engine is held to.
const (
	maxOutbox       = 12 << 20 // bytes to one peer: its allowance, and the reads that were under way
	maxAssembling   = 96 << 20
	requestsPerPeer = 4096 + 128
	wantsPerPeer    = 1024
)

type checks struct {
	err error
	// For each block and node, the most hops-to-live that it may send, plus one.
	allowed     map[tree.Hash]*allowance
	lastData    time.Duration // from any node
	lastBlock   time.Duration // from an honest one
	lastRequest time.Duration
	sends       int
	requester   *Node
}

// allowance is sparse for a block that few nodes hear of, as a flooder's are.
type allowance struct {
	few map[int]uint8
	all []uint8
}

// Err returns the first Violation, or nil.
func (w *World) Err() error { return w.checks.err }

func (w *World) fail(c Checker, n *Node, format string, args ...any) {
	if w.checks.err == nil {
		w.checks.err = &Violation{c, w.now, n.index, fmt.Sprintf(format, args...)}
	}
}

// checkBytes compares data with a block from offset on, and returns the block if they agree.
func (w *World) checkBytes(n *Node, verb string, h tree.Hash, offset int, data []byte, toEnd bool) *block {
	b := w.blocks[h]
	if b == nil || offset > len(b.data) || !bytes.HasPrefix(b.data[offset:], data) || toEnd && offset+len(data) != len(b.data) {
		w.fail(Verified, n, "it %s wrong bytes as block %s", verb, h.Short())
		return nil
	}
	return b
}

func (w *World) checkResponse(n *Node, f frames.Response) {
	if w.checks.lastData = w.now; n.honest() {
		w.checks.lastBlock = w.now
	}
	last, offset := f.Index+1 >= f.Count, f.Index*len(f.Data)
	if b := w.blocks[f.Hash]; b != nil && last && f.Count > 0 {
		offset = max(0, len(b.data)-len(f.Data))
	}
	w.checkBytes(n, "sent", f.Hash, offset, f.Data, last)
}

func (w *World) checkPins(n *Node) {
	w.checkWritten(n)
	w.checkPosted(n)
	for _, k := range n.kept {
		w.checkCopy(Pinned, n, k)
	}
	for _, item := range n.pins {
		for _, b := range item.blocks {
			got, err := n.store.Get(store.HashtreeKey(b.hash))
			if got.Data.Release(); err != nil {
				w.fail(Pinned, n, "it has lost block %s of item %d", b.hash.Short(), item.index)
			}
		}
	}
}

func (w *World) checkOutbox(e *end) {
	if e.queued > maxOutbox {
		w.fail(Bounded, e.proc.node, "it has queued %d bytes for node %d", e.queued, e.other.proc.node.index)
	}
	if w.checks.sends++; w.checks.sends%256 == 0 { // often enough, since it walks all peers
		w.checkLoad(e.proc)
	}
}

func (w *World) checkLoad(p *process) {
	if p.dead {
		return
	}
	w.checkFeedLoad(p)
	w.checkRepoLoad(p)
	w.checkForumLoad(p)
	load, own := p.engine.Load(), len(p.fetches)*fetchWindow/minWeight
	if load.Assembling > maxAssembling || load.Requests > load.Peers*requestsPerPeer || load.Wants > load.Peers*wantsPerPeer+own+fetchWindow/minWeight {
		w.fail(Bounded, p.node, "it holds %+v", load)
	}
}

func (c *checks) allow(n *Node, h tree.Hash, htl uint8) {
	if c.allowed == nil {
		c.allowed = map[tree.Hash]*allowance{}
	}
	a := c.allowed[h]
	if a == nil {
		a = &allowance{few: map[int]uint8{}}
		c.allowed[h] = a
	}
	if nodes := len(n.world.nodes); len(a.few) > nodes/32 || a.all != nil && len(a.all) < nodes {
		a.all = append(a.all, make([]uint8, nodes-len(a.all))...)
		for i, most := range a.few {
			a.all[i] = most
		}
		a.few = nil
	}
	if a.all != nil {
		a.all[n.index] = max(a.all[n.index], htl+1)
	} else {
		a.few[n.index] = max(a.few[n.index], htl+1)
	}
}

func (a *allowance) permits(n *Node, htl uint8) bool {
	if a != nil && n.index < len(a.all) {
		return htl < a.all[n.index]
	}
	return a != nil && htl < a.few[n.index]
}

// own records that a node wants a block for itself.
func (c *checks) own(n *Node, h tree.Hash) { c.allow(n, h, frames.MaxHTL) }

// heard records a request that is on its way to a node. Only at 10 and at 1 may the hops-to-live stay the same.
func (c *checks) heard(n *Node, request frames.Request) {
	switch request.HTL {
	case 0:
	case 1, frames.MaxHTL:
		c.allow(n, request.Hash, request.HTL)
	default:
		c.allow(n, request.Hash, request.HTL-1)
	}
}

func (w *World) checkRequest(n *Node, f frames.Request) {
	w.checks.lastRequest, w.checks.requester = w.now, n
	if !w.checks.allowed[f.Hash].permits(n, f.HTL) {
		w.fail(Hops, n, "it asked for block %s with %d hops-to-live, more than it was given", f.Hash.Short(), f.HTL)
	}
}
