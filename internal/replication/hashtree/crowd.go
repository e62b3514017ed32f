package hashtree

import (
	"slices"
	"time"

	tree "github.com/peer/peer/merkle/hashtree"
)

// When a crowd wants one file, all ask its origin for the same blocks at once.
// So a node that has just sent a large block tells others to get it from each
// other, and spends its uplink on blocks that nobody has yet. It does that only
// to a peer that calls itself patient, as one does while it has others to turn to.
const (
	minRationed = 64 << 10
	rationFor   = 8 * time.Second  // times the copies sent; the first may have gone to a peer that keeps it to itself
	busyRation  = 20 * time.Second // more, while first copies of other blocks are going out
)

// handout is how a large block has been spreading from here.
type handout struct {
	until   time.Time
	copies  int
	relayed bool // it came from a peer, so this node is not its origin
}

func (e *Engine) rationed(h tree.Hash) bool {
	until := e.handouts.get(h).until
	return e.Now.Before(until) || e.unsent >= minRationed && e.Now.Before(until.Add(busyRation))
}

func (e *Engine) handedOut(h tree.Hash, size int) {
	if out := e.handouts.get(h); size >= minRationed && !out.relayed {
		out.copies = min(out.copies+1, 4)
		out.until = e.Now.Add(time.Duration(out.copies) * rationFor)
		e.handouts.put(e.Now, h, out)
	}
}

// patient reports whether p may send us elsewhere for w. Once that has led
// nowhere, we insist until there is a new sign of others who want the same.
func (e *Engine) patient(p *peer, w *want) bool {
	return p.native && !p.insist && slices.ContainsFunc(e.peers, func(other *peer) bool {
		return other != p && other.native && (len(w.waiters) > 0 || other.interests[w.hash] == nil)
	})
}

func (e *Engine) relent() {
	for _, p := range e.peers {
		p.insist = false
	}
}
