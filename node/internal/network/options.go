package network

import (
	"log/slog"
	"net/http"
	"net/netip"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/tcp"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/node/internal/home"
)

// The sources of peers. Those that a call names count whatever is switched off.
const (
	fromTickets  = "tickets"
	fromStatic   = "static"
	fromMDNS     = "mdns"
	fromNostr    = "nostr"
	fromExchange = "exchange"
	fromDHT      = "dht"
)

var (
	// Sources lists all that Options.Discovery may have.
	Sources = []string{fromTickets, fromStatic, fromMDNS, fromNostr, fromExchange, fromDHT}
	// Transports lists them, the fastest first.
	Transports = []string{libp2p.Name, webrtc.Name, tcp.Name}
)

// Options are what the user sets.
type Options struct {
	Mode       swarm.Network
	Transports []string // for a Reach that names none
	Discovery  []string
	Standing   Reach // is added to every other
	Policy     swarm.Policy

	Hub         bool
	Fixed       home.Ports // the ones that are not 0 must be had
	PublicIP    netip.Addr
	Certificate tcp.Certificate
	ICE         []webrtc.ICEServer
	Public      Services
}

// Services are the outside servers that the public mode uses.
type Services struct {
	Bootstrap, Relays []string
	STUN              []webrtc.ICEServer
}

// Config configures a Network.
type Config struct {
	Options
	Identity   home.Identity
	Ports      home.Ports // preferred
	Remembered []discovery.Peer
	Handlers   map[string]swarm.Handler
	Services   map[string]func(swarm.Remote, swarm.Channel)
	Repos      RepoServer   // may be nil if nothing is to listen for it
	Relay      *relay.Relay // may be nil if it is to store nothing
	Pages      http.Handler // for browsers, on the relay's port; may be nil
	Log        *slog.Logger
}

func (o *Options) uses(source string) bool { return slices.Contains(o.Discovery, source) }

// FollowsTickets reports whether the addresses in a ticket are used.
func (o *Options) FollowsTickets() bool { return o.uses(fromTickets) }

// narrow leaves out what the mode and the sources rule out. A setting for a wider mode is no error, since a flag may narrow it for one run.
func (o *Options) narrow() error {
	if o.Mode != swarm.Public {
		o.Public = Services{}
	}
	if !o.uses(fromStatic) {
		o.Standing.Peers = nil
	}
	if !o.uses(fromNostr) {
		o.Standing.Relays, o.Public.Relays = nil, nil
	}
	if !o.uses(fromDHT) {
		o.Public.Bootstrap = nil
	}
	if o.Mode == swarm.Loopback {
		o.PublicIP = netip.Addr{}
	}
	o.Standing = o.Standing.Within(o.Mode)
	o.ICE = slices.DeleteFunc(slices.Clone(o.ICE), func(s webrtc.ICEServer) bool { return !o.Mode.AllowsHost(s.Host()) })
	p, err := Reach{Transports: o.Transports}.plan(o.Mode, Transports)
	if o.Transports = p.transports; err == nil && o.Hub && !p.uses(libp2p.Name) {
		return fault.Usage.Errorf("a hub needs the transport libp2p; leave out --transport")
	}
	return err
}
