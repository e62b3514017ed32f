// Package network puts a node online. It starts each transport when it is
// first needed, so work that the store can answer opens no socket.
package network

import (
	"cmp"
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/tcp"
	"github.com/peer/peer/internal/swarm/turn"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
	"github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/node/internal/home"
)

// Network is a node's swarm and listeners. It is safe for concurrent use.
type Network struct {
	cfg       Config
	swarm     *swarm.Swarm
	discovery *discovery.Service
	tcp       *tcp.Transport
	keepers   keepers
	contact   atomic.Pointer[wire.Contact] // as the peers were last told

	starting sync.Mutex // held to start a transport, or to change what stands
	standing map[string]*Visit

	mu         sync.Mutex
	configured Reach
	asked      plan // what all calls of Listen have named
	ports      home.Ports
	listening  bool
	libp2p     *libp2p.Transport
	webrtc     *webrtc.Transport
	relay      *relay.Server
	turn       *turn.Server
	hubs       map[*hub]bool
}

// New returns a network that has opened no socket.
func New(cfg Config) (*Network, error) {
	if err := cfg.narrow(); err != nil {
		return nil, err
	}
	n := &Network{cfg: cfg, tcp: tcp.New(cfg.Mode), configured: cfg.Standing, ports: cfg.Ports, standing: map[string]*Visit{}, hubs: map[*hub]bool{}}
	n.tcp.Certificate = cfg.Certificate
	n.keepers.all = map[string]*keeper{}
	n.contact.Store(&wire.Contact{ID: cfg.Identity.ID()})
	handlers := maps.Clone(cfg.Handlers)
	handlers[exchange.Protocol] = func(r swarm.Remote, ch swarm.Channel) error { return n.discovery.Serve(r, ch) }
	n.swarm = swarm.New(cfg.Identity.ID(), Transports, handlers, cfg.Log)
	n.discovery = discovery.New(discovery.Config{
		Self: cfg.Identity.ID(), Host: host{n}, Exchange: cfg.uses(fromExchange), Remembered: cfg.Remembered, Log: cfg.Log,
	})
	for protocol, serve := range cfg.Services {
		n.swarm.Offer(protocol, serve)
	}
	n.swarm.SetPolicy(cfg.Policy)
	n.swarm.Add(n.tcp)
	return n, nil
}

// Update takes up the options that may change: the policy, and the peers and relays that stand.
func (n *Network) Update(o Options) error {
	o.Mode, o.Discovery = n.cfg.Mode, n.cfg.Discovery
	if err := o.narrow(); err != nil {
		return err
	}
	n.swarm.SetPolicy(o.Policy)
	n.mu.Lock()
	n.configured.Peers, n.configured.Relays = o.Standing.Peers, o.Standing.Relays
	listening := n.listening
	if n.mu.Unlock(); !listening {
		return nil
	}
	return n.restand()
}

// Presence is how others reach a node.
type Presence struct {
	Contact   wire.Contact
	Relay     string // the URL of its own, or ""
	Ports     home.Ports
	Listeners map[string][]string // URLs for stock peers, by system
}

// Listen goes online, and keeps r's peers and relays until Close. It waits a moment for any hub among them, so that the contact leads through it.
func (n *Network) Listen(r Reach) (Presence, error) {
	p, err := r.plan(n.cfg.Mode, n.cfg.Transports)
	if err = cmp.Or(err, r.CheckStanding(n.cfg.Mode)); err != nil {
		return Presence{}, err
	}
	fixed, err := Reach{Listen: n.cfg.Standing.Listen}.plan(n.cfg.Mode, nil)
	if err == nil {
		err = n.start(p.transports)
	}
	for _, a := range append(fixed.listen, p.listen...) {
		if err == nil {
			err = n.tcp.Listen(a)
		}
	}
	for _, via := range append(fixed.served, p.served...) {
		if err == nil {
			err = n.cfg.Repos.Listen(via)
		}
	}
	if err != nil {
		return Presence{}, err
	}
	n.mu.Lock()
	before := n.asked
	n.asked = n.asked.with(p)
	news := !n.listening || !reflect.DeepEqual(before, n.asked)
	n.listening = true
	if n.mu.Unlock(); news {
		if err := n.restand(); err != nil {
			return Presence{}, err
		}
		n.settle()
		n.refresh()
	}
	return n.presence(p.transports), nil
}

