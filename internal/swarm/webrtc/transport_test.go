package webrtc

import (
	"crypto/ed25519"
	"log/slog"
	"net/netip"
	"strings"
	"testing"

	"github.com/pion/ice/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/internal/conformance"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
)

func TestConformance(t *testing.T) {
	conformance.Run(t, func(t *testing.T, key ed25519.PrivateKey) swarm.Transport {
		server, err := relay.Listen(swarm.Loopback, 0)
		testgen.Check(t, err)
		t.Cleanup(func() { testgen.Check(t, server.Close()) })
		nostrKey, err := nostr.SecretKeyFromBytes(key.Seed())
		testgen.Check(t, err)
		transport := New(Config{Key: key, NostrKey: nostrKey, Network: swarm.Loopback, Relays: server.URLs(), Log: slog.New(slog.DiscardHandler)})
		transport.Join(server.URLs()[0])
		return transport
	})
}

func TestProofHoldsForOneConnectionAndDirection(t *testing.T) {
	key := ed25519.NewKeyFromSeed(testgen.Bytes("key", 32))
	a, b, middle := testgen.Bytes("a", 32), testgen.Bytes("b", 32), testgen.Bytes("m", 32)
	proof := makeProof(key, a, b).AppendTo(nil)
	if id, err := checkProof(proof, b, a); err != nil || id != wire.NodeID(key[32:]) {
		t.Errorf("got %s, %v", id, err)
	}
	for name, c := range map[string][3][]byte{
		"reflected": {proof, a, b}, "relayed": {proof, b, middle}, "replayed": {proof, middle, a}, "short": {proof[:9], b, a},
	} {
		if _, err := checkProof(c[0], c[1], c[2]); err == nil {
			t.Errorf("accepted a proof that was %s", name)
		}
	}
}

func TestCandidatesAreHeldToTheNetworkMode(t *testing.T) {
	offer := func(hosts ...string) string {
		sdp := "v=0\r\n"
		for _, host := range hosts {
			sdp += "a=candidate:1 1 udp 1 " + host + " 9 typ host\r\n"
		}
		return sdp
	}
	all := offer("127.0.0.1", "10.0.0.1", "x.local", "203.0.113.1", "203.0.113.2", "169.254.169.254", "example.com")
	for _, c := range []struct {
		mode        swarm.Network
		relay, want string
	}{
		{swarm.Loopback, "127.0.0.1", offer("127.0.0.1")},
		{swarm.LAN, "10.0.0.9", offer("127.0.0.1", "10.0.0.1", "x.local")},
		{swarm.LAN, "203.0.113.1", offer("x.local", "203.0.113.1")},
		{swarm.Public, "10.0.0.9", offer("127.0.0.1", "10.0.0.1", "x.local", "203.0.113.1", "203.0.113.2")},
		{swarm.Public, "203.0.113.1", offer("x.local", "203.0.113.1", "203.0.113.2")},
	} {
		if got := keepCandidates(all, func(line string) bool {
			return allowsCandidate(c.mode, netip.MustParseAddr(c.relay), swarm.ScopeOf(netip.MustParseAddr(c.relay)), line)
		}); got != c.want {
			t.Errorf("%s, by way of %s, kept %q", c.mode, c.relay, got)
		}
	}
}

func FuzzWhatAPeerSaysOfItself(f *testing.F) {
	f.Add("v=0\r\na=candidate:1 1 udp 1 10.0.0.1 9 typ host\na=candidate:2 1 udp 1 203.0.113.1 9 typ srflx raddr 0.0.0.0 rport 0\r")
	f.Add(string(makeProof(ed25519.NewKeyFromSeed(make([]byte, 32)), []byte("a"), []byte("b")).AppendTo(nil)))
	f.Fuzz(func(t *testing.T, text string) {
		kept := keepCandidates(text, func(line string) bool { return allowsCandidate(swarm.Public, netip.Addr{}, swarm.Global, line) })
		for line := range strings.Lines(kept) {
			if c, err := ice.UnmarshalCandidate(strings.TrimSuffix(strings.TrimPrefix(line, "a="), "\r\n")); strings.HasPrefix(line, "a=candidate") {
				if err != nil {
					t.Fatalf("it keeps %q: %v", line, err)
				} else if ip, _ := netip.ParseAddr(c.Address()); swarm.ScopeOf(ip) != swarm.Global {
					t.Errorf("it believes %q of a stranger", line)
				}
			}
		}
		if id, err := checkProof([]byte(text), []byte("ours"), []byte("theirs")); err == nil {
			t.Errorf("it proves %s", id)
		}
	})
}
