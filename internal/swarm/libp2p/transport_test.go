package libp2p

import (
	"crypto/ed25519"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/conformance"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

// over advertises one kind of address.
type over struct {
	*Transport
	kind string
}

func (o over) Contact() wire.Contact {
	c := o.Transport.Contact()
	c.Addrs = slices.DeleteFunc(c.Addrs, func(a string) bool { return !strings.Contains(a, o.kind) })
	return c
}

func TestConformance(t *testing.T) {
	for _, kind := range []string{"tcp", "quic"} {
		t.Run(kind, func(t *testing.T) {
			conformance.Run(t, func(t *testing.T, key ed25519.PrivateKey) swarm.Transport {
				transport, err := New(Config{Key: key, Network: swarm.Loopback})
				testgen.Check(t, err)
				return over{transport, kind}
			})
		})
	}
}

func start(t *testing.T, seed string, ports Ports) *Transport {
	transport, err := New(Config{Key: ed25519.NewKeyFromSeed(testgen.Bytes(seed, 32)), Network: swarm.Loopback, Ports: ports})
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, transport.Close()) })
	return transport
}

func TestTakenPortsAreReplaced(t *testing.T) {
	a := start(t, "a", Ports{})
	b := start(t, "b", a.Ports())
	if a.Ports().TCP == 0 || a.Ports().QUIC == 0 || a.Ports().TCP == b.Ports().TCP || a.Ports().QUIC == b.Ports().QUIC {
		t.Errorf("got %v and %v", a.Ports(), b.Ports())
	}
	if a.Contact().ID.String() != a.host.ID().String() {
		t.Errorf("the node id %s is not the peer id %s", a.Contact().ID, a.host.ID())
	}
}

func TestTCPIsPreferred(t *testing.T) {
	ranked := tcpFirst([]ma.Multiaddr{ma.StringCast("/ip4/127.0.0.1/udp/1/quic-v1"), ma.StringCast("/ip4/127.0.0.1/tcp/1")})
	if ranked[0].Delay <= ranked[1].Delay {
		t.Errorf("got %v", ranked)
	}
}

// The gate is asked directly, so that nothing is dialled even if it is wrong.
func TestGate(t *testing.T) {
	const far, near = "/ip4/203.0.113.7/tcp/1", "/ip4/192.168.0.7/tcp/1"
	for mode, want := range map[swarm.Network][3]bool{
		swarm.Loopback: {false, false, false}, swarm.LAN: {true, false, true}, swarm.Public: {true, true, true},
	} {
		g := &gate{network: mode, named: map[netip.Addr]bool{}}
		got := [3]bool{g.InterceptAddrDial("", ma.StringCast(near)), g.InterceptAddrDial("", ma.StringCast(far))}
		_, err := g.name(t.Context(), []string{far})
		if got[2] = g.InterceptAddrDial("", ma.StringCast(far)); got != want || (err == nil) != want[2] {
			t.Errorf("%s: private, learned and named give %v, %v; want %v", mode, got, err, want)
		}
	}
}

func TestParseAddr(t *testing.T) {
	id := wire.NodeID{1}
	if c, err := ParseAddr(" /ip4/127.0.0.1/tcp/9/p2p/" + id.String() + "\n"); err != nil || c.ID != id || c.Addrs[0] != "/ip4/127.0.0.1/tcp/9" {
		t.Errorf("got %v, %v", c, err)
	}
	for _, bad := range []string{"", "127.0.0.1:9", "/ip4/127.0.0.1/tcp/9", "/ip4/127.0.0.1/tcp/9/p2p/x"} {
		if _, err := ParseAddr(bad); !errors.Is(err, fault.Usage) {
			t.Errorf("%q: got %v", bad, err)
		}
	}
}
