//go:build netns

package network

import (
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"testing"

	"github.com/pion/stun/v4"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/swarm/webrtc"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	frames "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/node/internal/home"
)

func TestMain(m *testing.M) {
	testproc.Isolate()
	m.Run()
}

// mockSTUN tells each client its own address, and counts them.
func mockSTUN(t *testing.T, asked *atomic.Int32) string {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	testgen.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for buf := make([]byte, 1500); ; {
			n, from, err := conn.ReadFromUDP(buf)
			if err != nil {
				return
			}
			if request := (&stun.Message{Raw: buf[:n]}); request.Decode() == nil {
				asked.Add(1)
				_, _ = conn.WriteToUDP(stun.MustBuild(request, stun.BindingSuccess, &stun.XORMappedAddress{IP: from.IP, Port: from.Port}).Raw, from)
			}
		}
	}()
	return "stun:" + conn.LocalAddr().String()
}

func TestOnlyThePublicModeUsesOutsideServers(t *testing.T) {
	for _, mode := range []swarm.Network{swarm.LAN, swarm.Public} {
		outside, err := relay.Listen(swarm.Loopback, 0)
		testgen.Check(t, err)
		defer outside.Close()
		var asked, connected atomic.Int32
		services := Services{STUN: []webrtc.ICEServer{{URL: mockSTUN(t, &asked)}}, Relays: outside.URLs()}
		listen := func(relays ...string) Presence {
			identity, err := home.Dir(t.TempDir()).Identity()
			testgen.Check(t, err)
			n, err := New(Config{
				Options:  Options{Mode: mode, Transports: []string{"webrtc"}, Discovery: Sources, Public: services, Policy: swarm.Policy{MaxConns: 8}},
				Identity: identity, Log: slog.New(slog.DiscardHandler),
				Handlers: map[string]swarm.Handler{frames.Protocol: func(_ swarm.Remote, ch swarm.Channel) error {
					connected.Add(1)
					_, _ = ch.Receive()
					return nil
				}},
			})
			testgen.Check(t, err)
			t.Cleanup(func() { testgen.Check(t, n.Close()) })
			p, err := n.Listen(Reach{Relays: relays})
			testgen.Check(t, err)
			return p
		}
		first := listen()
		if mode == swarm.Public {
			listen() // they have only the outside relay in common
		} else {
			listen(first.Relay)
		}
		testgen.Eventually(t, "a connection", func() error {
			if connected.Load() < 2 {
				return errors.New("there is none")
			}
			return nil
		})
		if public := mode == swarm.Public; (asked.Load() > 0) != public || (first.Contact.Relays[0] == services.Relays[0]) != public {
			t.Errorf("%s: %d STUN requests, and the relays %v", mode, asked.Load(), first.Contact.Relays)
		}
	}
}
