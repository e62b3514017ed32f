package sim

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/hashstore"
	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
	tree "github.com/peer/peer/merkle/hashtree"
)

// bug rewrites what a real engine does.
type bug func(n *Node, event replication.Event, effects []replication.Effect) []replication.Effect

type buggy struct {
	replication.Engine
	node *Node
	bug  bug
}

func (b buggy) Step(now time.Time, event replication.Event) []replication.Effect {
	return b.bug(b.node, event, slices.Clone(b.Engine.Step(now, event)))
}

// sending returns the bug that sends what change makes of each frame of type F.
func sending[F frames.Frame](change func(F) []frames.Frame) bug {
	return func(_ *Node, _ replication.Event, effects []replication.Effect) (out []replication.Effect) {
		for _, effect := range effects {
			send, _ := effect.(replication.Send)
			frame, _ := frames.Decode(send.Message.AppendTo(nil))
			f, ok := frame.(F)
			if !ok {
				out = append(out, effect)
				continue
			}
			for _, changed := range change(f) {
				out = append(out, replication.Send{Peer: send.Peer, Message: changed.Encode()})
			}
		}
		return out
	}
}

// plant has the middle one of three nodes forward a file, and then a request that nobody can answer.
func plant(b bug) error {
	w := New(Config{})
	w.plant = func(n *Node, e replication.Engine) replication.Engine {
		if n.index != 1 || b == nil {
			return e
		}
		return buggy{e, n, b}
	}
	n, item := line(w, NodeConfig{}, NodeConfig{Uplink: 10 << 20}, NodeConfig{}), w.NewItem(1, 1<<20)
	n[0].Pin(item)
	n[1].Pin(w.NewItem(1, 100))
	n[2].Fetch(item, FetchOptions{})
	w.checks.own(n[2], tree.Hash{1, 2, 3}) // and one that has come some way already
	n[2].proc.ends[0].send(frames.Request{Hash: tree.Hash{1, 2, 3}, HTL: 5, Locate: true}.Encode(), nil)
	n[2].Fetch(w.NewItem(1, 100), FetchOptions{})
	w.Run(time.Minute)
	n[1].Crash()
	n[1].Start()
	w.Run(time.Minute)
	return w.Settle()
}

func TestEachCheckerCatchesItsBug(t *testing.T) {
	if err := plant(nil); err != nil {
		t.Fatalf("with no bug: %v", err)
	}
	for _, c := range []struct {
		checker Checker
		words   string
		bug     bug
	}{
		{Verified, "sent wrong bytes", sending(func(f frames.Response) []frames.Frame {
			f.Data[0] ^= 1
			return []frames.Frame{f}
		})},
		{Verified, "stored wrong bytes", func(n *Node, event replication.Event, effects []replication.Effect) []replication.Effect {
			if _, ok := event.(replication.Received); ok { // it keeps a message without checking it
				_ = watchedStore{hashstore.Blocks{Store: n.store}, n.proc}.Put(n.world.items[0].blocks[0].hash, hashtree.Block{Data: wire.Wrap([]byte("x"))})
			}
			return effects
		}},
		{Verified, "dropped the honest node", func(_ *Node, event replication.Event, effects []replication.Effect) []replication.Effect {
			if received, ok := event.(replication.Received); ok {
				effects = append(effects, replication.Drop{Peer: received.Peer})
			}
			return effects
		}},
		{Pinned, "has lost block", func(n *Node, event replication.Event, effects []replication.Effect) []replication.Effect {
			if _, ok := event.(replication.Received); ok { // its pin was never synced
				n.store = store.NewMemory(nil)
				for _, b := range n.pins[0].blocks {
					_ = n.store.Put(store.HashtreeKey(b.hash), b.data, true)
				}
			}
			return effects
		}},
		{Bounded, "has queued", sending(func(f frames.Response) []frames.Frame { return slices.Repeat([]frames.Frame{f}, 20) })},
		{Bounded, "it holds", func(n *Node, event replication.Event, effects []replication.Effect) []replication.Effect {
			if _, ok := event.(replication.Opened); ok { // wants that nothing ever ends
				for i := range 5000 {
					n.proc.trees.post(hashtree.Want{Hash: tree.Hash{byte(i), byte(i >> 8)}})
				}
			}
			return sending(func(frames.Request) []frames.Frame { return nil })(n, event, effects)
		}},
		{Hops, "more than it was given", sending(func(f frames.Request) []frames.Frame {
			f.HTL = frames.MaxHTL
			return []frames.Frame{f}
		})},
		{Quiet, "still searching", func(n *Node, event replication.Event, effects []replication.Effect) []replication.Effect {
			if received, ok := event.(replication.Received); ok && n.world.Now() > 20*time.Second { // it asks again after every miss
				effects = append(effects, replication.Send{Peer: received.Peer, Message: frames.Request{Hash: n.world.items[2].blocks[0].hash}.Encode()})
			}
			if opened, ok := event.(replication.Opened); ok && n.world.Now() > 20*time.Second {
				effects = append(effects, replication.Send{Peer: opened.Peer, Message: frames.Request{Hash: n.world.items[2].blocks[0].hash}.Encode()})
			}
			return effects
		}},
		{Live, "within reach", sending(func(frames.Request) []frames.Frame { return nil })},
	} {
		err := plant(c.bug)
		if v, ok := errors.AsType[*Violation](err); !ok || v.Checker != c.checker || !strings.Contains(v.Detail, c.words) {
			t.Errorf("got %v; want %q with %q", err, c.checker, c.words)
		}
	}
}
