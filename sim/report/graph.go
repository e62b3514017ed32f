package report

import (
	"slices"

	"github.com/peer/peer/sim"
)

// graph is the data that graph.js draws, which describes the fields. Times are in milliseconds.
type graph struct {
	End       int64      `json:"end"`
	Regions   []string   `json:"regions"`
	Nodes     [][2]int   `json:"nodes"`
	Edges     [][5]int64 `json:"edges"`
	States    [][3]int64 `json:"states"`
	Holdings  [][4]int64 `json:"holdings"`
	Transfers [][4]int64 `json:"transfers"`
	Fetches   [][4]int64 `json:"fetches"`
}

func flag(b bool) int64 {
	if b {
		return 1
	}
	return 0
}

func rows[T, R any](all []T, row func(T) R) []R {
	out := make([]R, len(all))
	for i, each := range all {
		out[i] = row(each)
	}
	return out
}

func newGraph(w *sim.World) *graph {
	h, g := w.History(), &graph{End: w.Now().Milliseconds()}
	g.Nodes = rows(w.Nodes(), func(n *sim.Node) [2]int {
		region := string(n.Config().Region)
		if !slices.Contains(g.Regions, region) {
			g.Regions = append(g.Regions, region)
		}
		return [2]int{slices.Index(g.Regions, region), int(flag(n.Config().Behaviour != sim.Honest))}
	})
	g.Edges = rows(h.Edges, func(e sim.Edge) [5]int64 {
		if e.Closed < 0 {
			e.Closed = 2 * w.Now()
		}
		return [5]int64{e.Opened.Milliseconds(), e.Closed.Milliseconds(), int64(e.A), int64(e.B), flag(e.Relayed)}
	})
	g.States = rows(h.States, func(s sim.State) [3]int64 { return [3]int64{s.At.Milliseconds(), int64(s.Node), flag(s.Online)} })
	g.Holdings = rows(h.Holdings, func(s sim.Holding) [4]int64 {
		return [4]int64{s.At.Milliseconds(), int64(s.Node), int64(s.Item), int64(1000 * s.Share)}
	})
	g.Transfers = rows(h.Transfers, func(t sim.Transfer) [4]int64 {
		return [4]int64{t.At.Milliseconds(), int64(t.From), int64(t.To), int64(t.Item)}
	})
	g.Fetches = rows(w.Fetches(), func(f *sim.Fetch) [4]int64 {
		return [4]int64{f.Began.Milliseconds(), f.End.Milliseconds(), int64(f.Node.Index()), int64(f.Item.Index())}
	})
	return g
}
