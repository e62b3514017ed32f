package swarm_test

import (
	"log/slog"
	"testing"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/mem"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

func TestAConnectionHasOnlySoManySessions(t *testing.T) {
	testgen.CapMemory(t, 32)
	var net mem.Network
	wait := func(_ swarm.Remote, ch swarm.Channel) error {
		_, err := ch.Receive()
		return err
	}
	server := swarm.New(wire.NodeID{2}, []string{mem.Name}, map[string]swarm.Handler{"test": wait}, slog.New(slog.DiscardHandler))
	server.Offer("greeter", func(r swarm.Remote, ch swarm.Channel) {
		if ch.Send([]wire.Message{{Body: []byte("hello")}}) == nil {
			_ = wait(r, ch)
		}
	})
	server.Add(net.Join(wire.NodeID{2}))
	t.Cleanup(func() { testgen.Check(t, server.Close()) })
	client := join(t, &net, 1)
	testgen.Check(t, client.Dial(t.Context(), server.Contact(nil), nil))
	open := func() (swarm.Channel, error) {
		ch, err := client.Open(t.Context(), wire.NodeID{2}, "greeter")
		if err == nil {
			_, err = ch.Receive()
		}
		return ch, err
	}
	first := testgen.Must(open())
	for i := 2; i <= 1000; i++ {
		if _, err := open(); (err == nil) != (i <= 32) {
			t.Fatalf("session %d: %v", i, err)
		}
	}
	testgen.Check(t, first.Close())
	testgen.Eventually(t, "its place to be free", func() error {
		_, err := open()
		return err
	})
}
