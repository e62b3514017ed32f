// Package conformance is the test suite that every transport passes.
package conformance

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

// Factory starts the transport of the node with this key. The suite closes it.
type Factory func(t *testing.T, key ed25519.PrivateKey) swarm.Transport

// Run tests a transport, and then checks that no goroutine or descriptor is left.
func Run(t *testing.T, factory Factory) {
	s := suite{factory, new(atomic.Int64)}
	t.Run("proves ids", s.provesIDs) // first, so that what the runtime opens once is open
	goroutines, files := goleak.IgnoreCurrent(), openFiles(t)
	t.Run("carries messages", s.carriesMessages)
	t.Run("keeps channels apart", s.keepsChannelsApart)
	t.Run("refuses an impostor", s.refusesImpostor)
	t.Run("refuses an oversized message", s.refusesOversized)
	t.Run("pushes back", s.pushesBack)
	t.Run("closes", s.closes)
	t.Run("survives churn", s.survivesChurn)
	testgen.Eventually(t, "goroutines and descriptors to be released", func() error {
		if now := openFiles(t); now > files {
			return fmt.Errorf("%d descriptors are open, up from %d", now, files)
		}
		return goleak.Find(goroutines)
	})
}

func openFiles(t *testing.T) int {
	if runtime.GOOS != "linux" {
		return 0
	}
	entries, err := os.ReadDir("/proc/self/fd")
	testgen.Check(t, err)
	return len(entries)
}

type suite struct {
	factory Factory
	serial  *atomic.Int64
}

func (s suite) start(t *testing.T) swarm.Transport {
	transport := s.factory(t, ed25519.NewKeyFromSeed(testgen.Bytes(fmt.Sprint(s.serial.Add(1)), ed25519.SeedSize)))
	t.Cleanup(func() { testgen.Check(t, transport.Close()) })
	return transport
}

// pair is a connection and one channel on it, from both ends.
type pair struct {
	conns    [2]swarm.Conn // the initiator's first
	channels [2]swarm.Channel
}

func connect(t *testing.T, a, b swarm.Transport) (p pair) {
	ctx, cancel := context.WithTimeout(t.Context(), testgen.Patience)
	defer cancel()
	testgen.Check(t, a.Dial(ctx, b.Contact()))
	var err error
	p.conns[0], err = a.Accept()
	testgen.Check(t, err)
	if p.conns[0].Initiator() {
		p.channels[0] = open(t, p.conns[0], "hashtree")
	}
	p.conns[1], err = b.Accept()
	testgen.Check(t, err)
	if got := [2]wire.NodeID{p.conns[0].Remote().ID, p.conns[1].Remote().ID}; got != [2]wire.NodeID{b.Contact().ID, a.Contact().ID} {
		t.Fatalf("the ends see %v", got)
	}
	if p.conns[0].Initiator() == p.conns[1].Initiator() {
		t.Fatal("want exactly one initiator")
	}
	if p.channels[0] == nil {
		p.conns[0], p.conns[1] = p.conns[1], p.conns[0]
		p.channels[0] = open(t, p.conns[0], "hashtree")
	}
	p.channels[1] = accept(t, p.conns[1], "hashtree")
	return p
}

// open starts a channel and sends its name, which accept reads.
func open(t *testing.T, c swarm.Conn, protocol string) swarm.Channel {
	ch, err := c.Open(t.Context(), protocol)
	testgen.Check(t, err)
	sent := make(chan error, 1)
	go func() { sent <- ch.Send([]wire.Message{{Body: []byte(protocol)}}) }()
	return &opened{ch, sent}
}

// opened holds back sends until the first has returned.
type opened struct {
	swarm.Channel
	first chan error
}

func (o *opened) Send(batch []wire.Message) error {
	if o.first != nil {
		if err := <-o.first; err != nil {
			return err
		}
		o.first = nil
	}
	return o.Channel.Send(batch)
}

func accept(t *testing.T, c swarm.Conn, protocol string) swarm.Channel {
	ch, err := c.Accept()
	testgen.Check(t, err)
	if got := receive(t, ch); ch.Protocol() != protocol || string(got) != protocol {
		t.Fatalf("got %q on channel %q, want %q", got, ch.Protocol(), protocol)
	}
	return ch
}

func receive(t *testing.T, ch swarm.Channel) []byte {
	msg, err := ch.Receive()
	testgen.Check(t, err)
	defer msg.Release()
	return bytes.Clone(msg.B)
}

func (s suite) provesIDs(t *testing.T) {
	a := s.start(t)
	if remote := connect(t, a, s.start(t)).conns[0].Remote(); !remote.Native() || remote.Name != remote.ID.String() || remote.Transport != a.Name() {
		t.Errorf("got %+v", remote)
	}
}

