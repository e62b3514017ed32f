package loop

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire"
)

// flood sends to each new peer with no regard for Sent.
type flood struct{}

func (flood) Step(_ time.Time, event replication.Event) (effects []replication.Effect) {
	if opened, ok := event.(replication.Opened); ok {
		for range 2 * maxQueuedBytes / messageCost {
			effects = append(effects, replication.Send{Peer: opened.Peer, Message: wire.Message{Head: []byte("x")}})
		}
	}
	return effects
}

// deaf is a channel whose other side neither reads nor writes.
type deaf struct {
	swarm.Channel
	closed chan struct{}
	once   sync.Once
}

func (*deaf) Stream() bool                     { return true }
func (d *deaf) Send([]wire.Message) error      { <-d.closed; return swarm.ErrClosed }
func (d *deaf) Receive() (*wire.Buffer, error) { <-d.closed; return nil, swarm.ErrClosed }
func (d *deaf) Close() error                   { d.once.Do(func() { close(d.closed) }); return nil }

func TestAPeerThatDoesNotReadIsDisconnectedButNotShunned(t *testing.T) {
	testgen.CapMemory(t, 64)
	pool := NewPool()
	defer pool.Close()
	l := New(flood{}, pool, NewTraffic())
	defer l.Close()
	if err := l.Serve(swarm.Remote{Name: "deaf"}, &deaf{closed: make(chan struct{})}); err != nil {
		t.Errorf("got %v", err)
	}
	if remote, _ := l.Remote(1); remote.Name != "deaf" || len(l.peers) != 0 {
		t.Errorf("got %v, and %d peers", remote, len(l.peers))
	}
}

// opening is an engine that meets each new peer with one effect.
type opening func(replication.PeerID) replication.Effect

func (o opening) Step(_ time.Time, event replication.Event) []replication.Effect {
	if opened, ok := event.(replication.Opened); ok {
		return []replication.Effect{o(opened.Peer)}
	}
	return nil
}

func TestAStalledPeerHasAMinuteForEachQuarterMiB(t *testing.T) {
	testgen.CapMemory(t, 16)
	for size, want := range map[int]time.Duration{1: time.Minute, 2 << 20: 8 * time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			l, began := New(opening(func(p replication.PeerID) replication.Effect {
				return replication.Send{Peer: p, Message: wire.Message{Body: make([]byte, size)}}
			}), nil, NewTraffic()), time.Now()
			defer l.Close()
			if err := l.Serve(swarm.Remote{}, &deaf{closed: make(chan struct{})}); err != nil || time.Since(began) != want {
				t.Errorf("with %d bytes it ends after %v with %v", size, time.Since(began), err)
			}
		})
	}
}

// If a Serve goes on, the test ends in a deadlock.
func TestHangingUpEndsAThrottledPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := New(opening(func(p replication.PeerID) replication.Effect { return replication.Throttle{Peer: p, On: true} }), nil, NewTraffic())
		defer l.Close()
		time.AfterFunc(time.Second, l.HangUp)
		for range 2 {
			testgen.Check(t, l.Serve(swarm.Remote{}, &deaf{closed: make(chan struct{})}))
		}
	})
}
