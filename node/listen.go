package node

import (
	"context"
	"slices"

	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/wire"
)

// Info says who a node is and where it listens.
type Info struct {
	ID    string   `json:"id"`    // its libp2p peer id
	Npub  string   `json:"npub"`  // its Nostr public key
	Addrs []string `json:"addrs"` // for another node's Config.Peers
	Relay string   `json:"relay"` // its own Nostr relay, for Config.Relays; "" without WebRTC

	HTTP      string              `json:"http"`      // its gateway; "" if it has none
	Listeners map[string][]string `json:"listeners"` // URLs for stock peers, by system
}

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
	if err != nil {
		return Info{}, p.Contact, err
	}
	if err := l.home.SavePorts(p.Ports); err != nil {
		l.log.Warn("tickets will not reach this node after a restart", "cause", err)
	}
	info := Info{ID: p.Contact.ID.String(), Npub: l.identity.Nostr.Public().Npub(), Relay: p.Relay, Listeners: p.Listeners}
	for _, addr := range p.Contact.Addrs {
		info.Addrs = append(info.Addrs, addr+"/p2p/"+info.ID)
	}
	return info, p.Contact, nil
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

func (l *local) traffic(context.Context, bool, streams) (t Traffic, _ error) {
	var peers []string
	for _, each := range []*loop.Loop{l.hashtree, l.hypercore} {
		messages, bytes := each.Traffic()
		t.Messages, t.BytesSent, peers = t.Messages+messages, t.BytesSent+bytes, append(peers, each.Connected()...)
	}
	slices.Sort(peers)
	t.Peers = len(slices.Compact(peers))
	return t, nil
}
