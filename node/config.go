package node

import (
	"log/slog"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/node/internal/blossom"
	"github.com/peer/peer/node/internal/network"
)

// Network is how far a node may reach.
type Network string

// The network modes. Each includes those before it.
const (
	// Loopback binds and dials loopback only.
	Loopback Network = "loopback"
	// LAN uses all interfaces and mDNS. Beyond private addresses, it dials only hosts that a link or the Config names.
	LAN Network = "lan"
	// Public also uses the public DHT, STUN servers and Nostr relays, and asks the router to map ports.
	Public Network = "public"
)

// Transport names a way to connect.
type Transport string

// The transports, the fastest first.
const (
	Libp2p Transport = "libp2p" // TCP and QUIC, between peer nodes
	WebRTC Transport = "webrtc" // also reaches stock hashtree peers
	TCP    Transport = "tcp"    // only for stock Hypercore and Arbor peers
)

// Config configures a node. The zero value is the user's own node, as its config.toml has it. What is set
// here takes the place of that file's settings, except that peers, relays, listeners and Blossom servers add to them.
type Config struct {
	// Home holds the keys and the store, and is made if need be. The default is in the user's data directory.
	Home string
	// Network defaults to LAN, or to the mode of the node that is already running.
	Network Network
	// Transports limits the node to these.
	Transports []Transport
	// Peers are nodes to stay connected to, as in [Info.Addrs], or stock peers of a link's system as tcp://host:port.
	Peers []string
	// Listen is where to accept stock peers once the node is online, as hypercore=tcp://host:port, or hppr= and a tcp, ws, http, udp or unix URL.
	Listen []string
	// TLSCert and TLSKey are the full paths of PEM files, for a listener at arbor=tls://host:port. Without TLS that is arbor=tcp://host:port.
	TLSCert, TLSKey string
	// Relays are Nostr relays on which to meet WebRTC peers, as ws:// or wss:// URLs.
	Relays []string
	// Blossom are the URLs of Blossom servers, to push to and to fetch from when peers do not deliver.
	Blossom []string
	// Hub also serves the DHT, a circuit relay, and STUN and TURN, for the nodes that name this one among their Peers.
	Hub bool
	// HTTP is where a lasting node serves its gateway, Blossom, /metrics and /health, as host:port or "off". The default is on loopback.
	HTTP string
	// Gateway says for whom the gateway there fetches what the home lacks. The default is GatewayAuto.
	Gateway GatewayMode
	// Lasting says that the node is meant to keep running. Once it is online it goes on in the home's swarms, and keeps
	// a log there. Others may hand their shares to it, and Open waits for a node that is not lasting to stop.
	Lasting bool
	// Log receives warnings, such as a shared file that has changed. It never gets a key.
	// libp2p and QUIC have loggers of their own, for the whole process, which a node leaves as they are.
	Log *slog.Logger
}

func (c Config) reach() network.Reach {
	reach := network.Reach{Peers: c.Peers, Relays: c.Relays, Listen: c.Listen, Blossom: c.Blossom}
	for _, t := range c.Transports {
		reach.Transports = append(reach.Transports, string(t))
	}
	return reach
}

func (c Config) check() (mode swarm.Network, _ error) {
	if c.Network != "" {
		if err := mode.UnmarshalText([]byte(c.Network)); err != nil {
			return mode, err
		}
	}
	for _, server := range c.Blossom {
		if _, err := blossom.ParseServer(mode, server); err != nil {
			return mode, err
		}
	}
	return mode, c.reach().Check(mode)
}