func (s suite) carriesMessages(t *testing.T) {
	p := connect(t, s.start(t), s.start(t))
	var batch []wire.Message
	want := map[int][]byte{}
	for _, size := range []int{0, 1, 1200, 32 << 10, 256<<10 + 50, swarm.MaxMessageSize} {
		data := testgen.Bytes("message", size)
		batch, want[size] = append(batch, wire.Message{Head: data[:size/3], Body: data[size/3 : size/2], Tail: data[size/2:]}), data
	}
	for from, ch := range p.channels {
		sent := make(chan error, 1)
		go func() { sent <- ch.Send(batch) }()
		seen := map[int]bool{}
		for _, m := range batch {
			got := receive(t, p.channels[1-from])
			if seen[len(got)] || !bytes.Equal(got, want[len(got)]) || ch.Stream() && len(got) != m.Len() {
				t.Fatalf("a message of %d bytes is wrong, repeated or out of order", len(got))
			}
			seen[len(got)] = true
		}
		testgen.Check(t, <-sent)
	}
}

func (s suite) keepsChannelsApart(t *testing.T) {
	p := connect(t, s.start(t), s.start(t))
	second := open(t, p.conns[1], "second")
	far := accept(t, p.conns[0], "second")
	testgen.Check(t, second.Close())
	if _, err := far.Receive(); err == nil {
		t.Error("a closed channel gave a message")
	}
	go func() { _ = p.channels[0].Send([]wire.Message{{Body: []byte("still here")}}) }()
	if got := receive(t, p.channels[1]); string(got) != "still here" {
		t.Errorf("got %q", got)
	}
}

func (s suite) refusesImpostor(t *testing.T) {
	a, contact := s.start(t), s.start(t).Contact()
	contact.ID = wire.NodeID(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))[ed25519.SeedSize:])
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	if a.Dial(ctx, contact) == nil {
		t.Error("dialled a node under another's id")
	}
}

func (s suite) refusesOversized(t *testing.T) {
	p := connect(t, s.start(t), s.start(t))
	go func() {
		// Either end may be the one to refuse.
		if p.channels[0].Send([]wire.Message{{Body: make([]byte, swarm.MaxMessageSize+1)}}) != nil {
			_ = p.channels[0].Close()
		}
	}()
	if msg, err := p.channels[1].Receive(); err == nil {
		t.Errorf("received %d bytes", len(msg.B))
	}
}

func (s suite) pushesBack(t *testing.T) {
	const limit = 48 << 20
	p := connect(t, s.start(t), s.start(t))
	var total atomic.Int64
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		batch := []wire.Message{{Body: make([]byte, 32<<10)}}
		for total.Load() < limit && p.channels[0].Send(batch) == nil {
			total.Add(int64(batch[0].Len()))
		}
	}()
	// A slow machine may take a pause for the end, which can only let the test pass early.
	for last := int64(-1); total.Load() != last; time.Sleep(300 * time.Millisecond) {
		last = total.Load()
	}
	if total.Load() >= limit {
		t.Errorf("sent %d bytes that nobody read", limit)
	}
	_ = p.channels[0].Close()
	<-stopped
}

func (s suite) closes(t *testing.T) {
	a, b := s.start(t), s.start(t)
	p := connect(t, a, b)
	testgen.Check(t, p.conns[0].Close())
	for i := range p.conns {
		if _, err := p.channels[i].Receive(); err == nil {
			t.Errorf("end %d received on a closed connection", i)
		}
		if _, err := p.conns[i].Accept(); err == nil {
			t.Errorf("end %d accepted on a closed connection", i)
		}
	}
	testgen.Check(t, a.Close())
	if _, err := a.Accept(); !errors.Is(err, swarm.ErrClosed) {
		t.Errorf("a closed transport's Accept gave %v", err)
	}
}

// survivesChurn leaves connections in every state for the leak check to find.
func (s suite) survivesChurn(t *testing.T) {
	b := s.start(t)
	go func() {
		for err := error(nil); err == nil; {
			_, err = b.Accept()
		}
	}()
	for i := range 20 {
		a := s.start(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Duration(i)*2*time.Millisecond)
		_ = a.Dial(ctx, b.Contact()) // cut off at a different point each time
		cancel()
		testgen.Check(t, a.Close())
	}
	ctx, cancel := context.WithTimeout(t.Context(), testgen.Patience)
	defer cancel()
	testgen.Check(t, s.start(t).Dial(ctx, b.Contact()))
}
