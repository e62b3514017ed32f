// Package libp2p is the fast transport between our own nodes: TCP and QUIC,
// secured and multiplexed by go-libp2p. A channel is a stream whose protocol id
// is /peer/<protocol>/1.
package libp2p

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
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
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/inbox"
	"github.com/peer/peer/internal/wire"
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
	// Allows, if set, says whom to speak to at all. A libp2p peer with another kind of key is the zero id.
	Allows func(wire.NodeID) bool
	// Moved hears that the node can now be reached through a relay. The public mode needs it.
	Moved func()

	// Hub serves the DHT and a circuit relay.
	Hub bool
	// Bootstrap is the multiaddrs of nodes through which to enter the DHT.
	Bootstrap []string
	// PublicIP, if valid, is an address that leads to this machine, on the same ports.
	PublicIP netip.Addr
}

// Ports are the ports of the two listeners.
type Ports struct {
	TCP  uint16 `json:"tcp"`
	QUIC uint16 `json:"quic"`
}

// Transport implements swarm.Transport.
type Transport struct {
	cfg      Config
	ctx      context.Context //nolint:containedctx // the transport's lifetime
	cancel   context.CancelFunc
	tasks    sync.WaitGroup
	dht      func() (*DHT, error)
	id       wire.NodeID
	host     host.Host
	gate     *gate
	ports    Ports
	mdns     mdns.Service
	finder   *finder
	puncher  *holepunch.Service // only in the public mode
	accepted *inbox.Inbox[swarm.Conn]

	mu       sync.Mutex
	conns    map[network.Conn]*conn
	circuits map[*int]ma.Multiaddr // one for each reservation
	observed []ma.Multiaddr
	closers  []func() error
}

// New starts listening.
func New(cfg Config) (*Transport, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	t := &Transport{
		cfg: cfg, id: wire.NodeID(cfg.Key[ed25519.SeedSize:]), gate: &gate{network: cfg.Network, allows: cfg.Allows, named: map[netip.Addr]bool{}},
		accepted: inbox.New[swarm.Conn](), conns: map[network.Conn]*conn{}, circuits: map[*int]ma.Multiaddr{},
	}
	t.dht = sync.OnceValues(t.startDHT)
	options := []libp2p.Option{
		libp2p.Identity(key), libp2p.UserAgent("peer"), libp2p.NoListenAddrs, libp2p.EnableRelay(),
		libp2p.DisableMetrics(), libp2p.Ping(false), libp2p.ConnectionGater(t.gate),
		libp2p.SwarmOpts(p2pswarm.WithDialRanker(tcpFirst)), libp2p.AddrsFactory(t.addrs), libp2p.Transport(quic.NewTransport),
	}
	if cfg.Network == swarm.Public { // a hole is punched from the port that is listened on
		options = append(options, libp2p.NATPortMap(), libp2p.Transport(tcp.NewTCPTransport))
	} else {
		options = append(options, libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()))
	}
	if t.host, err = libp2p.New(options...); err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	t.host.Network().Notify(&network.NotifyBundle{DisconnectedF: t.disconnected})
	t.host.SetStreamHandlerMatch(protocolID(""), func(id protocol.ID) bool { return protocolName(id) != "" }, t.handle)

	t.ctx, t.cancel = context.WithCancel(context.Background())
	if cfg.Network == swarm.Public {
		cfg.Ports.TCP = unsharedPort(cfg.Ports.TCP)
	}
	if t.ports.TCP, err = t.listen(cfg.Network, "tcp/%d", cfg.Ports.TCP); err == nil {
		t.ports.QUIC, err = t.listen(cfg.Network, "udp/%d/quic-v1", cfg.Ports.QUIC)
	}
	if err == nil && cfg.Network == swarm.Public {
		err = t.startPunching()
	}
	if err == nil && cfg.Hub {
		var r *relay.Relay
		if r, err = relay.New(t.host, relay.WithResources(hubResources())); err == nil {
			t.closers = append(t.closers, r.Close)
		}
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("listen for libp2p: %w", err), t.Close())
	}
	if cfg.Network == swarm.Public && len(cfg.Bootstrap) > 0 {
		t.tasks.Go(func() { t.borrowRelay(t.ctx) })
	}
	if cfg.Network != swarm.Loopback && cfg.Found != nil {
		t.discover(cfg.Found)
	}
	return t, nil
}

// unsharedPort returns a TCP port that is free: this one if it is. Port reuse would let two nodes both believe that they hold one.
func unsharedPort(preferred uint16) uint16 {
	for _, port := range []uint16{preferred, 0} {
		if l, err := new(net.ListenConfig).Listen(context.Background(), "tcp", fmt.Sprint(":", port)); err == nil {
			_ = l.Close() // it was only a trial
			return netip.MustParseAddrPort(l.Addr().String()).Port()
		}
	}
	return 0
}

// addrs adds the ways to this node that libp2p does not know of.
func (t *Transport) addrs(known []ma.Multiaddr) []ma.Multiaddr {
	all := slices.Concat(known, t.circuitAddrs())
	for _, a := range known {
		if public, err := manet.FromIP(t.cfg.PublicIP.AsSlice()); err == nil && t.cfg.PublicIP.IsValid() && ipOf(a).IsLoopback() {
			all = append(all, public.Encapsulate(a[1:]))
		}
	}
	return ma.Unique(all)
}

func (t *Transport) listensAt(ip netip.Addr) bool {
	return ip == t.cfg.PublicIP || slices.Contains(swarm.InterfaceIPs(), ip)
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
		for _, worse := range []bool{manet.IsIPLoopback(a), !isTCP(a), isCircuit(a), swarm.ScopeOf(ipOf(a)) != swarm.Global, strings.HasPrefix(a.String(), "/ip6")} {
			if r *= 2; worse {
				r++
			}
		}
		return r
	}
	slices.SortStableFunc(addrs, func(a, b ma.Multiaddr) int { return rank(a) - rank(b) })
	c := wire.Contact{ID: t.id}
	for _, a := range addrs {
		if !manet.IsIP6LinkLocal(a) && !manet.IsIPUnspecified(a) && ipOf(a).IsValid() {
			c.Addrs = append(c.Addrs, a.String())
		}
	}
	return c
}

// Accept implements swarm.Transport.
func (t *Transport) Accept() (swarm.Conn, error) { return t.accepted.Accept() }

// Close implements swarm.Transport.
func (t *Transport) Close() error {
	t.cancel()
	t.tasks.Wait()
	err := t.stopDiscovery()
	if t.puncher != nil {
		err = errors.Join(err, t.puncher.Close())
	}
	t.mu.Lock()
	closers := append(slices.Clone(t.closers), t.host.Close)
	t.mu.Unlock()
	for _, closer := range closers {
		err = errors.Join(err, closer())
	}
	t.accepted.Shut()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, c := range t.conns {
		c.channels.Shut()
	}
	return err
}
