package node

import (
	"context"
	"slices"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/node/internal/network"
)

// Info says who a node is and where it listens.
type Info struct {
	Identity
	Addrs []string `json:"addrs"` // for another node's Config.Peers
	Relay string   `json:"relay"` // its own Nostr relay, for Config.Relays; "" without WebRTC

	HTTP      string              `json:"http"`      // the URL of its gateway, /metrics and /health, or ""
	Listeners map[string][]string `json:"listeners"` // URLs for stock peers, by system
	Reach     Reach               `json:"reach"`
	Directory *Served             `json:"directory,omitempty"` // the name directory that it serves
}

// Reach is how far off another node can be, and still dial one.
type Reach string

// The reaches. The last says only that the node has a public address, a hub or a relay: a firewall may yet be in the way.
const (
	ReachMachine  Reach = "machine"
	ReachLAN      Reach = "lan"
	ReachInternet Reach = "internet"
)

// Listen goes online: the node serves what it has, forwards requests, and
// stays connected to the Config's peers and relays until it stops.
func (n *Node) Listen(ctx context.Context) (Info, error) {
	info, err := listenOp.call(ctx, n, n.reach, streams{})
	return info.filled(), err
}

func (l *local) listen(_ context.Context, reach network.Reach, _ streams) (Info, error) {
	info, _, err := l.goOnline(reach)
	return info, err
}

func (l *local) goOnline(reach network.Reach) (Info, wire.Contact, error) {
	l.writers.stock.Do(l.stockOwnFeeds)
	p, err := l.network.Listen(reach)
	if err == nil {
		err = l.settleIn()
	}
	if err != nil {
		return Info{}, p.Contact, err
	}
	if m, _ := l.background.state(); m != nil {
		p.Ports.HTTP = m.Addr().Port()
	}
	if p.Ports.Directory = l.home.Ports().Directory; l.naming.served.Load() != nil {
		p.Ports.Directory = l.naming.served.Load().port
	}
	if err := l.home.SavePorts(p.Ports); err != nil {
		l.log.Warn("tickets will not reach this node after a restart", "cause", err)
	}
	return l.info(p), p.Contact, nil
}

func (l *local) info(p network.Presence) Info {
	reaches := [...]Reach{swarm.Machine: ReachMachine, swarm.Local: ReachLAN, swarm.Global: ReachInternet}
	info := Info{Identity: newIdentity(l.identity), Relay: p.Relay, Listeners: p.Listeners, Reach: reaches[p.Scope()]}
	for _, addr := range p.Contact.Addrs {
		info.Addrs = append(info.Addrs, addr+"/p2p/"+info.ID)
	}
	if m, _ := l.background.state(); m != nil {
		info.HTTP = m.URL()
	}
	if s := l.naming.served.Load(); s != nil {
		info.Directory = &s.Served
	}
	return info
}

// filled makes empty lists show as such in JSON, and not as null.
func (i Info) filled() Info {
	if i.Addrs == nil {
		i.Addrs = []string{}
	}
	if i.Listeners == nil {
		i.Listeners = map[string][]string{}
	}
	return i
}

// Traffic is what a node has sent since it started, without what transports add.
type Traffic struct {
	Peers     int    `json:"peers"` // connected now
	Messages  uint64 `json:"messages"`
	BytesSent uint64 `json:"bytes_sent"`
}

// Traffic returns the node's counts.
func (n *Node) Traffic(ctx context.Context) (Traffic, error) {
	return trafficOp.call(ctx, n, true, streams{})
}

func (l *local) countTraffic(context.Context, bool, streams) (t Traffic, _ error) {
	var peers []string
	for _, each := range l.loops() {
		counts := each.Counts()
		t.Messages, t.BytesSent, peers = t.Messages+counts.Messages, t.BytesSent+counts.Sent, append(peers, each.Connected()...)
	}
	slices.Sort(peers)
	t.Peers = len(slices.Compact(peers))
	return t, nil
}
