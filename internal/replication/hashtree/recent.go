package hashtree

import (
	"time"

	tree "github.com/peer/peer/merkle/hashtree"
)

const (
	recentCount = 2048
	recentFor   = time.Minute
)

// recent holds a value for each of the last few thousand blocks, for a minute or two.
type recent[V any] struct {
	young, old map[tree.Hash]V
	since      time.Time
}

// get returns the zero value for a block that is forgotten.
func (r *recent[V]) get(h tree.Hash) V {
	if v, ok := r.young[h]; ok {
		return v
	}
	return r.old[h]
}

func (r *recent[V]) put(now time.Time, h tree.Hash, v V) {
	if age := now.Sub(r.since); r.young == nil || len(r.young) >= recentCount || age >= recentFor {
		r.young, r.old, r.since = map[tree.Hash]V{}, r.young, now
		if age >= 2*recentFor {
			r.old = nil
		}
	}
	r.young[h] = v
}
