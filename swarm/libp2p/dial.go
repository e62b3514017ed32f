package libp2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/swarm"
	"github.com/peer/peer/wire"
)

// ParseAddr reads a multiaddr that ends in /p2p/<node id>.
func ParseAddr(text string) (wire.Contact, error) {
	addr, id, _ := strings.Cut(strings.TrimSuffix(strings.TrimSpace(text), "/"), "/p2p/")
	c := wire.Contact{Addrs: []string{addr}}
	_, err := ma.NewMultiaddr(addr)
	if err == nil {
		c.ID, err = wire.ParseNodeID(id)
	}
	if err != nil {
		return c, fault.Usage.Errorf("bad peer address %q: %w; it should look like /ip4/192.168.1.5/tcp/4001/p2p/12D3KooW…", text, err)
	}
	return c, nil
}

// Dial implements swarm.Transport.
func (t *Transport) Dial(ctx context.Context, c wire.Contact) error {
	if len(c.Addrs) == 0 {
		return swarm.ErrNoAddress
	}
	id, err := peer.Decode(c.ID.String())
	if err != nil {
		return err
	}
	addrs, err := t.gate.name(ctx, c.Addrs)
	if err != nil {
		return err
	}
	t.host.Peerstore().AddAddrs(id, addrs, peerstore.TempAddrTTL)
	// The swarm has its own backoff, and forcing a dial turns libp2p's off.
	raw, err := t.host.Network().DialPeer(network.WithForceDirectDial(ctx, "redial"), id)
	if err != nil {
		return brief(err)
	}
	_, err = t.adopt(raw, true)
	return err
}

// brief picks one line from libp2p's list of every address's failure.
func brief(err error) error {
	all, ok := errors.AsType[*p2pswarm.DialError](err)
	if !ok || len(all.DialErrors) == 0 {
		return err
	}
	first := all.DialErrors[max(0, slices.IndexFunc(all.DialErrors, func(e p2pswarm.TransportError) bool { return isTCP(e.Address) }))]
	if op, ok := errors.AsType[*net.OpError](first.Cause); ok {
		first.Cause = op.Err
	}
	return fmt.Errorf("%s: %w", first.Address, first.Cause)
}

func isTCP(a ma.Multiaddr) bool {
	_, err := a.ValueForProtocol(ma.P_TCP)
	return err == nil
}

// tcpFirst gives TCP a head start, since it moves data at over twice QUIC's rate.
func tcpFirst(addrs []ma.Multiaddr) []network.AddrDelay {
	ranked := make([]network.AddrDelay, len(addrs))
	for i, a := range addrs {
		if ranked[i].Addr = a; !isTCP(a) && slices.ContainsFunc(addrs, isTCP) {
			ranked[i].Delay = 500 * time.Millisecond
		}
	}
	return ranked
}

func ipOf(a ma.Multiaddr) netip.Addr {
	raw, _ := manet.ToIP(a)
	ip, _ := netip.AddrFromSlice(raw)
	return ip.Unmap()
}

// gate holds every dial to the network mode, including those to addresses that
// libp2p learns from peers by itself.
type gate struct {
	network swarm.Network

	mu    sync.Mutex
	named map[netip.Addr]bool
}

// name resolves addresses that the user gave, and opens the gate to them as far as the mode allows.
func (g *gate) name(ctx context.Context, texts []string) (allowed []ma.Multiaddr, err error) {
	err = fmt.Errorf("--network %s allows none of its addresses", g.network)
	for _, text := range texts {
		addr, bad := ma.NewMultiaddr(text)
		if bad != nil {
			continue
		}
		resolved := []ma.Multiaddr{addr}
		if madns.Matches(addr) && (g.network != swarm.Loopback || addr[0].Value() == "localhost") {
			if resolved, bad = madns.Resolve(ctx, addr); bad != nil {
				err = bad
			}
		}
		g.mu.Lock()
		for _, a := range resolved {
			if g.network.Allows(ipOf(a), true) {
				g.named[ipOf(a)], allowed = true, append(allowed, a)
			}
		}
		g.mu.Unlock()
	}
	if len(allowed) == 0 {
		return nil, err
	}
	return allowed, nil
}

func (g *gate) InterceptAddrDial(_ peer.ID, a ma.Multiaddr) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.network.Allows(ipOf(a), g.named[ipOf(a)])
}

func (*gate) InterceptPeerDial(peer.ID) bool              { return true }
func (*gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (*gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }

func (*gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
