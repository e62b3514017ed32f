package webrtc

import (
	"net/netip"
	"strings"

	"github.com/pion/ice/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/hashtree"
)

// allowsCandidate holds a peer's ICE candidate to the network mode. The host of
// the relay that carried it counts as named, since a link or a setting named the relay.
// On a relay whose audience is the whole Internet, private addresses are not believed.
func allowsCandidate(mode swarm.Network, relay netip.Addr, audience swarm.Scope, candidate string) bool {
	parsed, err := ice.UnmarshalCandidate(candidate)
	if err != nil {
		return false
	}
	ip, err := netip.ParseAddr(parsed.Address())
	if err != nil { // browsers hide their address behind an mDNS name
		return mode != swarm.Loopback && strings.HasSuffix(parsed.Address(), ".local")
	}
	return mode.Allows(ip, ip.Unmap() == relay) && (audience != swarm.Global || swarm.ScopeOf(ip) == swarm.Global)
}

// keepCandidates returns sdp with only the first hashtree.MaxCandidates candidates that keep accepts.
func keepCandidates(sdp string, keep func(string) bool) string {
	var out strings.Builder
	kept := 0
	for line := range strings.FieldsFuncSeq(sdp, func(r rune) bool { return r == '\r' || r == '\n' }) {
		if strings.HasPrefix(line, "a=candidate") {
			if kept >= hashtree.MaxCandidates || !keep(line[len("a="):]) {
				continue
			}
			kept++
		}
		out.WriteString(line + "\r\n")
	}
	return out.String()
}
