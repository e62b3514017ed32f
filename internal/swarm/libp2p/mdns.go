package libp2p

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

const (
	mdnsService = "_peer._udp"
	maxFinding  = 16 // announcements being followed up at once
)

// finder passes on the nodes that announce themselves.
type finder struct {
	found  func(context.Context, wire.Contact)
	ctx    context.Context //nolint:containedctx // the service's lifetime
	cancel context.CancelFunc
	slots  chan struct{}
	ips    []netip.Addr // that are being announced
	busy   sync.RWMutex // held for reading by each call of found
}

func (t *Transport) discover(found func(context.Context, wire.Contact)) {
	t.finder = &finder{found: found, slots: make(chan struct{}, maxFinding)}
	t.finder.ctx, t.finder.cancel = context.WithCancel(context.Background())
	t.Rediscover()
}

// Rediscover starts mDNS again if the machine's addresses have changed, since it announces those that it began with.
// It must not run beside itself or Close.
func (t *Transport) Rediscover() {
	if t.finder == nil {
		return
	}
	ips := swarm.InterfaceIPs()
	if slices.Equal(ips, t.finder.ips) {
		return
	}
	if t.mdns != nil {
		_ = t.mdns.Close() // it is of no more use
	}
	t.finder.ips, t.mdns = ips, nil
	if service := mdns.NewMdnsService(t.host, mdnsService, t.finder); service.Start() == nil { // a machine with no multicast can still dial and be dialled
		t.mdns = service
	}
}

func (t *Transport) stopDiscovery() error {
	if t.finder != nil {
		t.finder.cancel()
		t.finder.busy.Lock()
		defer t.finder.busy.Unlock()
	}
	if t.mdns == nil {
		return nil
	}
	return t.mdns.Close()
}

// HandlePeerFound keeps only private addresses: anyone on the network can announce any.
func (f *finder) HandlePeerFound(info peer.AddrInfo) {
	id, err := wire.ParseNodeID(info.ID.String())
	if err != nil || !f.busy.TryRLock() {
		return
	}
	defer f.busy.RUnlock()
	c := wire.Contact{ID: id}
	for _, a := range info.Addrs {
		if swarm.LAN.Allows(ipOf(a), false) {
			c.Addrs = append(c.Addrs, a.String())
		}
	}
	select {
	case f.slots <- struct{}{}:
		if f.ctx.Err() == nil {
			f.found(f.ctx, c)
		}
		<-f.slots
	default:
	}
}
