package libp2p

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

const (
	maxObserved  = 4 // the newest addresses that peers have seen us at
	punchTimeout = 5 * time.Second
)

// startPunching runs libp2p's service here, and not as an option of the host. That one
// tries only at the moment that a circuit is made, when it may not yet know its own address.
func (t *Transport) startPunching() error {
	host, ok := t.host.(interface{ IDService() identify.IDService })
	if !ok {
		return errors.New("libp2p's host has no identify service")
	}
	identified, err := t.host.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
	if err != nil {
		return err
	}
	t.tasks.Go(func() {
		defer identified.Close()
		for {
			select {
			case each := <-identified.Out():
				if e, _ := each.(event.EvtPeerIdentificationCompleted); e.Conn != nil && !isCircuit(e.Conn.RemoteMultiaddr()) {
					t.observe(e.ObservedAddr)
				}
			case <-t.ctx.Done():
				return
			}
		}
	})
	t.puncher, err = holepunch.NewService(t.host, host.IDService(), t.publicAddrs, holepunch.DirectDialTimeout(punchTimeout))
	return err
}

func (t *Transport) observe(a ma.Multiaddr) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(a) > 0 && manet.IsPublicAddr(a) {
		t.observed = append(slices.DeleteFunc(t.observed, a.Equal), a)
		t.observed = t.observed[max(0, len(t.observed)-maxObserved):]
	}
}

func (t *Transport) publicAddrs() []ma.Multiaddr {
	all := slices.DeleteFunc(t.host.Addrs(), func(a ma.Multiaddr) bool { return isCircuit(a) || !manet.IsPublicAddr(a) })
	t.mu.Lock()
	defer t.mu.Unlock()
	return ma.Unique(append(all, t.observed...))
}

// Punch implements swarm.Relayer. The side that the circuit was dialled to leads, and the other waits.
func (t *Transport) Punch(ctx context.Context, c wire.Contact) error {
	if t.puncher == nil {
		return swarm.ErrNoAddress
	}
	raw, err := t.circuit(ctx, c)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer func() {
		t.mu.Lock()
		unused := t.conns[raw] == nil
		if t.mu.Unlock(); unused && isCircuit(raw.RemoteMultiaddr()) {
			_ = raw.Close() // it was only for the timing
		}
	}()
	if raw.Stat().Direction == network.DirInbound {
		go func() { // it ends with ctx or, in the middle of an attempt, with the service
			for wake.After(ctx, time.Second) {
				if slices.Contains(t.host.Mux().Protocols(), holepunch.Protocol) { // else the call would wait for an address
					_ = t.puncher.DirectConnect(raw.RemotePeer()) // the loop below sees what comes of it
				}
			}
		}()
	}
	for wake.After(ctx, 100*time.Millisecond) {
		if direct := t.directConn(raw.RemotePeer()); direct != nil {
			_, err := t.adopt(direct, true)
			return err
		}
	}
	return errors.New("the NATs let nothing through")
}
