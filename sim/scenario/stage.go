package scenario

import (
	"cmp"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/sim"
)

// oneByOne is long enough that the next peer is asked only after a miss, or when one has gone silent.
const oneByOne = 5 * time.Second

// stage is a scenario set up in a world.
type stage struct {
	*Scenario
	world   *sim.World
	random  *rand.Rand
	groups  map[string][]*sim.Node // "" is all
	starts  []time.Duration        // of each node
	items   map[string][]*sim.Item
	origins map[*sim.Item][]*sim.Node
}

func (s *Scenario) config(trace io.Writer, record bool) sim.Config {
	stagger := map[string]time.Duration{"hedged": time.Duration(s.Policy.HedgeAfter), "flood": replication.AtOnce, "one-by-one": oneByOne}
	return sim.Config{
		Seed: s.Seed, Trace: trace, Record: record,
		Latency: func(a, b sim.Region) time.Duration {
			d, _ := s.latency(string(a), string(b))
			return d
		},
		Jitter: time.Duration(s.World.Jitter), Loss: float64(s.World.Loss), SetupTrips: s.World.SetupTrips,
		Hub: sim.Region(s.World.Hub), TURN: s.World.TURN, TURNRate: sim.Rate(s.World.TURNRate), SealSignals: s.World.SealSignals,
		Search: hashtree.Policy{Stagger: stagger[s.Policy.Forwarding]},
		Mesh:   signal.Policy{Target: s.Policy.TargetPeers, Ample: s.Policy.AmplePeers, Explore: time.Duration(s.Policy.ExploreEvery)},
	}
}

func newStage(s *Scenario, world *sim.World) *stage {
	st := &stage{
		Scenario: s, world: world, random: rand.New(rand.NewPCG(s.Seed, 2)), //nolint:gosec // it must repeat
		groups: map[string][]*sim.Node{}, items: map[string][]*sim.Item{}, origins: map[*sim.Item][]*sim.Node{},
	}
	for _, g := range s.Groups {
		st.addGroup(g)
	}
	st.groups[""] = world.Nodes()
	st.connect()
	for _, c := range s.Contents {
		st.addContent(c)
	}
	for _, f := range s.Feeds {
		st.addFeed(f)
	}
	for _, r := range s.Repos {
		st.addRepo(r)
	}
	for _, f := range s.Forums {
		st.addForum(f)
	}
	for _, d := range s.Directories {
		st.addDirectory(d)
	}
	for _, f := range s.Fetches {
		st.addFetches(f)
	}
	for _, f := range s.Faults {
		world.At(time.Duration(f.At), func() { st.inflict(f) })
	}
	return st
}

func (st *stage) upTo(d Duration) time.Duration { return time.Duration(st.random.Int64N(int64(d) + 1)) }

// some returns n different nodes, or all if there are fewer.
func (st *stage) some(nodes []*sim.Node, n int) []*sim.Node {
	if n*4 > len(nodes) {
		nodes = slices.Clone(nodes)
		st.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
		return nodes[:min(n, len(nodes))]
	}
	chosen, seen := make([]*sim.Node, 0, n), map[*sim.Node]bool{}
	for len(chosen) < n {
		if node := nodes[st.random.IntN(len(nodes))]; !seen[node] {
			chosen, seen[node] = append(chosen, node), true
		}
	}
	return chosen
}

func (st *stage) share(nodes []*sim.Node, share Share) []*sim.Node {
	return st.some(nodes, max(1, int(math.Round(float64(share)*float64(len(nodes))))))
}

