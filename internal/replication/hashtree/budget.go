package hashtree

import (
	"time"

	"github.com/peer/peer/internal/replication"
	tree "github.com/peer/peer/merkle/hashtree"
)

// MaxForwards is the Limit until there is another, and the most that has any effect.
const MaxForwards = nativeInterests

// Limit sets how many of one peer's requests are passed on at a time. The rest are answered from the store alone.
type Limit struct {
	replication.Local
	Forwards int
}

func (e *Engine) overLimit(p *peer, h tree.Hash) bool {
	if e.forwards >= MaxForwards || p.byAge.Len() < e.forwards {
		return false
	}
	others := 0
	for place := p.byAge.Front(); place != nil && others < e.forwards; place = place.Next() {
		if in, _ := place.Value.(*interest); in.htl > 0 && in.want.searching && in.want.hash != h {
			others++
		}
	}
	return others >= e.forwards
}

// A search for a block that does not exist reaches the whole mesh, so a peer
// may start only a few that bring nothing. Each that succeeds earns it more. One
// that keeps asking past its budget runs up a debt, and gets no searches at all.
const (
	searchBurst  = 8
	searchRate   = 4 // a second
	searchReward = 4
	maxDebt      = 32
)

// budget is how many searches one peer may start.
type budget struct {
	tokens float64
	filled time.Time
}

// spend takes one search. Fresh says that the peer is not repeating a request.
func (b *budget) spend(now time.Time, fresh bool) bool {
	b.tokens, b.filled = max(b.tokens, min(searchBurst, b.tokens+searchRate*now.Sub(b.filled).Seconds())), now
	allowed := b.tokens >= 1
	if allowed || fresh {
		b.tokens = max(b.tokens-1, -maxDebt)
	}
	return allowed
}

func (b *budget) earn() { b.tokens = min(max(b.tokens, 0)+searchReward, nativeInterests) }
