package network

import (
	"cmp"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/libp2p"
	"github.com/peer/peer/swarm/relay"
	"github.com/peer/peer/swarm/webrtc"
	"github.com/peer/peer/wire"
)

// ranking lists the transports, the fastest first.
var ranking = []string{libp2p.Name, webrtc.Name}

// Reach is whom a caller wants connected, and how, as the user wrote it.
type Reach struct {
	Transports []string // none means the node's own choice
	Peers      []string // multiaddrs
	Relays     []string // URLs
}

// plan is a Reach that has been checked.
type plan struct {
	transports []string
	peers      []wire.Contact
	relays     []string
}

// Check reports whether r is well formed and allowed in a network mode.
func (r Reach) Check(mode swarm.Network) error {
	_, err := r.plan(mode, ranking)
	return err
}

func (r Reach) plan(mode swarm.Network, usual []string) (p plan, err error) {
	for _, name := range r.Transports {
		if name = strings.ToLower(strings.TrimSpace(name)); !slices.Contains(ranking, name) {
			return p, fault.Usage.Errorf("there is no transport %q; use %s", name, strings.Join(ranking, " or "))
		}
		p.transports = append(p.transports, name)
	}
	if len(p.transports) == 0 {
		p.transports = slices.Clone(usual)
	}
	for _, text := range r.Peers {
		if strings.Contains(text, "://") {
			return p, fault.Usage.Errorf("bad peer %q: stock hashtree peers are met on a relay, so use --relay ws://…; for one of our nodes, give an address that `peer run` printed", text)
		}
		c, err := libp2p.ParseAddr(text)
		if err != nil {
			return p, err
		}
		p.add(c)
	}
	for _, url := range r.Relays {
		url = strings.TrimSpace(url)
		if err := relay.CheckURL(mode, url); err != nil {
			return p, err
		}
		p.relays = append(p.relays, url)
	}
	// Each brings the transport that it needs, unless the caller ruled that out.
	for name, needed := range map[string]bool{libp2p.Name: len(p.peers) > 0, webrtc.Name: len(p.relays) > 0} {
		if needed && len(r.Transports) == 0 && !p.uses(name) {
			p.transports = append(p.transports, name)
		}
	}
	return p, nil
}

func (p *plan) uses(transport string) bool { return slices.Contains(p.transports, transport) }

// add merges c with what is known of the same node.
func (p *plan) add(c wire.Contact) {
	i := slices.IndexFunc(p.peers, func(known wire.Contact) bool { return known.ID == c.ID })
	if i < 0 {
		p.peers = append(p.peers, c)
		return
	}
	p.peers[i].Addrs = append(p.peers[i].Addrs, c.Addrs...)
	p.peers[i].Nostr = cmp.Or(p.peers[i].Nostr, c.Nostr)
	p.peers[i].Relays = append(p.peers[i].Relays, c.Relays...)
}
