package libp2p

import (
	"crypto/ed25519"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
)

func TestAHubRelaysOnlySoMuch(t *testing.T) {
	testgen.CapMemory(t, 192) // most is the clients'
	hub := testgen.Must(New(Config{Key: ed25519.NewKeyFromSeed(testgen.Bytes("hub", 32)), Network: swarm.Loopback, Hub: true}))
	t.Cleanup(func() { testgen.Check(t, hub.Close()) })
	var clients []host.Host
	for i := range 65 {
		h := testgen.Must(libp2p.New(libp2p.NoListenAddrs, libp2p.EnableRelay(), libp2p.DisableMetrics(), libp2p.Transport(tcp.NewTCPTransport)))
		t.Cleanup(func() { testgen.Check(t, h.Close()) })
		clients = append(clients, h)
		place, err := client.Reserve(t.Context(), h, peer.AddrInfo{ID: hub.host.ID(), Addrs: hub.host.Addrs()})
		if i < 64 && (err != nil || place.LimitDuration != 6*time.Hour || place.LimitData != 4<<30) || i == 64 && !says(err, "RESERVATION_REFUSED") {
			t.Fatalf("place %d is %+v, %v", i, place, err)
		}
	}
	target := peer.AddrInfo{ID: clients[0].ID(), Addrs: []ma.Multiaddr{ma.StringCast("/p2p/" + hub.host.ID().String() + "/p2p-circuit")}}
	for i, h := range clients[1:34] {
		if err := h.Connect(t.Context(), target); i < 32 && err != nil || i == 32 && !says(err, "RESOURCE_LIMIT_EXCEEDED") {
			t.Fatalf("circuit %d: %v", i, err)
		}
	}
}

func says(err error, text string) bool { return err != nil && strings.Contains(err.Error(), text) }
