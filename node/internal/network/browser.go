package network

import (
	"slices"
	"strings"

	"github.com/peer/peer/internal/swarm"
)

// ForBrowsers returns the origin at which Config.Pages, or a hub's, can be reached from farthest off, and
// the host:port of each STUN server that the node uses. The origin is "" without WebRTC.
func (n *Network) ForBrowsers() (origin string, stun []string) {
	for _, server := range n.iceServers() {
		if address, ok := strings.CutPrefix(server.URL, "stun:"); ok {
			stun = append(stun, address)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.relay == nil {
		return "", nil
	}
	reach := func(url string) int { return int(swarm.ScopeOf(swarm.IPOf(url))) }
	best := slices.MaxFunc(slices.Concat(n.hubRelays(), n.ownRelays()), func(a, b string) int { return reach(a) - reach(b) })
	return "http" + strings.TrimPrefix(best, "ws"), stun
}
