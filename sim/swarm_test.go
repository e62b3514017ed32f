package sim

import (
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
)

// These test the engine, in the small networks where most transfers happen.

const lanRate = 50 << 20

// lan returns nodes on fast links, with the given connections open.
func lan(count int, edges ...[2]int) (nodes []*Node) {
	w := New(Config{Latency: latency(500 * time.Microsecond), Jitter: 200 * time.Microsecond})
	for range count {
		nodes = append(nodes, w.Add(NodeConfig{Uplink: lanRate, Downlink: lanRate}))
	}
	for _, e := range edges {
		nodes[e[0]].Dial(nodes[e[1]])
		w.Run(time.Second)
	}
	return nodes
}

func TestSmallNetworksMoveDataAtNearlyTheirRate(t *testing.T) {
	for name, c := range map[string]struct {
		nodes   int
		edges   [][2]int // node 0 holds the content
		getters []int
		copies  float64 // of the content that may be sent in all
		times   float64 // that one copy takes, which the last getter may need
	}{
		"beside a bystander":        {3, [][2]int{{1, 2}, {2, 0}, {1, 0}}, []int{1}, 1.4, 1.4},
		"through a middle":          {3, [][2]int{{1, 2}, {2, 0}}, []int{1}, 2.05, 1.4},
		"through a busy middle":     {6, [][2]int{{1, 3}, {2, 4}, {2, 5}, {1, 2}, {2, 0}}, []int{1}, 2.05, 1.6},
		"two behind a middle":       {4, [][2]int{{1, 2}, {3, 2}, {2, 0}}, []int{1, 3}, 3.05, 2.5},
		"two that are apart":        {3, [][2]int{{1, 0}, {2, 0}}, []int{1, 2}, 2.05, 2.3},
		"two with only bystanders":  {5, [][2]int{{1, 0}, {2, 0}, {1, 3}, {2, 4}}, []int{1, 2}, 2.05, 3},
		"three that see each other": {4, [][2]int{{1, 0}, {2, 0}, {3, 0}, {1, 2}, {2, 3}, {3, 1}}, []int{1, 2, 3}, 3.3, 2.5},
	} {
		for _, files := range []int{1, 2000} {
			if testing.Short() && files > 1 {
				break
			}
			n, size := lan(c.nodes, c.edges...), 64<<20
			w := n[0].world
			item := w.NewItem(files, int64(size/files))
			n[0].Pin(item)
			for _, i := range c.getters {
				n[i].Fetch(item, FetchOptions{})
			}
			testgen.Check(t, w.Settle())
			var took time.Duration
			for _, f := range w.Fetches() {
				took = max(took, f.End-f.Began)
			}
			copies, times := float64(w.Stats().Blocks.Bytes)/float64(item.Size()), took.Seconds()*lanRate/float64(size)
			if copies > c.copies || times > c.times {
				t.Errorf("%s, %d files: %.2f copies were sent, in %.2f times as long as one takes", name, files, copies, times)
			}
		}
	}
}

func TestSeveralHoldersAddUp(t *testing.T) {
	w := New(Config{})
	getter, item := w.Add(NodeConfig{}), w.NewItem(1, 48<<20)
	for range 3 {
		holder := w.Add(NodeConfig{Uplink: 2 << 20})
		holder.Pin(item)
		getter.Dial(holder)
	}
	f := getter.Fetch(item, FetchOptions{})
	if testgen.Check(t, w.Settle()); f.End > 11*time.Second {
		t.Errorf("it took %s", f.End)
	}
}