func (st *stage) addGroup(g Group) {
	cfg := sim.NodeConfig{
		Group: g.Name, Region: sim.Region(st.World.Hub), Uplink: sim.Rate(g.Uplink), Downlink: sim.Rate(g.Downlink),
		Behaviour: sim.Behaviour(max(0, slices.Index(behaviours, g.Behaviour))), DiskDelay: time.Duration(g.DiskDelay), Offline: true,
	}
	if g.Mapping != "" {
		cfg.NAT = &sim.NAT{Mapping: sim.Dependence(slices.Index(dependences, g.Mapping)), Filtering: sim.Dependence(slices.Index(dependences, g.Filtering))}
	}
	for i := range g.Count {
		if cfg.Skew = st.upTo(2*g.ClockSkew) - time.Duration(g.ClockSkew); len(g.Regions) > 0 {
			cfg.Region = sim.Region(g.Regions[i%len(g.Regions)])
		}
		node, start := st.world.Add(cfg), time.Duration(g.At)+st.upTo(g.Over)
		st.groups[g.Name], st.starts = append(st.groups[g.Name], node), append(st.starts, start)
		st.world.At(start, node.Start)
	}
}

func (st *stage) connect() {
	nodes, t := st.world.Nodes(), st.Topology
	for _, e := range t.Edges {
		nodes[e[0]].Dial(nodes[e[1]])
	}
	for i, n := range nodes {
		switch t.Kind {
		case "discovery":
			n.JoinRelay()
		case "line":
			n.Dial(nodes[max(0, i-1)])
		case "ring":
			n.Dial(nodes[(i+1)%len(nodes)])
		case "star":
			n.Dial(nodes[0])
		case "random":
			others := slices.DeleteFunc(st.some(nodes, t.Degree+1), func(other *sim.Node) bool { return other == n })
			for _, other := range others[:t.Degree] {
				n.Dial(other)
			}
		}
	}
}

func (st *stage) addContent(c Content) {
	for range max(1, c.Items) {
		item := st.world.NewItem(c.Files, int64(c.Size))
		if st.items[c.Name] = append(st.items[c.Name], item); c.Missing {
			continue
		}
		st.origins[item] = st.share(st.groups[c.HeldBy], c.Holders)
		for _, n := range st.origins[item] {
			n.Pin(item)
		}
	}
}

// addFeed spaces the batches evenly, with the last at the end of the span.
func (st *stage) addFeed(f Feed) {
	writer, batch := st.some(st.groups[f.WrittenBy], 1), max(1, f.Batch)
	item, batches := writer[0].NewFeed(f.Blocks, int(f.Size)), (f.Blocks+batch-1)/batch
	st.items[f.Name], st.origins[item] = []*sim.Item{item}, writer
	for i := range batches {
		st.world.At(time.Duration(f.At)+time.Duration(float64(f.Over)*float64(i+1)/float64(batches)), func() { item.Append(batch) })
	}
}

// addRepo has any node write, outsiders too, at random times.
func (st *stage) addRepo(r Repo) {
	item, nodes := st.world.NewRecords(st.groups[r.Members], r.Writes), st.world.Nodes()
	st.items[r.Name] = []*sim.Item{item}
	for range r.Writes {
		st.world.At(time.Duration(r.At)+st.upTo(r.Over), func() { nodes[st.random.IntN(len(nodes))].Write(item, int(r.Size)) })
	}
}

// addForum has any node post, at random times.
func (st *stage) addForum(f Forum) {
	item, nodes := st.some(st.groups[f.FoundedBy], 1)[0].NewForum(f.Posts), st.world.Nodes()
	st.items[f.Name] = []*sim.Item{item}
	for range f.Posts {
		st.world.At(time.Duration(f.At)+st.upTo(f.Over), func() { nodes[st.random.IntN(len(nodes))].Post(item, int(f.Size)) })
	}
}

// addDirectory has any node write, at random times.
func (st *stage) addDirectory(d Directory) {
	cfg := sim.DirectoryConfig{Origin: st.some(st.groups[d.ServedBy], 1)[0], Names: d.Names, Victims: st.groups[d.Victims]}
	for _, group := range d.Mirrors {
		cfg.Mirrors = append(cfg.Mirrors, st.groups[group]...)
	}
	for _, lie := range d.Lies {
		cfg.Lies = append(cfg.Lies, sim.WrongValue+sim.Lie(slices.Index(lies, lie)))
	}
	item, nodes := st.world.NewDirectory(cfg), st.world.Nodes()
	st.items[d.Name] = []*sim.Item{item}
	for range d.Writes {
		st.world.At(time.Duration(d.At)+st.upTo(d.Over), func() { nodes[st.random.IntN(len(nodes))].SetName(item) })
	}
	if d.ForkAt > 0 {
		st.world.At(time.Duration(d.ForkAt), item.Fork)
	}
}

