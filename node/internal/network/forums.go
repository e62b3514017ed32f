package network

import (
	"slices"
	"strings"

	"github.com/peer/peer/internal/wire/arbor"
)

func isURL(peer string) bool { return strings.Contains(peer, "://") }

// For returns r as it is meant for a link of some system. With one of Arbor's, a bare URL is a Sprout relay.
func (r Reach) For(system string) Reach {
	r.Peers = slices.Clone(r.Peers)
	for i, text := range r.Peers {
		if system == arbor.Protocol && isURL(text) && !strings.Contains(text, "=") {
			r.Peers[i] = system + "=" + strings.TrimSpace(text)
		}
	}
	return r
}

// Beside returns what of r may stand for the whole node. A Sprout relay that was named for one community is not told of the others.
func (r Reach) Beside(system string) Reach {
	if system == arbor.Protocol {
		r.Peers = slices.DeleteFunc(slices.Clone(r.Peers), isURL)
	}
	return r
}

// Sources returns the names of the peers that were given for the visit, and of the stock peers of its system that stand.
func (v *Visit) Sources() (names []string) {
	v.mu.Lock()
	own := slices.Clone(v.keepers)
	v.mu.Unlock()
	for _, k := range v.withStanding() {
		if slices.Contains(own, k) || k.system == v.goal.Protocol {
			names = append(names, k.name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}
