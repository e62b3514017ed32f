package tcp

import (
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]error{
		"tcp://127.0.0.1:9": nil, "TCP://[::1]:9/": nil, "tcp://:0": nil, "tcp://localhost:9": nil,
		"127.0.0.1:9": fault.Usage, "tcp://127.0.0.1": fault.Usage, "tcp://127.0.0.1:70000": fault.Usage, "udp://127.0.0.1:9": fault.Usage,
		"tcp://0.0.0.0:9": fault.Refused, "tcp://192.0.2.1:9": fault.Refused,
	} {
		if _, err := ParseAddress(swarm.Loopback, "p", text); !errors.Is(err, want) {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestAConnectionIsOneChannelAndIsMadeOnce(t *testing.T) {
	address := func(text string) Address {
		a, err := ParseAddress(swarm.Loopback, "p", text)
		testgen.Check(t, err)
		return a
	}
	channel := func(tr *Transport) swarm.Channel {
		c, err := tr.Accept()
		testgen.Check(t, err)
		if _, err := c.Open(t.Context(), "another"); err == nil {
			t.Error("it speaks another protocol")
		}
		ch, err := c.Open(t.Context(), "p")
		testgen.Check(t, err)
		return ch
	}
	server, client := New(swarm.Loopback), New(swarm.Loopback)
	testgen.Check(t, errors.Join(server.Listen(address("tcp://:0")), server.Listen(address("tcp://:0"))))
	urls := server.Listeners()["p"]
	testgen.Check(t, errors.Join(client.Connect(t.Context(), address(urls[0])), client.Connect(t.Context(), address(urls[0]))))
	if len(urls) != 1 || len(client.conns) != 1 || client.Listen(address(urls[0])) == nil {
		t.Errorf("it listens on %v, and has %d connections", urls, len(client.conns))
	}
	from, to := channel(client), channel(server)
	testgen.Check(t, from.Send([]wire.Message{{Head: []byte("a"), Body: []byte("b")}, {Tail: []byte("c")}}))
	testgen.Check(t, client.Close())
	var got []byte
	for part, err := to.Receive(); err == nil; part, err = to.Receive() {
		got = append(got, part.B...)
	}
	if testgen.Check(t, server.Close()); string(got) != "abc" {
		t.Errorf("got %q", got)
	}
}
