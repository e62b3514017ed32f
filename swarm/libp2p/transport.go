// Package libp2p is the fast transport between our own nodes: TCP and QUIC,
// secured and multiplexed by go-libp2p. A channel is a stream whose protocol id
// is /peer/<protocol>/1.
package libp2p

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	p2pswarm "github.com/libp2p/go-libp2p/p2p/net/swarm"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/internal/inbox"
	"github.com/peer/peer/wire"
)

// Name is the transport's name.
const Name = "libp2p"

// Config configures a Transport.
type Config struct {
	Key     ed25519.PrivateKey
	Network swarm.Network

	// Ports to listen on if they are free. Zero, or one that is taken, means any.
	Ports Ports

	// Found, if set, receives the nodes that mDNS finds, each on its own goroutine.
	Found func(context.Context, wire.Contact)
}

// Ports are the ports of the two listeners.
type Ports struct {
	TCP  uint16 `json:"tcp"`
	QUIC uint16 `json:"quic"`
}

// Transport implements swarm.Transport.
type Transport struct {
	id       wire.NodeID
	host     host.Host
	gate     *gate
	ports    Ports
	mdns     mdns.Service
	finder   *finder
	accepted *inbox.Inbox[swarm.Conn]

	mu    sync.Mutex
	conns map[network.Conn]*conn
}

// New starts listening.
func New(cfg Config) (*Transport, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	t := &Transport{
		id: wire.NodeID(cfg.Key[ed25519.SeedSize:]), gate: &gate{network: cfg.Network, named: map[netip.Addr]bool{}},
		accepted: inbox.New[swarm.Conn](), conns: map[network.Conn]*conn{},
	}
	options := []libp2p.Option{
		libp2p.Identity(key), libp2p.UserAgent("peer"), libp2p.NoListenAddrs, libp2p.DisableRelay(),
		libp2p.DisableMetrics(), libp2p.Ping(false), libp2p.ConnectionGater(t.gate),
		libp2p.SwarmOpts(p2pswarm.WithDialRanker(tcpFirst)),
		// With port reuse, two nodes could both believe that they hold one port.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()), libp2p.Transport(quic.NewTransport),
	}
	if cfg.Network == swarm.Public {
		options = append(options, libp2p.NATPortMap())
	}
	if t.host, err = libp2p.New(options...); err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	t.host.Network().Notify(&network.NotifyBundle{DisconnectedF: t.disconnected})
	t.host.SetStreamHandlerMatch(protocolID(""), func(id protocol.ID) bool { return protocolName(id) != "" }, t.handle)

	if t.ports.TCP, err = t.listen(cfg.Network, "tcp/%d", cfg.Ports.TCP); err == nil {
		t.ports.QUIC, err = t.listen(cfg.Network, "udp/%d/quic-v1", cfg.Ports.QUIC)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen for libp2p: %w", err), t.host.Close())
	}
	if cfg.Network != swarm.Loopback && cfg.Found != nil {
		t.discover(cfg.Found)
	}
	return t, nil
}

// listen opens one port, on IPv6 too where there is any, and returns it.
func (t *Transport) listen(mode swarm.Network, format string, port uint16) (uint16, error) {
	try := func(ip string, port uint16) error {
		addr, err := ma.NewMultiaddr(ip + fmt.Sprintf(format, port))
		if err != nil {
			return err
		}
		return t.host.Network().Listen(addr)
	}
	ip := "/ip4/0.0.0.0/"
	if mode == swarm.Loopback {
		ip = "/ip4/127.0.0.1/"
	}
	err := try(ip, port)
	if err != nil && port != 0 {
		err = try(ip, 0)
	}
	if err != nil {
		return 0, err
	}
	for _, addr := range t.host.Network().ListenAddresses() {
		if _, err := fmt.Sscanf(addr.String(), ip+format, &port); err == nil {
			break
		}
	}
	if mode != swarm.Loopback {
		_ = try("/ip6/::/", port) // IPv4 is enough
	}
	return port, nil
}

// Ports returns the ports in use.
func (t *Transport) Ports() Ports { return t.ports }

// Name implements swarm.Transport.
func (*Transport) Name() string { return Name }

// Contact implements swarm.Transport. Addresses that other machines can use come first.
func (t *Transport) Contact() wire.Contact {
	addrs, _ := t.host.Network().InterfaceListenAddresses() // on an error, the host's own list remains
	addrs = ma.Unique(append(addrs, t.host.Addrs()...))
	rank := func(a ma.Multiaddr) (r int) {
		for _, worse := range []bool{manet.IsIPLoopback(a), !isTCP(a), strings.HasPrefix(a.String(), "/ip6")} {
			if r *= 2; worse {
				r++
			}
		}
		return r
	}
	slices.SortStableFunc(addrs, func(a, b ma.Multiaddr) int { return rank(a) - rank(b) })
	c := wire.Contact{ID: t.id}
	for _, a := range addrs {
		if !manet.IsIP6LinkLocal(a) && !manet.IsIPUnspecified(a) {
			c.Addrs = append(c.Addrs, a.String())
		}
	}
	return c
}

// Accept implements swarm.Transport.
func (t *Transport) Accept() (swarm.Conn, error) { return t.accepted.Accept() }

// Close implements swarm.Transport.
func (t *Transport) Close() error {
	err := errors.Join(t.stopDiscovery(), t.host.Close())
	t.accepted.Shut()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.conns {
		c.channels.Shut()
	}
	return err
}
