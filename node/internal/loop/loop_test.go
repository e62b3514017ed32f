package loop

import (
	"sync"
	"testing"
	"time"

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
