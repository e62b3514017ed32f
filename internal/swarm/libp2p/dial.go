package libp2p

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// ParseAddr reads a multiaddr that ends in /p2p/<node id>.
func ParseAddr(text string) (wire.Contact, error) {
	addr, id := strings.TrimSuffix(strings.TrimSpace(text), "/"), ""
	if at := strings.LastIndex(addr, "/p2p/"); at >= 0 {
		addr, id = addr[:at], addr[at+len("/p2p/"):]
	}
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

// prepare gives libp2p a node's addresses: those through a relay, or the others.
func (t *Transport) prepare(ctx context.Context, c wire.Contact, relayed bool) (peer.ID, error) {
	chosen := slices.DeleteFunc(slices.Clone(c.Addrs), func(text string) bool { return strings.Contains(text, "/p2p-circuit") != relayed })
	if len(chosen) == 0 {
		return "", swarm.ErrNoAddress
	}
	id, err := peer.Decode(c.ID.String())
	if err != nil {
		return "", err
	}
	addrs, err := t.gate.name(ctx, chosen)
	t.host.Peerstore().AddAddrs(id, addrs, peerstore.TempAddrTTL)
	return id, err
}

// Dial implements swarm.Transport.
func (t *Transport) Dial(ctx context.Context, c wire.Contact) error {
	id, err := t.prepare(ctx, c, false)
	if err != nil {
		return err
	}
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
		if ranked[i].Addr = a; !isTCP(a) && !isCircuit(a) && slices.ContainsFunc(addrs, isTCP) {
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

func texts(addrs []ma.Multiaddr) (all []string) {
	for _, a := range addrs {
		all = append(all, a.String())
	}
	return all
}