// part returns a share of a feed's blocks, from a random place.
func (st *stage) part(name string, share Share) hypercore.Range {
	all := st.Feeds[slices.IndexFunc(st.Feeds, func(f Feed) bool { return f.Name == name })].Blocks
	count := max(1, int(float64(share)*float64(all)))
	start := st.random.IntN(all - count + 1)
	return hypercore.Range{Start: uint64(start), End: uint64(start + count)}
}

// addFetches has the content's items fetched in turn: by every node of the group, or by so many that are running at the time.
func (st *stage) addFetches(f Fetch) {
	nodes, items := st.groups[f.By], st.items[f.Content]
	for i := range cmp.Or(f.Count, len(nodes)) {
		item, at := items[i%len(items)], time.Duration(f.At)+st.upTo(f.Over)
		opts := sim.FetchOptions{Timeout: time.Duration(f.Timeout)}
		if f.Ticket && len(st.origins[item]) > 0 {
			opts.From = st.origins[item][0]
		}
		if f.Part > 0 {
			opts.Blocks = st.part(f.Content, f.Part)
		}
		if f.Count == 0 {
			at = max(at, st.starts[nodes[i].Index()])
		}
		st.world.At(at, func() {
			node := nodes[i%len(nodes)]
			for try := 0; f.Count > 0 && try < 100 && (try == 0 || !node.Online() || slices.Contains(st.origins[item], node)); try++ {
				node = nodes[st.random.IntN(len(nodes))]
			}
			if !slices.Contains(st.origins[item], node) {
				node.Fetch(item, opts)
			}
		})
	}
}

// inflict begins a fault. One with no length lasts to the end of the run.
func (st *stage) inflict(f Fault) {
	w, victims := st.world, st.groups[f.Group]
	if f.Share > 0 && f.Kind != "churn" {
		victims = st.share(victims, f.Share)
	}
	end, undo := time.Duration(f.At+f.For), func() {}
	if f.For == 0 {
		end = time.Duration(st.Duration)
	}
	switch f.Kind {
	case "partition":
		undo = w.Partition(victims, st.others(victims))
	case "one-way":
		undo = w.Block(victims, st.others(victims))
	case "relay-down":
		undo = w.StopRelay()
	case "churn":
		st.churn(victims, f, end, 0)
	default:
		for _, n := range victims {
			if st.leave(n, f.Kind == "crash") && f.For > 0 {
				w.At(end, n.Start)
			}
		}
	}
	w.At(end, undo)
}

func (st *stage) others(nodes []*sim.Node) []*sim.Node {
	in := map[*sim.Node]bool{}
	for _, n := range nodes {
		in[n] = true
	}
	return slices.DeleteFunc(slices.Clone(st.world.Nodes()), func(n *sim.Node) bool { return in[n] })
}

func (st *stage) leave(n *sim.Node, crash bool) (wasOnline bool) {
	if wasOnline = n.Online(); crash {
		n.Crash()
	} else {
		n.Stop()
	}
	return wasOnline
}

// churn takes a share of nodes down in each second, half of them by a crash. All are back by the end.
func (st *stage) churn(nodes []*sim.Node, f Fault, end time.Duration, owed float64) {
	w := st.world
	if w.Now()+time.Second > end {
		return
	}
	owed += float64(f.Share) * float64(len(nodes))
	running := slices.DeleteFunc(slices.Clone(nodes), func(n *sim.Node) bool { return !n.Online() })
	for _, n := range st.some(running, int(owed)) {
		w.At(w.Now()+st.upTo(Duration(time.Second-1)), func() {
			if st.leave(n, st.random.IntN(2) == 0) {
				w.At(min(end, w.Now()+st.upTo(2*cmp.Or(f.Downtime, Duration(10*time.Second)))), n.Start)
			}
		})
	}
	w.At(w.Now()+time.Second, func() { st.churn(nodes, f, end, owed-math.Floor(owed)) })
}
