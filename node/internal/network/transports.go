package network

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
)

func (n *Network) transportLibp2p() *libp2p.Transport {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.libp2p
}

func (n *Network) transportWebRTC() *webrtc.Transport {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.webrtc
}

// start starts those of some transports that are not running. libp2p comes last, since peers may be waiting to dial it.
func (n *Network) start(transports []string) (err error) {
	n.starting.Lock()
	defer n.starting.Unlock()
	if slices.Contains(transports, webrtc.Name) && n.transportWebRTC() == nil {
		err = n.startWebRTC()
	}
	if slices.Contains(transports, libp2p.Name) && n.transportLibp2p() == nil && err == nil {
		if err = n.startTURN(); err == nil {
			err = n.startLibp2p()
		}
	}
	return err
}

func taken(setting string, fixed, got uint16) error {
	if fixed != 0 && got != fixed {
		return fmt.Errorf("port %d cannot be had; stop what uses it, or change the setting %s", fixed, setting)
	}
	return nil
}

func (n *Network) startLibp2p() error {
	added, fixed := make(chan struct{}), n.cfg.Fixed
	cfg := libp2p.Config{
		Key: n.cfg.Identity.Node, Network: n.cfg.Mode, Allows: n.swarm.Allows, Moved: n.refresh,
		Ports: libp2p.Ports{TCP: cmp.Or(fixed.TCP, n.cfg.Ports.TCP), QUIC: cmp.Or(fixed.QUIC, n.cfg.Ports.QUIC)},
		Hub:   n.cfg.Hub, Bootstrap: n.cfg.Public.Bootstrap, PublicIP: n.cfg.PublicIP,
	}
	if n.cfg.uses(fromMDNS) {
		cfg.Found = func(ctx context.Context, c wire.Contact) {
			select {
			case <-added:
			case <-ctx.Done():
				return
			}
			if c.ID != n.cfg.Identity.ID() && n.swarm.Wants(c.ID.String()) {
				_ = n.swarm.Dial(ctx, c, []string{libp2p.Name}) // nobody asked for this node
			}
		}
	}
	t, err := libp2p.New(cfg)
	if err != nil {
		return err
	}
	if err := cmp.Or(taken("port", fixed.TCP, t.Ports().TCP), taken("port", fixed.QUIC, t.Ports().QUIC)); err != nil {
		return errors.Join(err, t.Close())
	}
	n.mu.Lock()
	n.libp2p, n.ports.TCP, n.ports.QUIC = t, t.Ports().TCP, t.Ports().QUIC
	n.mu.Unlock()
	n.swarm.Add(t)
	n.refresh()
	if close(added); n.cfg.Hub || len(cfg.Bootstrap) > 0 {
		return n.route(t)
	}
	return nil
}

// route has discovery use the DHT.
func (n *Network) route(t *libp2p.Transport) error {
	if !n.cfg.uses(fromDHT) {
		return nil
	}
	dht, err := t.DHT()
	if err == nil {
		n.discovery.Route(dht)
	}
	return err
}

func (n *Network) startWebRTC() error {
	open := func() bool { return n.cfg.Relay != nil && n.swarm.Allows(wire.NodeID{}) } // there is no allow-list
	embedded := cmp.Or(n.cfg.Relay, relay.New(nil))
	server, err := embedded.Listen(n.cfg.Mode, cmp.Or(n.cfg.Fixed.Relay, n.cfg.Ports.Relay), open, n.cfg.Pages)
	if err != nil {
		return err
	}
	if err := taken("relay_port", n.cfg.Fixed.Relay, server.Port()); err != nil {
		return errors.Join(err, server.Close())
	}
	t := webrtc.New(webrtc.Config{
		Key: n.cfg.Identity.Node, NostrKey: n.cfg.Identity.Nostr, Network: n.cfg.Mode, ICE: n.iceServers, Wants: n.swarm.Wants, Log: n.cfg.Log,
		Farthest: embedded.Farthest,
	})
	n.mu.Lock()
	n.relay, n.webrtc, n.ports.Relay = server, t, server.Port()
	n.mu.Unlock()
	n.swarm.Add(t)
	n.refresh()
	own, join := server.URLs(), t.Join
	if !n.cfg.uses(fromNostr) {
		join = t.Wait
	}
	for _, url := range slices.Concat(own[len(own)-1:], n.cfg.Public.Relays) {
		join(url) // until the transport closes
	}
	return nil
}

// ownRelays returns the URLs of the node's relay, the best first. The caller holds the lock.
func (n *Network) ownRelays() []string {
	if ip := n.cfg.PublicIP; ip.IsValid() {
		return append([]string{relayURL(ip, n.relay.Port())}, n.relay.URLs()...)
	}
	return n.relay.URLs()
}

func relayURL(ip netip.Addr, port uint16) string {
	return "ws://" + netip.AddrPortFrom(ip, port).String()
}