// Scope returns how far off another node may be, and still reach this one.
func (p Presence) Scope() (farthest swarm.Scope) {
	for _, text := range slices.Concat(p.Contact.Addrs, p.Contact.Relays) {
		farthest = max(farthest, swarm.ScopeOf(swarm.IPOf(text)))
	}
	return farthest
}

// Presence is what Listen would return now, for every transport that has started.
func (n *Network) Presence() Presence { return n.presence(Transports) }

func (n *Network) presence(transports []string) Presence {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := Presence{Contact: *n.contact.Load(), Ports: n.ports, Listeners: n.tcp.Listeners()}
	if n.cfg.Repos != nil {
		for _, via := range n.cfg.Repos.Listening() {
			p.Listeners[hppr.Protocol] = append(p.Listeners[hppr.Protocol], via.URL())
		}
	}
	if !slices.Contains(transports, libp2p.Name) {
		p.Contact.Addrs = nil
	}
	if !slices.Contains(transports, webrtc.Name) {
		p.Contact = wire.Contact{ID: p.Contact.ID, Addrs: p.Contact.Addrs}
	} else if n.relay != nil {
		p.Relay = n.ownRelays()[0]
	}
	return p
}

// Contact says how to reach the node, or is zero if it is not listening.
func (n *Network) Contact() wire.Contact {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.listening {
		return wire.Contact{}
	}
	return *n.contact.Load()
}

// refresh works out the node's contact, and tells the peers if it has changed.
func (n *Network) refresh() {
	n.mu.Lock()
	n.forgetHubs()
	c := n.swarm.Contact(nil)
	if n.relay != nil {
		c = c.Merge(wire.Contact{Relays: slices.Concat(n.asked.relays, n.configured.Relays)}).Merge(wire.Contact{Relays: n.hubRelays()})
		c = c.Merge(wire.Contact{Relays: n.cfg.Public.Relays}).Merge(wire.Contact{Relays: n.ownRelays()})
	}
	old := n.contact.Swap(&c)
	if n.mu.Unlock(); !reflect.DeepEqual(*old, c) {
		n.discovery.Moved()
	}
}

// Tend notices a change of address. A node that keeps running calls it every few seconds.
func (n *Network) Tend() {
	n.refresh()
	if t := n.transportLibp2p(); t != nil {
		t.Rediscover()
	}
}

// restand makes the standing visits, one for each peer and relay, match what is asked for and configured.
func (n *Network) restand() error {
	n.mu.Lock()
	p, err := n.configured.plan(n.cfg.Mode, n.cfg.Transports)
	p = n.asked.with(p)
	if n.mu.Unlock(); err == nil {
		err = n.start(p.transports)
	}
	if err != nil {
		return err
	}
	wanted := map[string]plan{}
	for _, c := range p.peers {
		wanted[c.ID.String()] = plan{transports: p.transports, peers: []wire.Contact{c}}
	}
	for _, a := range p.stock {
		wanted[a.String()] = plan{transports: p.transports, stock: []tcp.Address{a}}
	}
	for _, url := range p.relays {
		wanted[url] = plan{transports: p.transports, relays: []string{url}}
	}
	n.starting.Lock()
	defer n.starting.Unlock()
	old := maps.Clone(n.standing)
	for name, each := range wanted {
		if v := old[name]; v != nil && reflect.DeepEqual(v.plan, each) {
			delete(old, name)
		} else {
			n.standing[name] = &Visit{network: n, plan: each, standing: true}
			n.standing[name].begin()
		}
	}
	for name, v := range old {
		if v.Close(); n.standing[name] == v {
			delete(n.standing, name)
		}
	}
	return nil
}

// Peers returns the other end of each connection.
func (n *Network) Peers() []swarm.Remote { return n.swarm.Peers() }

// Members returns how many connected nodes are in a swarm.
func (n *Network) Members(t wire.Topic) int { return n.discovery.Members(t) }

// Remember returns Config.Remembered for the next run.
func (n *Network) Remember() []discovery.Peer { return n.discovery.Remember() }

// Close goes offline. No other call may be running or follow.
func (n *Network) Close() error {
	for _, v := range n.standing {
		v.Close()
	}
	n.keepers.tasks.Wait()
	n.discovery.Close()
	err := n.swarm.Close()
	if n.relay != nil {
		err = errors.Join(err, n.relay.Close())
	}
	if n.turn != nil {
		err = errors.Join(err, n.turn.Close())
	}
	return err
}
