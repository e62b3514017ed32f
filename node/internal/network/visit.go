package network

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/tcp"
	"github.com/peer/peer/swarm/webrtc"
	"github.com/peer/peer/wire"
)

// Visit keeps some peers and relays connected, from Connect until Close.
type Visit struct {
	network *Network
	plan    plan
	warn    bool // log when a peer goes out of reach
	hopeful bool // a peer may come unasked
	roaming bool // and the node has not been online for it to come

	webrtc *webrtc.Transport
	leave  []func()
	tasks  sync.WaitGroup

	mu      sync.Mutex
	targets []target
}

// target is a peer that is being dialled.
type target struct {
	name    string
	failure error // of the last attempt
}

// Visit returns a visit to r's peers and relays and, unless it is zero, to the
// node in a ticket, for the sake of one protocol. It does not connect yet.
func (n *Network) Visit(r Reach, protocol string, ticket wire.Contact) (*Visit, error) {
	p, err := r.plan(n.cfg.Mode, n.usual)
	if err != nil {
		return nil, err
	}
	if ticket.ID != (wire.NodeID{}) && ticket.ID != n.cfg.Identity.ID() {
		p.add(ticket)
	}
	named := p.named()
	p.stock = slices.DeleteFunc(p.stock, func(a tcp.Address) bool { return a.Protocol != protocol })
	if named && !p.named() {
		return nil, fault.Usage.Errorf("no peer that was given can have this link: %w", errStockHashtree)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	local := n.cfg.Mode == swarm.Loopback
	return &Visit{network: n, plan: p, hopeful: n.listening || !local, roaming: len(p.relays) > 0 || !local && !n.listening}, nil
}

func (p *plan) named() bool { return len(p.peers)+len(p.relays)+len(p.stock) > 0 }

// Connect starts the transports and the dialling, and does not wait for a peer.
func (v *Visit) Connect() error {
	n := v.network
	if v.hopeful || len(v.plan.peers)+len(v.plan.relays) > 0 {
		if err := n.start(v.plan.transports); err != nil {
			return err
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	v.begin(n.webrtc)
	return nil
}

func (v *Visit) begin(rtc *webrtc.Transport) {
	ctx, cancel := context.WithCancel(context.Background())
	v.leave = append(v.leave, cancel)
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, c := range v.plan.peers {
		report := v.aim(c.ID.String())
		v.tasks.Go(func() { v.network.swarm.Keep(ctx, c, v.plan.transports, report) })
	}
	for _, a := range v.plan.stock {
		report := v.aim(a.String())
		v.tasks.Go(func() {
			v.network.swarm.KeepStock(ctx, a.String(), func(ctx context.Context) error {
				if !v.plan.uses(tcp.Name) {
					return swarm.ErrNoAddress
				}
				return v.network.tcp.Connect(ctx, a)
			}, report)
		})
	}
	if v.plan.uses(webrtc.Name) {
		v.webrtc = rtc
		for _, url := range v.plan.relays {
			v.leave = append(v.leave, rtc.Join(url))
		}
	}
}

// aim adds a target, and returns what reports on it. The caller holds the lock.
func (v *Visit) aim(name string) func(error) {
	i := len(v.targets)
	v.targets = append(v.targets, target{name: name})
	return func(err error) {
		v.mu.Lock()
		defer v.mu.Unlock()
		if v.warn && err != nil && v.targets[i].failure == nil {
			v.network.cfg.Log.Warn("cannot reach a peer", "peer", name, "cause", err)
		}
		v.targets[i].failure = err
	}
}

// Expected returns the names of the peers, of this visit or that the node stays connected to, that are
// connected or may be in a moment, and how many are out of reach. Roaming says that others may be about to turn up.
func (v *Visit) Expected() (names []string, failed int, roaming bool) {
	v.network.mu.Lock()
	visits := slices.AppendSeq([]*Visit{v}, maps.Values(v.network.standing))
	v.network.mu.Unlock()
	for _, each := range visits {
		each.mu.Lock()
		for _, t := range each.targets {
			if t.failure == nil {
				names = append(names, t.name)
			} else {
				failed++
			}
		}
		each.mu.Unlock()
	}
	return names, failed, v.roaming
}

// Trouble says why there is no peer. Hopeless means that waiting cannot change that.
func (v *Visit) Trouble() (why string, hopeless bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, t := range v.targets {
		if err := t.failure; err == nil {
			why = "connecting to the peer"
		} else if !errors.Is(err, swarm.ErrNoAddress) {
			return fmt.Sprintf("the peer is out of reach (%v)", err), false
		}
	}
	if why != "" {
		return why, false
	}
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
	for _, leave := range v.leave {
		leave()
	}
	v.tasks.Wait()
}
