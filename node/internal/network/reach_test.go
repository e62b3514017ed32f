package network

import (
	"reflect"
	"strings"
	"testing"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/libp2p"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/wire"
)

// An address that has been read is read as the same from the form in which it is shown. Nothing is dialled.
func FuzzAddresses(f *testing.F) {
	for _, text := range []string{
		"Arbor = TLS://LocalHost:7777/", "tcp://:0", "hypercore=tcp://[::1]:1", "/ip4/127.0.0.1/udp/1/quic-v1/p2p/" + wire.NodeID{1}.String(),
		"TURN:user:pass@word@127.0.0.1:3478?transport=tcp", "stun:[::1]", "stun:[::1]x", "hppr=unix:///run/hppr", "hppr=http://127.0.0.1:80/path",
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, mode := range []swarm.Network{swarm.Loopback, swarm.LAN} {
			if a, err := parseStock(mode, "peer", text); err == nil {
				if again, err := parseStock(mode, "peer", a.Protocol+"="+a.String()); err != nil || again != a {
					t.Errorf("%v is read as %v, %v", a, again, err)
				}
			}
			if via, err := parseVia(mode, "peer", text); err == nil {
				if again, err := parseVia(mode, "peer", via.URL()); err != nil || again != via {
					t.Errorf("%v is read as %v, %v", via.URL(), again, err)
				}
			}
		}
		if c, err := libp2p.ParseAddr(text); err == nil {
			if again, err := libp2p.ParseAddr(c.Addrs[0] + "/p2p/" + c.ID.String()); err != nil || !reflect.DeepEqual(again, c) {
				t.Errorf("%v is read as %v, %v", c, again, err)
			}
		}
		if s, err := webrtc.ParseICEServer(text); err == nil && (s.Host() == "" || strings.Contains(s.URL, "@")) {
			t.Errorf("the server is %q", s.URL)
		}
	})
}
