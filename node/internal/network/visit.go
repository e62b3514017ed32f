package network

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/peer/peer/swarm"
	"github.com/peer/peer/swarm/webrtc"
	"github.com/peer/peer/wire"
)

// Visit keeps some peers and relays connected, from Connect until Close.
type Visit struct {
	network *Network
	plan    plan
	warn    bool // log when a peer goes out of reach
	hopeful bool // a peer may come unasked

	webrtc *webrtc.Transport
	leave  []func()
	tasks  sync.WaitGroup

	mu       sync.Mutex
	failures []error // of the last attempt, for each of the plan's peers
}

// Visit returns a visit to r's peers and relays and, unless it is zero, to the
// node in a ticket. It does not connect yet.
func (n *Network) Visit(r Reach, ticket wire.Contact) (*Visit, error) {
	p, err := r.plan(n.cfg.Mode, n.usual)
	if err != nil {
		return nil, err
	}
	if ticket.ID != (wire.NodeID{}) && ticket.ID != n.cfg.Identity.ID() {
		p.add(ticket)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return &Visit{network: n, plan: p, hopeful: n.listening || n.cfg.Mode != swarm.Loopback}, nil
}

// Connect starts the transports and the dialling, and does not wait for a peer.
func (v *Visit) Connect() error {
	n := v.network
	if !v.hopeful && len(v.plan.peers)+len(v.plan.relays) == 0 {
		return nil
	}
	if err := n.start(v.plan.transports); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	v.begin(n.webrtc)
	return nil
}

func (v *Visit) begin(rtc *webrtc.Transport) {
	ctx, cancel := context.WithCancel(context.Background())
	v.leave, v.failures = append(v.leave, cancel), make([]error, len(v.plan.peers))
	for i, c := range v.plan.peers {
		v.tasks.Go(func() {
			v.network.swarm.Keep(ctx, c, v.plan.transports, func(err error) { v.report(i, err) })
		})
	}
	if v.plan.uses(webrtc.Name) {
		v.webrtc = rtc
		for _, url := range v.plan.relays {
			v.leave = append(v.leave, rtc.Join(url))
		}
	}
}

func (v *Visit) report(peer int, err error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.warn && err != nil && v.failures[peer] == nil {
		v.network.cfg.Log.Warn("cannot reach a peer", "peer", v.plan.peers[peer].ID, "cause", err)
	}
	v.failures[peer] = err
}

// Trouble says why there is no peer. Hopeless means that waiting cannot change that.
func (v *Visit) Trouble() (why string, hopeless bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for _, err := range v.failures {
		if err == nil {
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
	if len(v.plan.peers)+len(v.plan.relays) > 0 {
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
