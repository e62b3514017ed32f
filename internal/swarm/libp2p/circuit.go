package libp2p

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

// hubResources are the limits of a hub's circuit relay. A circuit that reaches one is dialled again.
func hubResources() relay.Resources {
	return relay.Resources{
		Limit: &relay.RelayLimit{Duration: 6 * time.Hour, Data: 4 << 30}, ReservationTTL: time.Hour, BufferSize: 16 << 10,
		MaxReservations: 1024, MaxReservationsPerIP: 64, MaxReservationsPerASN: 512, MaxCircuits: 32,
	}
}

const reserveAgain = 30 * time.Second // after a refusal

func isCircuit(a ma.Multiaddr) bool {
	_, err := a.ValueForProtocol(ma.P_CIRCUIT)
	return err == nil
}

func (t *Transport) circuitAddrs() []ma.Multiaddr {
	t.mu.Lock()
	defer t.mu.Unlock()
	return ma.Unique(slices.Collect(maps.Values(t.circuits)))
}

func (t *Transport) directConn(id peer.ID) network.Conn {
	for _, c := range t.host.Network().ConnsToPeer(id) {
		if !isCircuit(c.RemoteMultiaddr()) && !c.IsClosed() {
			return c
		}
	}
	return nil
}

// Reserve lets others reach this node through a hub that it is connected to, until ctx ends. It calls tried after each attempt.
func (t *Transport) Reserve(ctx context.Context, hub wire.NodeID, tried func()) {
	if id, err := peer.Decode(hub.String()); err == nil {
		for {
			t.reserve(ctx, id, tried)
			if tried(); !wake.After(ctx, reserveAgain) {
				return
			}
		}
	}
}

// reserve holds a place on a relay until ctx ends, the relay refuses, or the connection does.
func (t *Transport) reserve(ctx context.Context, id peer.ID, made func()) {
	conn, key := t.directConn(id), new(int)
	if conn == nil {
		return
	}
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.circuits, key)
	}()
	for {
		place, err := client.Reserve(network.WithNoDial(ctx, "reserve"), t.host, peer.AddrInfo{ID: id})
		if err != nil {
			return
		}
		t.mu.Lock()
		t.circuits[key] = conn.RemoteMultiaddr().Encapsulate(ma.StringCast("/p2p/" + id.String() + "/p2p-circuit"))
		t.mu.Unlock()
		made()
		for renew := time.Now().Add(time.Until(place.Expiration) / 2); ; {
			if !wake.After(ctx, reserveAgain) || t.directConn(id) == nil {
				return
			} else if time.Now().After(renew) {
				break
			}
		}
	}
}

// borrowRelay keeps a place on some public relay while the node has no other way to be reached. Those
// carry too little for content, and enough to time a hole punch.
func (t *Transport) borrowRelay(ctx context.Context) {
	for pause := time.Second; wake.After(ctx, pause); pause = min(2*pause, 2*reserveAgain) {
		for _, id := range t.host.Network().Peers() {
			addrs := t.host.Addrs()
			reachable := slices.ContainsFunc(addrs, func(a ma.Multiaddr) bool {
				return !isCircuit(a) && t.listensAt(ipOf(a)) && swarm.ScopeOf(ipOf(a)) == swarm.Global
			})
			if hop, _ := t.host.Peerstore().FirstSupportedProtocol(id, proto.ProtoIDv2Hop); hop != "" && !reachable && len(t.circuitAddrs()) == 0 {
				t.host.ConnManager().Protect(id, "relay")
				t.reserve(ctx, id, t.cfg.Moved)
				t.host.ConnManager().Unprotect(id, "relay")
			}
		}
	}
}

// circuit returns a connection to a node, which leads through a relay unless there is a direct one already.
func (t *Transport) circuit(ctx context.Context, c wire.Contact) (network.Conn, error) {
	id, err := t.prepare(ctx, c, true)
	if err != nil {
		return nil, err
	}
	if s, ok := t.host.Network().(*p2pswarm.Swarm); ok {
		s.Backoff().Clear(id) // the swarm has its own
	}
	raw, err := t.host.Network().DialPeer(network.WithAllowLimitedConn(ctx, "relayed"), id)
	return raw, brief(err)
}

// DialRelayed implements swarm.Relayer.
func (t *Transport) DialRelayed(ctx context.Context, c wire.Contact) error {
	raw, err := t.circuit(ctx, c)
	if err == nil {
		_, err = t.adopt(raw, true)
	}
	return err
}
