package webrtc

import (
	"fmt"
	"net"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/interceptor"
	"github.com/pion/logging"
	"github.com/pion/transport/v5"
	"github.com/pion/transport/v5/stdnet"
	pion "github.com/pion/webrtc/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/batchudp"
	"github.com/peer/peer/internal/swarm/signal"
)

const (
	keepAlive = 2 * time.Second

	// With the system's usual socket buffer, packets are lost whenever the
	// process hashes for a few milliseconds, and pion then waits a second to resend.
	socketBuffer = 4 << 20
	minResend    = 250 * time.Millisecond // just over the delay of an acknowledgement
)

// newPeerConnection returns a connection that uses the interfaces that the machine has now.
func newPeerConnection(mode swarm.Network, servers func() []ICEServer) (*pion.PeerConnection, error) {
	system, err := stdnet.NewNet()
	if err != nil {
		return nil, fmt.Errorf("list the network interfaces: %w", err)
	}
	var s pion.SettingEngine
	s.LoggerFactory = &logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled}
	s.SetNet(fastNet{system})
	s.DetachDataChannels()
	s.EnableDataChannelBlockWrite(true)
	s.SetSCTPMaxMessageSize(swarm.MaxMessageSize)
	s.SetSCTPMaxReceiveBufferSize(swarm.MaxMessageSize + 64<<10) // a message must fit whole
	s.SetSCTPRTOMin(minResend)
	s.EnableSCTPZeroChecksum(true) // DTLS has checked the packet
	s.SetICETimeouts(signal.SilenceTimeout, signal.ConnectTimeout, keepAlive)
	s.SetSTUNGatherTimeout(2 * time.Second)
	s.SetPrflxAcceptanceMinWait(0)
	s.SetIncludeLoopbackCandidate(true)
	s.SetNetworkTypes([]pion.NetworkType{pion.NetworkTypeUDP4, pion.NetworkTypeUDP6})
	if mode == swarm.Loopback {
		s.SetIPFilter(net.IP.IsLoopback)
		s.SetRemoteIPFilter(net.IP.IsLoopback)
		s.SetICEMulticastDNSMode(ice.MulticastDNSModeDisabled)
	}
	var cfg pion.Configuration
	if servers != nil {
		for _, each := range servers() {
			cfg.ICEServers = append(cfg.ICEServers, pion.ICEServer{URLs: []string{each.URL}, Username: each.User, Credential: each.Password})
		}
	}
	api := pion.NewAPI(pion.WithSettingEngine(s), pion.WithMediaEngine(new(pion.MediaEngine)), pion.WithInterceptorRegistry(new(interceptor.Registry)))
	return api.NewPeerConnection(cfg)
}

// fastNet is the system's network, with UDP sockets fit for bulk data.
type fastNet struct{ *stdnet.Net }

func (fastNet) ListenUDP(network string, addr *net.UDPAddr) (transport.UDPConn, error) {
	conn, err := net.ListenUDP(network, addr)
	if err != nil {
		return nil, err
	}
	if addr != nil && addr.IP.IsMulticast() { // for mDNS
		return conn, nil
	}
	_ = conn.SetReadBuffer(socketBuffer) // a smaller one only costs speed
	return batchudp.New(conn), nil
}

var _ ice.AddrPortReaderWriter = (*batchudp.Conn)(nil)
