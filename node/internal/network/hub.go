package network

import (
	"cmp"
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/turn"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

// settlePatience is how long a ticket is held back for a hub to answer.
const settlePatience = 3 * time.Second

// hub is a connection to one that the user named. Two nodes that dial each other at once replace their
// first connection, so one that has ended counts until the next to that hub, or for settlePatience.
type hub struct {
	id    wire.NodeID
	ended time.Time
	ip    netip.Addr
	relay string // "" if it has none
	ice   []webrtc.ICEServer
}

func (n *Network) startTURN() error {
	if !n.cfg.Hub || n.turn != nil {
		return nil
	}
	ip := netip.AddrFrom4([4]byte{127, 0, 0, 1})
	for _, each := range swarm.InterfaceIPs() {
		if n.cfg.Mode != swarm.Loopback && each.Is4() && swarm.ScopeOf(each) > swarm.ScopeOf(ip) {
			ip = each
		}
	}
	cfg := turn.Config{Network: n.cfg.Mode, Port: cmp.Or(n.cfg.Fixed.TURN, n.cfg.Ports.TURN), IP: cmp.Or(n.cfg.PublicIP, ip)}
	server, err := turn.Listen(cfg)
	if cfg.Port = 0; err != nil && n.cfg.Fixed.TURN == 0 {
		server, err = turn.Listen(cfg)
	}
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.turn, n.ports.TURN = server, server.Port()
	return nil
}

// hubRelays returns their URLs. The caller holds the lock.
func (n *Network) hubRelays() (urls []string) {
	for h := range n.hubs {
		if h.relay != "" {
			urls = append(urls, h.relay)
		}
	}
	slices.Sort(urls)
	return slices.Compact(urls)
}

// forgetHubs drops the connections that no longer count. The caller holds the lock.
func (n *Network) forgetHubs() {
	connected := map[wire.NodeID]bool{}
	for h := range n.hubs {
		connected[h.id] = connected[h.id] || h.ended.IsZero()
	}
	maps.DeleteFunc(n.hubs, func(h *hub, _ bool) bool {
		return !h.ended.IsZero() && (connected[h.id] || time.Since(h.ended) > settlePatience)
	})
}

func (n *Network) iceServers() []webrtc.ICEServer {
	n.mu.Lock()
	defer n.mu.Unlock()
	all := slices.Concat(n.cfg.ICE, n.cfg.Public.STUN)
	for h := range n.hubs {
		all = append(all, h.ice...)
	}
	return all
}

// useHub makes use of a hub until ctx ends. It calls ready once the node's contact leads through it, or cannot.
// The services are looked for at the address that is connected, so a hub cannot point the node at a third party.
func (n *Network) useHub(ctx context.Context, r swarm.Remote, offer exchange.Hub, ready func()) {
	h := &hub{id: r.ID, ip: r.Addr.Addr()}
	if at := netip.AddrPortFrom(h.ip, offer.TURNPort).String(); offer.TURNPort != 0 && h.ip.Is4() {
		h.ice = []webrtc.ICEServer{{URL: "stun:" + at}, {URL: "turn:" + at, User: n.cfg.Identity.ID().String(), Password: offer.TURNPassword}}
	}
	if rtc := n.transportWebRTC(); rtc != nil && offer.RelayPort != 0 && n.cfg.uses(fromNostr) {
		h.relay = relayURL(h.ip, offer.RelayPort)
		defer rtc.Wait(h.relay)()
	}
	n.mu.Lock()
	n.hubs[h] = true
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		h.ended = time.Now()
		n.mu.Unlock()
		n.refresh()
	}()
	tried := func() {
		if n.refresh(); ctx.Err() == nil {
			ready()
		}
	}
	if t := n.transportLibp2p(); t != nil {
		if err := n.route(t); err != nil {
			n.cfg.Log.Warn("cannot use the hub's DHT", "cause", err)
		}
		t.Reserve(ctx, r.ID, tried)
	}
	tried()
	<-ctx.Done()
}

// settle waits until each node that stands has said whether it is a hub, or is out of reach.
func (n *Network) settle() {
	deadline := time.After(settlePatience)
	for _, k := range n.keepers.named() {
		select {
		case <-k.settled:
		case <-deadline:
			return
		}
	}
}
