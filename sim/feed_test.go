package sim

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	tree "github.com/peer/peer/merkle/hypercore"
)

func expectDone(t *testing.T, w *World, fetches ...*Fetch) {
	t.Helper()
	for _, f := range fetches {
		if w.RunUntil(f.Finished, 10*time.Minute); f.Outcome != Done {
			t.Fatalf("node %d has outcome %d; %v", f.Node.index, f.Outcome, w.Err())
		}
	}
}

func TestAFeedIsFollowedDownALineThroughItsWritersCrash(t *testing.T) {
	w := New(Config{Jitter: 30 * time.Millisecond, Loss: 0.01})
	n := line(w, NodeConfig{}, NodeConfig{DiskDelay: 50 * time.Millisecond}, NodeConfig{})
	item := n[0].NewFeed(300, 700)
	near, far := n[1].Fetch(item, FetchOptions{Timeout: time.Hour}), n[2].Fetch(item, FetchOptions{Timeout: time.Hour})
	item.Append(100)
	w.Run(10 * time.Second)
	if held := n[2].copyOf(item).Copy().Held.Count(); held != 100 || far.Finished() {
		t.Fatalf("the far node holds %d", held)
	}
	n[0].Crash()
	item.Append(199)
	w.Run(time.Second)
	n[0].Start()
	w.Run(2 * time.Minute)
	item.Append(1)
	if expectDone(t, w, near, far); far.Took() > time.Second {
		t.Errorf("the last block took %s", far.Took())
	}
	testgen.Check(t, w.Settle())
}

func TestSparseCopiesAddUpWithoutTheWriter(t *testing.T) {
	w := New(Config{})
	writer, reader := w.Add(NodeConfig{}), w.Add(NodeConfig{})
	item := writer.NewFeed(1000, 20<<10)
	var parts []*Node
	for _, blocks := range []tree.Range{{End: 333}, {Start: 333, End: 700}, {Start: 700, End: 1000}} { // each knows another length
		parts = append(parts, w.Add(NodeConfig{Uplink: 1 << 20}))
		part := parts[len(parts)-1]
		part.Dial(writer)
		item.Append(int(blocks.Len()))
		if expectDone(t, w, part.Fetch(item, FetchOptions{Blocks: blocks})); !slices.Equal(part.copyOf(item).Copy().Held.Within(tree.Range{End: blocks.Start}), nil) {
			t.Errorf("it holds %v", part.copyOf(item).Copy().Held)
		}
	}
	writer.Stop()
	for _, part := range parts {
		reader.Dial(part)
	}
	f := reader.Fetch(item, FetchOptions{})
	if expectDone(t, w, f); f.Took() > 10*time.Second { // one alone would take twenty
		t.Errorf("it took %s", f.Took())
	}
	testgen.Check(t, w.Settle())
}

func TestEqualBlocksAreSentOnce(t *testing.T) {
	w := New(Config{})
	n := line(w, NodeConfig{}, NodeConfig{})
	item, distinct := n[0].NewFeed(400, 10<<10), map[string]bool{}
	item.Append(400)
	expectDone(t, w, n[1].Fetch(item, FetchOptions{}))
	var want uint64
	for _, value := range item.feed.values {
		if !distinct[string(value)] {
			distinct[string(value)], want = true, want+uint64(len(value))
		}
	}
	if n[0].Uploaded() != want || want > item.Size()*95/100 {
		t.Errorf("the writer sent %d bytes of %d; want %d", n[0].Uploaded(), item.Size(), want)
	}
}

func TestOneBadSourceDoesNotHoldAFeedUp(t *testing.T) {
	for _, behaviour := range []Behaviour{Corrupting, Withholding, Slow, FreeRiding} {
		w := New(Config{})
		n := line(w, NodeConfig{Uplink: 1 << 20}, NodeConfig{Behaviour: behaviour})
		item, reader := n[0].NewFeed(200, 20<<10), w.Add(NodeConfig{})
		item.Append(200)
		expectDone(t, w, n[1].Fetch(item, FetchOptions{}))
		reader.Dial(n[1])
		f := reader.Fetch(item, FetchOptions{})
		w.Run(time.Second)
		reader.Dial(n[0])
		if expectDone(t, w, f); f.Took() > 12*time.Second || (w.Stats().Bans > 0) != (behaviour == Corrupting) {
			t.Errorf("behaviour %d: it took %s, with %d bans", behaviour, f.Took(), w.Stats().Bans)
		}
		testgen.Check(t, w.Settle())
	}
}

func TestEachCheckerCatchesItsBugInAFeed(t *testing.T) {
	run := func(b bug, after func(*Node, *Item)) error {
		w := New(Config{})
		w.plant = func(n *Node, e replication.Engine) replication.Engine {
			if _, feeds := e.(*hypercore.Engine); n.index != 1 || !feeds || b == nil {
				return e
			}
			return buggy{e, n, b}
		}
		n := line(w, NodeConfig{}, NodeConfig{})
		item := n[0].NewFeed(10, 100)
		item.Append(5)
		n[1].Fetch(item, FetchOptions{})
		w.Run(time.Second)
		after(n[0], item)
		item.Append(5)
		w.Run(time.Minute)
		return w.Settle()
	}
	nothing := func(*Node, *Item) {}
	testgen.Check(t, run(nil, nothing))
	forget := func(writer *Node, _ *Item) { // its append was never synced
		writer.Crash()
		writer.store = store.NewMemory(nil)
		writer.Start()
	}
	for _, c := range []struct {
		checker Checker
		words   string
		err     error
	}{
		{Pinned, "has lost block", run(nil, forget)},
		{Verified, "wrong bytes", run(nil, func(writer *Node, item *Item) { _ = writer.copyOf(item).Append([]byte("other")) })},
		{Live, "has blocks of item", run(func(_ *Node, _ replication.Event, effects []replication.Effect) []replication.Effect {
			return slices.DeleteFunc(effects, func(e replication.Effect) bool {
				_, sends := e.(replication.Send)
				return sends
			})
		}, nothing)},
	} {
		if v, ok := errors.AsType[*Violation](c.err); !ok || v.Checker != c.checker || !strings.Contains(v.Detail, c.words) {
			t.Errorf("got %v; want %q with %q", c.err, c.checker, c.words)
		}
	}
}
