package network

import (
	"context"
	"net/netip"
	"slices"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

// host implements discovery.Host.
type host struct{ *Network }

func (h host) Contact() wire.Contact                          { return *h.contact.Load() }
func (h host) Wants(id wire.NodeID) bool                      { return h.swarm.Wants(id.String()) && h.swarm.Allows(id) }
func (h host) Dial(ctx context.Context, c wire.Contact) error { return h.swarm.Dial(ctx, c, nil) }

// Permits allows what the mode does, and the way through a hub or a relay that the user named.
func (h host) Permits(text string, ip netip.Addr) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	for each := range h.hubs {
		if each.ip == ip {
			return true
		}
	}
	return h.cfg.Mode.Allows(ip, false) || slices.Contains(slices.Concat(h.asked.relays, h.configured.Relays, h.cfg.Public.Relays), text)
}

func (h host) Offer(r swarm.Remote) (_ *exchange.Hub, withdraw func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.turn == nil {
		return nil, func() {}
	}
	offer := &exchange.Hub{TURNPort: h.turn.Port()}
	if h.relay != nil {
		offer.RelayPort = h.relay.Port()
	}
	offer.TURNPassword, withdraw = h.turn.Admit(r)
	return offer, withdraw
}

func (h host) Located(ctx context.Context, c wire.Contact) {
	if h.transportLibp2p() != nil {
		h.swarm.Upgrade(ctx, c)
	}
}

// runsNamedRelay reports whether the user has named a hub by its relay, as a node without libp2p must.
func (h host) runsNamedRelay(r swarm.Remote, offer *exchange.Hub) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Contains(slices.Concat(h.asked.relays, h.configured.Relays), relayURL(r.Addr.Addr(), offer.RelayPort))
}

// Met waits for the connection to end, since the user may yet name the node.
func (h host) Met(ctx context.Context, r swarm.Remote, offer *exchange.Hub) {
	for isHub := offer != nil && r.Addr.IsValid(); ; {
		named, changed := h.keepers.watch(r.Name)
		if isHub && (named || h.runsNamedRelay(r, offer)) {
			h.useHub(ctx, r, *offer, func() { h.keepers.settle(r.Name) })
			return
		}
		if named {
			h.keepers.settle(r.Name)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return
		}
	}
}
