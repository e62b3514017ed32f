// Package network puts a node online. It starts each transport when it is
// first needed, so work that the store can answer opens no socket.
package network

import (
	"context"
	"errors"
	"log/slog"
	"reflect"
	"slices"
	"sync"

	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/libp2p"
	"github.com/peer/peer/swarm/relay"
	"github.com/peer/peer/swarm/tcp"
	"github.com/peer/peer/swarm/webrtc"
	"github.com/peer/peer/wire"
)

// Services are the outside servers that the public mode uses.
type Services struct{ STUN, Relays []string }

// PublicServices returns the usual ones. Stock hashtree peers meet on these relays.
func PublicServices() Services {
	return Services{
		STUN:   []string{"stun:stun.l.google.com:19302", "stun:stun.cloudflare.com:3478"},
		Relays: []string{"wss://relay.damus.io", "wss://nos.lol", "wss://relay.primal.net"},
	}
}

// Config configures a Network.
type Config struct {
	Mode       swarm.Network
	Transports []string // for a Reach that names none; if empty, all
	Services   Services // used in the public mode only
	Identity   home.Identity
	Ports      home.Ports // preferred
	Handlers   map[string]swarm.Handler
	Log        *slog.Logger
}

// Network is a node's swarm and listeners. It is safe for concurrent use.
type Network struct {
	cfg   Config
	usual []string
	swarm *swarm.Swarm
	tcp   *tcp.Transport

	mu        sync.Mutex
	ports     home.Ports
	listening bool
	contact   wire.Contact // once it is
	libp2p    bool
	webrtc    *webrtc.Transport
	relay     *relay.Server
	standing  map[string]*Visit // by the one peer or relay that each is for
}

// New returns a network that has opened no socket.
func New(cfg Config) (*Network, error) {
	p, err := Reach{Transports: cfg.Transports}.plan(cfg.Mode, ranking)
	if err != nil {
		return nil, err
	}
	if cfg.Mode != swarm.Public {
		cfg.Services = Services{}
	}
	n := &Network{
		cfg: cfg, tcp: tcp.New(cfg.Mode), usual: p.transports, ports: cfg.Ports, standing: map[string]*Visit{},
		swarm: swarm.New(cfg.Identity.ID(), ranking, cfg.Handlers, cfg.Log),
	}
	n.swarm.Add(n.tcp)
	return n, nil
}

// Presence is how others reach a node.
type Presence struct {
	Contact   wire.Contact
	Relay     string // the URL of its own, or ""
	Ports     home.Ports
	Listeners map[string][]string // URLs for stock peers, by system
}

// Listen goes online, and keeps r's peers and relays until Close.
func (n *Network) Listen(r Reach) (Presence, error) {
	p, err := r.plan(n.cfg.Mode, n.usual)
	if err == nil {
		err = n.start(p.transports)
	}
	for _, a := range p.listen {
		if err == nil {
			err = n.tcp.Listen(a)
		}
	}
	if err != nil {
		return Presence{}, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listening = true
	for _, c := range p.peers {
		n.stand(c.ID.String(), plan{transports: p.transports, peers: []wire.Contact{c}})
	}
	for _, a := range p.stock {
		n.stand(a.String(), plan{transports: p.transports, stock: []tcp.Address{a}})
	}
	presence := Presence{Contact: n.swarm.Contact(p.transports), Ports: n.ports, Listeners: n.tcp.Listeners()}
	if p.uses(webrtc.Name) {
		for _, url := range p.relays {
			n.stand(url, plan{transports: p.transports, relays: []string{url}})
		}
		presence.Relay = n.relay.URLs()[0]
		presence.Contact.Relays = append(p.relays, presence.Contact.Relays...)
	}
	n.contact = presence.Contact
	return presence, nil
}

// Contact returns what Listen last did, or zero if the node is not listening.
func (n *Network) Contact() wire.Contact {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.contact
}

// stand replaces the standing visit with this name, unless that has the same plan. The caller holds the lock.
func (n *Network) stand(name string, p plan) {
	if old := n.standing[name]; old != nil && reflect.DeepEqual(old.plan, p) {
		return
	}
	v := &Visit{network: n, plan: p, warn: true}
	v.begin(n.webrtc)
	if old := n.standing[name]; old != nil {
		old.Close()
	}
	n.standing[name] = v
}

func (n *Network) start(transports []string) (err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if slices.Contains(transports, libp2p.Name) && !n.libp2p {
		err = n.startLibp2p()
	}
	if slices.Contains(transports, webrtc.Name) && n.webrtc == nil && err == nil {
		err = n.startWebRTC()
	}
	return err
}

func (n *Network) startLibp2p() error {
	added := make(chan struct{})
	defer close(added)
	t, err := libp2p.New(libp2p.Config{
		Key: n.cfg.Identity.Node, Network: n.cfg.Mode, Ports: libp2p.Ports{TCP: n.ports.TCP, QUIC: n.ports.QUIC},
		Found: func(ctx context.Context, c wire.Contact) {
			if <-added; c.ID != n.cfg.Identity.ID() && n.swarm.Wants(c.ID.String()) {
				_ = n.swarm.Dial(ctx, c, []string{libp2p.Name}) // nobody asked for this node
			}
		},
	})
	if err != nil {
		return err
	}
	n.swarm.Add(t)
	n.libp2p, n.ports.TCP, n.ports.QUIC = true, t.Ports().TCP, t.Ports().QUIC
	return nil
}

func (n *Network) startWebRTC() (err error) {
	if n.relay, err = relay.Listen(n.cfg.Mode, n.ports.Relay); err != nil {
		return err
	}
	own := n.relay.URLs()
	n.ports.Relay = n.relay.Port()
	n.webrtc = webrtc.New(webrtc.Config{
		Key: n.cfg.Identity.Node, NostrKey: n.cfg.Identity.Nostr, Network: n.cfg.Mode, STUN: n.cfg.Services.STUN,
		Relays: slices.Concat(n.cfg.Services.Relays, own), Wants: n.swarm.Wants, Log: n.cfg.Log,
	})
	n.swarm.Add(n.webrtc)
	for _, url := range slices.Concat(own[len(own)-1:], n.cfg.Services.Relays) {
		n.webrtc.Join(url) // until the transport closes
	}
	return nil
}

// Close goes offline. No other call may be running or follow.
func (n *Network) Close() error {
	for _, v := range n.standing {
		v.Close()
	}
	err := n.swarm.Close()
	if n.relay != nil {
		err = errors.Join(err, n.relay.Close())
	}
	return err
}
