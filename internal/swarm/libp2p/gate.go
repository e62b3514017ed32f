package libp2p

import (
	"context"
	"fmt"
	"net/netip"
	"sync"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

const maxNamed = 4096

// gate holds every dial to the network mode, including those to addresses that
// libp2p learns from peers by itself, and every connection to the allow-list.
type gate struct {
	network swarm.Network
	allows  func(wire.NodeID) bool

	mu    sync.Mutex
	named map[netip.Addr]bool
	// farthest is the scope of the farthest peer so far. Whatever libp2p learns may come from that one.
	farthest swarm.Scope
}

// name resolves addresses that the caller vouches for, and opens the gate to them as far as the mode allows.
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
		if len(g.named) >= maxNamed {
			clear(g.named) // each is named again before it is dialled
		}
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

func (g *gate) scope() swarm.Scope {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.farthest
}

func (g *gate) InterceptAddrDial(_ peer.ID, a ma.Multiaddr) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	ip := ipOf(a)
	return g.network.Allows(ip, g.named[ip]) && (g.named[ip] || swarm.ScopeOf(ip) >= g.farthest)
}

func (g *gate) InterceptPeerDial(id peer.ID) bool {
	node, _ := wire.ParseNodeID(id.String())
	return g.allows == nil || g.allows(node)
}

func (g *gate) InterceptSecured(_ network.Direction, id peer.ID, conn network.ConnMultiaddrs) bool {
	if !g.InterceptPeerDial(id) {
		return false
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.farthest = max(g.farthest, swarm.ScopeOf(ipOf(conn.RemoteMultiaddr())))
	return true
}

func (*gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (*gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }
