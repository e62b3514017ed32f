package discovery

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/exchange"
)

// host is a node whose every dial fails. The tests run on a virtual clock.
type host struct {
	mu    sync.Mutex
	dials []wire.Contact
}

func (*host) Contact() wire.Contact                            { return wire.Contact{ID: wire.NodeID{1}} }
func (*host) Wants(wire.NodeID) bool                           { return true }
func (*host) Permits(string, netip.Addr) bool                  { return true }
func (*host) Offer(swarm.Remote) (*exchange.Hub, func())       { return nil, func() {} }
func (*host) Met(context.Context, swarm.Remote, *exchange.Hub) {}
func (*host) Located(context.Context, wire.Contact)            {}

func (h *host) Dial(_ context.Context, c wire.Contact) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.dials = append(h.dials, c)
	return errors.New("no answer")
}

// after returns the dials that some time brings.
func (h *host) after(d time.Duration) (dials []wire.Contact) {
	time.Sleep(d)
	h.mu.Lock()
	defer h.mu.Unlock()
	dials, h.dials = h.dials, nil
	return dials
}

// peer is the other end of a channel.
type peer struct {
	swarm.Channel
	in      chan []byte
	heard   chan wire.Message
	offence chan error
}

func (p *peer) Close() error { return nil }

func (p *peer) Send(batch []wire.Message) error {
	for _, m := range batch {
		p.heard <- m
	}
	return nil
}

func (p *peer) Receive() (*wire.Buffer, error) {
	if data, open := <-p.in; open {
		return wire.Copy(data), nil
	}
	return nil, swarm.ErrClosed
}

func (p *peer) say(m exchange.Message) {
	synctest.Wait()
	p.in <- m.Encode()
}

var swarmID = wire.Topic{9}

func start(t *testing.T, remembered ...Peer) (*Service, *host) {
	h := new(host)
	s := New(Config{Self: wire.NodeID{1}, Host: h, Exchange: true, Remembered: remembered, Log: slog.New(slog.DiscardHandler)})
	t.Cleanup(s.Close)
	s.Enter(swarmID, Member)
	return s, h
}

func connect(t *testing.T, s *Service, from string) *peer {
	p := &peer{in: make(chan []byte), heard: make(chan wire.Message, 100), offence: make(chan error, 1)}
	go func() { p.offence <- s.Serve(swarm.Remote{ID: wire.NodeID{2}, Addr: netip.MustParseAddrPort(from)}, p) }()
	t.Cleanup(func() { close(p.in) })
	return p
}

func TestAddressesNearerThanTheirSourceAreNotDialled(t *testing.T) {
	addrs := []string{"/ip4/127.0.0.1/tcp/1", "/ip4/192.168.1.1/tcp/1", "/ip4/169.254.169.254/tcp/80", "/ip4/100.64.0.1/tcp/1", "/ip6/::ffff:10.0.0.1/tcp/1", "/ip4/203.0.113.5/tcp/1"}
	for from, want := range map[string][]string{"127.0.0.1:1": addrs, "10.0.0.2:1": addrs[1:], "203.0.113.9:1": addrs[5:]} {
		synctest.Test(t, func(t *testing.T) {
			s, h := start(t)
			connect(t, s, from).say(exchange.Members{Topic: swarmID, Contacts: []wire.Contact{{ID: wire.NodeID{3}, Addrs: addrs, Relays: []string{"ws://127.0.0.1:1"}}}})
			if dials := h.after(time.Millisecond); len(dials) != 1 || !slices.Equal(dials[0].Addrs, want) || (len(dials[0].Relays) > 0) != (len(want) == len(addrs)) {
				t.Errorf("from %s it dialled %v", from, dials)
			}
		})
	}
}

func TestAMemberIsDialledForEverAndARumourIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const day = 24 * time.Hour
		s, h := start(t, Peer{wire.Contact{ID: wire.NodeID{4}}, []wire.Topic{swarmID}, time.Now()})
		p := connect(t, s, "10.0.0.2:1")
		p.say(exchange.Members{Topic: swarmID, Contacts: []wire.Contact{{ID: wire.NodeID{3}}}})
		p.say(exchange.Members{Topic: wire.Topic{8}, Contacts: []wire.Contact{{ID: wire.NodeID{5}}}})
		rumours := slices.DeleteFunc(h.after(30*day), func(c wire.Contact) bool { return c.ID == wire.NodeID{4} })
		if late := h.after(day); len(rumours) != maxRumours || len(late) < int(day/redialAfter)-1 || len(late) > 2*int(day/redialAfter)+1 {
			t.Errorf("it dialled strangers %d times, and after a month the member %d times a day", len(rumours), len(late))
		}
		if len(p.heard) != 3 {
			t.Errorf("it sent %d messages; want a hello, a join and an ask, and then none", len(p.heard))
		}
	})
}

func TestAPeerThatNamesTooManySwarmsIsDropped(t *testing.T) {
	testgen.CapMemory(t, 16)
	synctest.Test(t, func(t *testing.T) {
		s, _ := start(t)
		p := connect(t, s, "10.0.0.2:1")
		for i := range maxSwarms/exchange.MaxTopics + 1 {
			join := make(exchange.Join, exchange.MaxTopics)
			for j := range join {
				join[j] = wire.Topic{byte(i), byte(j)}
			}
			p.say(join)
		}
		if err := <-p.offence; err == nil {
			t.Error("it was not")
		}
	})
}

func TestAPeerThatTellsOfEverMoreNodesIsSlowedAndMostlyForgotten(t *testing.T) {
	testgen.CapMemory(t, 16)
	synctest.Test(t, func(t *testing.T) {
		s, _ := start(t)
		p, began := connect(t, s, "10.0.0.2:1"), time.Now()
		for i := range messageBurst + 10*messageRate {
			p.say(exchange.Members{Topic: swarmID, Contacts: []wire.Contact{{ID: wire.NodeID{3, byte(i), byte(i >> 8)}, Addrs: []string{"/ip4/10.0.0.3/tcp/1"}}}})
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		if took := time.Since(began); took.Round(time.Second) != 10*time.Second || len(s.book) != maxEntries {
			t.Errorf("it took %v, and knows %d", took, len(s.book))
		}
	})
}
