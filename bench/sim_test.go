package bench

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/node"
	"github.com/peer/peer/sim"
	"github.com/peer/peer/sim/scenario"
)

func parse(b *testing.B, name string) *scenario.Scenario {
	src, err := scenario.Find(name)
	testgen.Check(b, err)
	s, err := src.Parse()
	testgen.Check(b, err)
	return s
}

// BenchmarkSimAgainstReal runs one scenario in the simulator, and then has real
// nodes on loopback make the same fetches at the same times.
func BenchmarkSimAgainstReal(b *testing.B) {
	s := parse(b, "twenty.toml")
	var simulated, actual node.Traffic
	for ; b.Loop(); s.Seed++ {
		result, world, err := s.Run(b.Context(), scenario.Options{Record: true})
		if err != nil || !result.OK {
			b.Fatalf("got %+v, %v", result, err)
		}
		simulated.Messages, simulated.BytesSent = simulated.Messages+result.Messages, simulated.BytesSent+result.BytesSent
		nodes := replay(b, s, world)
		for _, n := range nodes {
			t, err := n.Traffic(b.Context())
			testgen.Check(b, err)
			actual.Messages, actual.BytesSent = actual.Messages+t.Messages, actual.BytesSent+t.BytesSent
		}
		for _, n := range nodes {
			testgen.Check(b, n.Close())
		}
	}
	b.ReportMetric(0, "ns/op")
	for name, t := range map[string]node.Traffic{"sim": simulated, "real": actual} {
		b.ReportMetric(float64(t.Messages)/float64(b.N), name+"-messages")
		b.ReportMetric(float64(t.BytesSent)/float64(b.N)/1e6, name+"-MB")
	}
}

func replay(b *testing.B, s *scenario.Scenario, world *sim.World) []*node.Node {
	ctx, count := b.Context(), len(world.Nodes())
	nodes, infos, degrees := make([]*node.Node, count), make([]node.Info, count), make([]int, count)
	for i := range nodes {
		home := testgen.Files{"config.toml": `discovery = ["static"]`}.Write(b, b.TempDir()) // which keeps the topology
		cfg := node.Config{Home: home, Network: node.Loopback, Transports: []node.Transport{node.Libp2p}}
		for _, e := range s.Topology.Edges {
			if max(e[0], e[1]) == i {
				cfg.Peers = append(cfg.Peers, infos[min(e[0], e[1])].Addrs[0])
				degrees[e[0]]++
				degrees[e[1]]++
			}
		}
		var err error
		nodes[i], err = node.Open(ctx, cfg)
		testgen.Check(b, err)
		infos[i], err = nodes[i].Listen(ctx)
		testgen.Check(b, err)
	}
	links := map[int]string{}
	for _, h := range world.History().Holdings {
		if h.At == 0 {
			content := testgen.Stream(fmt.Sprint(h.Item), int64(s.Contents[0].Size))
			added, err := nodes[h.Node].AddReader(ctx, content, node.AddOptions{})
			testgen.Check(b, err)
			links[h.Item] = added.Link
		}
	}
	for i, n := range nodes {
		testgen.Eventually(b, "every connection", func() error {
			if t, err := n.Traffic(ctx); t.Peers != degrees[i] {
				return fmt.Errorf("node %d has %d (%w)", i, t.Peers, err)
			}
			return nil
		})
	}
	var fetches errgroup.Group
	began, dir := time.Now(), b.TempDir()
	for i, f := range world.Fetches() {
		time.Sleep(time.Until(began.Add(time.Duration(scaled(int64(f.Began)))))) // the scenario's own timetable
		fetches.Go(func() error {
			_, err := nodes[f.Node.Index()].Get(ctx, links[f.Item.Index()], node.GetOptions{Path: filepath.Join(dir, fmt.Sprint(i)), Pin: true})
			return err
		})
	}
	testgen.Check(b, fetches.Wait())
	return nodes
}
