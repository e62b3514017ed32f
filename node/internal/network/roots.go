package network

import (
	"context"
	"slices"

	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/node/internal/roots"
)

// DialRoots implements roots.Dial.
func (n *Network) DialRoots(ctx context.Context, s roots.Source) (*relay.Client, error) {
	if s.URL != "" {
		return relay.Dial(ctx, n.cfg.Mode, s.URL, nil)
	}
	ch, err := n.swarm.Open(ctx, s.Node, relay.Protocol)
	if err != nil {
		return nil, err
	}
	return relay.Over(ch), nil
}

// PeersChanged returns what closes when a connection next begins or ends.
func (n *Network) PeersChanged() <-chan struct{} { return n.swarm.Changed() }

// RootSources returns the relays and the connected nodes that the user or the network mode has named, and the other nodes that are connected.
func (n *Network) RootSources() (named, others []roots.Source) {
	n.mu.Lock()
	urls := slices.Concat(n.asked.relays, n.configured.Relays, n.cfg.Public.Relays)
	n.mu.Unlock()
	named, keepers := n.Relays(urls, wire.Contact{}), n.keepers.named()
	for _, r := range n.swarm.Peers() {
		if s := (roots.Source{Node: r.ID}); slices.ContainsFunc(keepers, func(k *keeper) bool { return k.name == r.Name }) {
			named = append(named, s)
		} else if r.Native() {
			others = append(others, s)
		}
	}
	return named, others
}

// Relays returns as sources, each once, those of some URLs and of a ticket that may be dialled.
func (n *Network) Relays(urls []string, ticket wire.Contact) (all []roots.Source) {
	if n.cfg.uses(fromTickets) && ticket.ID != n.cfg.Identity.ID() {
		urls = slices.Concat(urls, ticket.Relays)
	}
	for _, url := range union(nil, urls) {
		if relay.CheckURL(n.cfg.Mode, url) == nil {
			all = append(all, roots.Source{URL: url})
		}
	}
	return all
}

// Named reports whether the visit has a peer or a relay to connect to.
func (v *Visit) Named() bool { return v.plan.named() }

// Prospects returns where a search for a root can ask now.
func (v *Visit) Prospects() (p roots.Prospects) {
	n := v.network
	named, others := n.RootSources()
	p.Named = union(named, n.Relays(v.plan.relays, v.goal.Ticket))
	expected, failed, roaming := v.Expected()
	for _, name := range expected {
		id, err := wire.ParseNodeID(name)
		s := roots.Source{Node: id}
		if i := slices.Index(others, s); i >= 0 {
			p.Named, others = append(p.Named, s), slices.Delete(others, i, i+1)
		}
		p.Connecting = p.Connecting || err == nil && !slices.Contains(p.Named, s)
	}
	p.Others, p.Unreachable, p.Roaming = others, failed > 0, roaming
	p.Trouble, p.Hopeless = v.Trouble()
	return p
}
