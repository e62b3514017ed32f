package network

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/swarm/tcp"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
)

// Goal is what a visit is for.
type Goal struct {
	Protocol string
	Ticket   wire.Contact // may be zero
	Topic    wire.Topic   // the swarm to look in; may be zero
	Part     discovery.Part
}

// Visit keeps some peers and relays connected, and takes part in a swarm, from Connect until Close.
type Visit struct {
	network  *Network
	plan     plan
	goal     Goal
	named    []wire.Contact // of the plan's peers, those that are not only the ticket's
	standing bool
	hopeful  bool // a peer may come unasked
	roaming  bool // and the node has not been online for it to come

	mu       sync.Mutex
	begun    bool
	keepers  []*keeper
	interest *discovery.Interest
	webrtc   *webrtc.Transport
	leave    []func()
}

// Visit returns a visit to r's peers and relays, and to those that the settings name. It does not connect yet.
func (n *Network) Visit(r Reach, goal Goal) (*Visit, error) {
	p, err := r.plan(n.cfg.Mode, n.cfg.Transports)
	if err != nil {
		return nil, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	foreign := func(a tcp.Address) bool { return a.Protocol != goal.Protocol && goal.Protocol != "" }
	ticket := goal.Ticket.ID != (wire.NodeID{}) && goal.Ticket.ID != n.cfg.Identity.ID() && n.cfg.uses(fromTickets)
	named := p.named() || len(p.repos) > 0
	if p.stock = slices.DeleteFunc(p.stock, foreign); named && !p.named() && !ticket {
		return nil, fault.Usage.Errorf("no peer that was given can have this link: %w", errStockHashtree)
	}
	if !n.listening { // else they stand
		configured, err := Reach{Transports: r.Transports, Peers: n.configured.Peers, Relays: n.configured.Relays}.plan(n.cfg.Mode, n.cfg.Transports)
		if err != nil {
			return nil, err
		}
		configured.stock = slices.DeleteFunc(configured.stock, foreign)
		p = p.with(configured)
	}
	local := n.cfg.Mode == swarm.Loopback
	v := &Visit{network: n, goal: goal, named: slices.Clone(p.peers), hopeful: n.listening || !local, roaming: len(p.relays) > 0 || !local && !n.listening}
	if ticket {
		p.add(goal.Ticket)
	}
	v.plan = p
	return v, nil
}

func (p plan) named() bool { return len(p.peers)+len(p.relays)+len(p.stock) > 0 }

// Connect starts the transports and the dialling, and does not wait for a peer. A second call does nothing.
func (v *Visit) Connect() error {
	if v.hopeful || len(v.plan.peers)+len(v.plan.relays) > 0 {
		if err := v.network.start(v.plan.transports); err != nil {
			return err
		}
	}
	v.begin()
	return nil
}

func (v *Visit) begin() {
	n := v.network
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.begun {
		return
	}
	v.begun = true
	keep := func(t target) {
		k, release := n.keep(t, v.plan.transports)
		v.keepers, v.leave = append(v.keepers, k), append(v.leave, release)
	}
	for _, c := range v.plan.peers {
		if c.ID != n.cfg.Identity.ID() { // a group may use one list for all its nodes
			keep(target{contact: c, warn: v.standing, named: v.standing || slices.ContainsFunc(v.named, func(each wire.Contact) bool { return each.ID == c.ID })})
		}
	}
	for _, a := range v.plan.stock {
		keep(target{stock: a, warn: v.standing})
	}
	if v.plan.uses(webrtc.Name) {
		v.webrtc = n.transportWebRTC()
		for _, url := range v.plan.relays {
			v.leave = append(v.leave, v.webrtc.Join(url))
		}
	}
	if v.goal.Topic != (wire.Topic{}) {
		v.interest = n.discovery.Enter(v.goal.Topic, v.goal.Part)
		v.leave = append(v.leave, v.interest.Close)
	}
}

// Nodes returns those of ours that the user named for the visit.
func (v *Visit) Nodes() (ids []wire.NodeID) {
	for _, c := range v.named {
		if c.ID != v.network.cfg.Identity.ID() {
			ids = append(ids, c.ID)
		}
	}
	return ids
}

// Hungry says whether the peers that are connected have too little of the swarm's content.
func (v *Visit) Hungry(hungry bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.interest != nil {
		v.interest.Hungry(hungry || v.goal.Part == discovery.Visitor)
	}
}

// withStanding returns the visit's keepers, and those of the peers that the node stays connected to.
func (v *Visit) withStanding() []*keeper {
	v.mu.Lock()
	all := slices.Clone(v.keepers)
	v.mu.Unlock()
	ks := &v.network.keepers
	ks.mu.Lock()
	defer ks.mu.Unlock()
	for _, k := range ks.all {
		if k.warners > 0 && !slices.Contains(all, k) {
			all = append(all, k)
		}
	}
	return all
}

// Expected returns the names of the peers, of this visit or that the node stays connected to, that are
// connected or may be in a moment, and how many are out of reach. Roaming says that others may be about to turn up.
func (v *Visit) Expected() (names []string, failed int, roaming bool) {
	all, n := v.withStanding(), v.network
	n.keepers.mu.Lock()
	defer n.keepers.mu.Unlock()
	for _, k := range all {
		if k.failure != nil {
			failed++
			continue
		}
		names = append(names, k.name)
		roaming = roaming || k.isNamedNode() && v.goal.Topic != wire.Topic{} // it may know of members
	}
	return names, failed, roaming || v.roaming
}

// Trouble says why there is no peer. Hopeless means that waiting cannot change that.
func (v *Visit) Trouble() (why string, hopeless bool) {
	all, ks := v.withStanding(), &v.network.keepers
	ks.mu.Lock()
	why = trouble(all)
	if ks.mu.Unlock(); why != "" {
		return why, false
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.webrtc != nil && len(v.plan.relays) > 0 {
		for _, url := range v.plan.relays {
			err := v.webrtc.RelayError(url)
			if err == nil {
				return "no peer is on the relay", false
			}
			why = err.Error()
		}
		return why, false
	}
	if v.plan.named() {
		return fmt.Sprintf("the peer has no address for --transport %s; try without that flag", strings.Join(v.plan.transports, ",")), !v.hopeful
	}
	return "no peer is known; use a ticket, --peer or --relay", !v.hopeful
}

// Close stops the dialling. Connections that it made stay.
func (v *Visit) Close() {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, leave := range v.leave {
		leave()
	}
	v.leave, v.interest = nil, nil
}
