// Package turn is a hub's STUN and TURN server.
//
// Anyone may ask it for their address. It relays only for members, which are the
// nodes that are connected to the hub at the time, and only to members: to another
// allocation, or to a public address that a member has connected from.
package turn

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/pion/logging"
	pion "github.com/pion/turn/v5"
	"golang.org/x/time/rate"

	"github.com/peer/peer/internal/swarm"
)

// The limits. Packets past the rate are dropped.
const (
	maxAllocations = 512
	maxPerMember   = 32
	relayRate      = 4 << 20 // bytes a second, that one allocation sends on
	realm          = "peer"
)

// Config configures a Server.
type Config struct {
	Network swarm.Network
	Port    uint16     // 0 is any
	IP      netip.Addr // the IPv4 address at which others reach the hub
}

// Server is safe for concurrent use.
type Server struct {
	cfg    Config
	bind   netip.Addr
	port   uint16
	own    map[netip.Addr]bool
	server *pion.Server

	mu      sync.Mutex
	members map[string]*member // by name
	ips     map[netip.Addr]int
	ports   map[uint16]bool // of the allocations
}

type member struct {
	password           string
	links, allocations int
}

// Listen starts a server.
func Listen(cfg Config) (*Server, error) {
	s := &Server{
		cfg: cfg, bind: netip.IPv4Unspecified(), own: map[netip.Addr]bool{cfg.IP: true},
		members: map[string]*member{}, ips: map[netip.Addr]int{}, ports: map[uint16]bool{},
	}
	if cfg.Network == swarm.Loopback {
		s.bind = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	for _, ip := range swarm.InterfaceIPs() {
		s.own[ip] = true
	}
	conn, port, err := s.listen(cfg.Port)
	if err != nil {
		return nil, fmt.Errorf("listen for STUN and TURN: %w", err)
	}
	s.port = port
	if s.server, err = pion.NewServer(pion.ServerConfig{
		Realm: realm, AuthHandler: s.authenticate, QuotaHandler: s.hasRoom,
		LoggerFactory: &logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled},
		EventHandler: pion.EventHandler{
			OnAllocationDeleted: func(_, _ net.Addr, _, name, _ string) { s.count(name, -1) },
		},
		PacketConnConfigs: []pion.PacketConnConfig{{PacketConn: conn, RelayAddressGenerator: allocator{s}, PermissionHandler: s.permits}},
	}); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

func (s *Server) listen(port uint16) (net.PacketConn, uint16, error) {
	conn, err := new(net.ListenConfig).ListenPacket(context.Background(), "udp4", netip.AddrPortFrom(s.bind, port).String())
	if err != nil {
		return nil, 0, err
	}
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String()).Port(), nil
}

// Port returns the port in use.
func (s *Server) Port() uint16 { return s.port }

// Close ends every allocation.
func (s *Server) Close() error { return s.server.Close() }

// Admit makes a peer a member until leave is called. Its name is its user name.
func (s *Server) Admit(r swarm.Remote) (password string, leave func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members[r.Name] == nil {
		s.members[r.Name] = &member{password: rand.Text()}
	}
	m, ip := s.members[r.Name], r.Addr.Addr()
	m.links++
	s.ips[ip]++
	return m.password, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if m.links--; m.links == 0 && m.allocations == 0 {
			delete(s.members, r.Name)
		}
		if s.ips[ip]--; s.ips[ip] == 0 {
			delete(s.ips, ip)
		}
	}
}

func (s *Server) count(name string, allocations int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.members[name]; m != nil {
		if m.allocations = max(0, m.allocations+allocations); m.links == 0 && m.allocations == 0 {
			delete(s.members, name)
		}
	}
}

func (s *Server) authenticate(r *pion.RequestAttributes) (name string, key []byte, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[r.Username]
	if m == nil || m.links == 0 {
		return "", nil, false
	}
	return r.Username, pion.GenerateAuthKey(r.Username, realm, m.password), true
}

func (s *Server) hasRoom(name, _ string, _ net.Addr) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.members[name]
	return m != nil && m.allocations < maxPerMember && len(s.ports) < maxAllocations
}

// permits is asked by address alone. For the hub's own, reaches then goes by the port.
func (s *Server) permits(_ net.Addr, to net.IP) bool {
	ip, _ := netip.AddrFromSlice(to)
	return ip.Unmap() == s.cfg.IP || s.reaches(netip.AddrPortFrom(ip, 0))
}

func (s *Server) reaches(to netip.AddrPort) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ip := to.Addr().Unmap()
	if s.own[ip] {
		return ip == s.cfg.IP && s.ports[to.Port()]
	}
	return s.ips[ip] > 0 && ip.IsValid() && swarm.ScopeOf(ip) == swarm.Global
}

// allocator implements pion.RelayAddressGenerator, for UDP only.
type allocator struct{ *Server }

var errOnlyUDP = errors.New("only UDP over IPv4 is relayed")

func (allocator) Validate() error                                        { return nil }
func (allocator) AllocateConn(pion.AllocateConnConfig) (net.Conn, error) { return nil, errOnlyUDP }

func (allocator) AllocateListener(pion.AllocateListenerConfig) (net.Listener, net.Addr, error) {
	return nil, nil, errOnlyUDP
}

func (a allocator) AllocatePacketConn(c pion.AllocateListenerConfig) (net.PacketConn, net.Addr, error) {
	if c.Network != "udp4" {
		return nil, nil, errOnlyUDP
	}
	conn, port, err := a.listen(0)
	if err != nil {
		return nil, nil, err
	}
	a.count(c.UserID, 1)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ports[port] = true
	return &allocation{conn, a.Server, port, rate.NewLimiter(relayRate, relayRate/4)}, net.UDPAddrFromAddrPort(netip.AddrPortFrom(a.cfg.IP, port)), nil
}

type allocation struct {
	net.PacketConn
	server *Server
	port   uint16
	limit  *rate.Limiter
}

func (a *allocation) WriteTo(p []byte, to net.Addr) (int, error) {
	if udp, ok := to.(*net.UDPAddr); !ok || !a.server.reaches(udp.AddrPort()) || !a.limit.AllowN(time.Now(), len(p)) {
		return len(p), nil // as if it were lost
	}
	return a.PacketConn.WriteTo(p, to)
}

func (a *allocation) Close() error {
	a.server.mu.Lock()
	delete(a.server.ports, a.port)
	a.server.mu.Unlock()
	return a.PacketConn.Close()
}
