package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/sim"
)

// Limits on a scenario, so that a slip of the keyboard is an error and not a machine out of memory.
const (
	maxNodes   = 100_000
	maxFetches = 1_000_000
	maxFiles   = 1_000_000 // in all content
	maxContent = 2 << 30   // bytes in all content
	maxRandom  = 100
	maxNames   = 10_000 // and writes to them
	maxBlock   = 2 << 20
	blockCost  = 100  // bytes of a feed's tree
	packetCost = 2000 // of a Seal's headers and rows
)

// The words that keys take. Those of behaviours, dependences and lies are in the order of sim's constants.
var (
	forwardings = []string{"hedged", "flood", "one-by-one"}
	topologies  = []string{"discovery", "line", "ring", "star", "random", "edges"}
	behaviours  = []string{"honest", "corrupting", "withholding", "slow", "flooding", "free-riding"}
	dependences = []string{"endpoint-independent", "address-dependent", "address-and-port-dependent"}
	lies        = []string{"wrong-value", "false-absence", "old-state", "broken-chain", "wrong-key"}
	faultKinds  = []string{"partition", "one-way", "crash", "stop", "churn", "relay-down"}
)

// knownLatency is one way, in milliseconds: round figures for wired links.
var knownLatency = map[[2]string]time.Duration{
	{"eu", "eu"}: 10, {"us", "us"}: 15, {"asia", "asia"}: 20, {"eu", "us"}: 45, {"us", "asia"}: 75, {"eu", "asia"}: 100,
}

func (s *Scenario) latency(a, b string) (time.Duration, bool) {
	for _, pair := range [][2]string{{a, b}, {b, a}} {
		if d, ok := s.Latency[pair[0]][pair[1]]; ok {
			return time.Duration(d), true
		}
	}
	d := max(knownLatency[[2]string{a, b}], knownLatency[[2]string{b, a}])
	return d * time.Millisecond, d > 0
}

// checker keeps the first problem that it is told of.
type checker struct {
	*Scenario
	first *problem
	table string // the prefix of keys
}

func (c *checker) need(ok bool, key, format string, args ...any) {
	if !ok && c.first == nil {
		c.first = &problem{key: strings.TrimPrefix(c.table+"."+key, "."), text: fmt.Sprintf(format, args...)}
	}
}

func (c *checker) in(table string, index int) {
	c.table = fmt.Sprint(table, ".", index)
}

// word puts a value in lower case, and needs it to be one of known.
func (c *checker) word(key string, value *string, known []string) {
	if *value = normal(*value); !slices.Contains(known, *value) {
		c.need(false, key, "%s cannot be %q; %s", key, *value, suggest(*value, known))
	}
}

func (c *checker) optional(key string, value *string, known []string) {
	if *value != "" {
		c.word(key, value, known)
	}
}

func normal(word string) string { return strings.ToLower(strings.TrimSpace(word)) }

func (c *checker) between(key string, value, least, most int) {
	c.need(least <= value && value <= most, key, "%s is %d; make it from %d to %d", key, value, least, most)
}

func (c *checker) inTime(key string, end Duration) {
	c.need(end <= c.Duration, key, "this goes on until %s, and the run ends at %s; make it earlier, or raise duration", time.Duration(end), time.Duration(c.Duration))
}

func (c *checker) name(name *string, taken []string) []string {
	*name = normal(*name)
	c.need(*name != "" && !slices.Contains(taken, *name), "name", "the name %q is empty or taken; give each its own", *name)
	return append(taken, *name)
}

func (s *Scenario) check() *problem {
	c := &checker{Scenario: s}
	c.need(len(s.Groups) > 0, "", "there are no nodes; add a [[group]] with a name and a count")
	c.need(s.Duration > 0, "duration", `the duration is zero; try "60s"`)
	c.table = "world"
	c.need(s.World.Loss <= 0.5, "loss", `no connection survives a loss of over half; try "1%%"`)
	c.between("setup_trips", s.World.SetupTrips, 1, 100)
	c.table = "policy"
	c.word("forwarding", &s.Policy.Forwarding, forwardings)
	c.need(s.Policy.HedgeAfter > 0, "hedge_after", `hedge_after is zero; for that, set forwarding = "flood"`)
	c.between("target_peers", s.Policy.TargetPeers, 1, signal.MaxPeers)
	c.between("ample_peers", s.Policy.AmplePeers, 1, signal.MaxPeers)
	c.need(s.Policy.ExploreEvery == 0 || s.Policy.ExploreEvery >= Duration(time.Second), "explore_every", `explore_every is under a second; "0s" is never`)
	groups := c.groups()
	c.topology()
	c.workload(groups)
	c.faults(groups)
	if c.table = "random"; s.Random != nil {
		c.between("groups", s.Random.Groups, 1, maxRandom)
		c.between("content", s.Random.Content, 1, maxRandom)
		c.between("feeds", s.Random.Feeds, 0, maxRandom)
		c.between("repos", s.Random.Repos, 0, maxRandom)
		c.between("forums", s.Random.Forums, 0, maxRandom)
		c.between("faults", s.Random.Faults, 0, maxRandom)
		c.need(s.Random.Size >= 16 && s.Random.Size <= 16<<20, "size", "make size from 16 B to 16 MiB")
		c.need(s.Duration >= Duration(10*time.Second), "", `a random run needs a duration of "10s" or more`)
	}
	return c.first
}

func (c *checker) groups() (names []string) {
	latency := map[string]map[string]Duration{}
	known := []string{"eu", "us", "asia"}
	for _, from := range slices.Sorted(maps.Keys(c.Latency)) {
		latency[normal(from)] = map[string]Duration{}
		for _, to := range slices.Sorted(maps.Keys(c.Latency[from])) {
			latency[normal(from)][normal(to)], known = c.Latency[from][to], append(known, normal(from), normal(to))
		}
	}
	slices.Sort(known)
	c.Latency, known = latency, slices.Compact(known)
	c.table = "world"
	c.word("hub", &c.World.Hub, known)
	used, nodes := []string{c.World.Hub}, 0
	for i := range c.Groups {
		g := &c.Groups[i]
		c.in("group", i)
		names = c.name(&g.Name, names)
		c.between("count", g.Count, 1, maxNodes-nodes)
		nodes += g.Count
		for j := range g.Regions {
			if c.word("regions", &g.Regions[j], known); !slices.Contains(used, g.Regions[j]) {
				used = append(used, g.Regions[j])
			}
		}
		for j := 0; j < len(used)*len(used) && c.first == nil; j++ {
			a, b := used[j/len(used)], used[j%len(used)]
			_, ok := c.latency(a, b)
			c.need(ok, "regions", `the latency between %q and %q is not known; under [latency], add %s.%s = "20ms"`, a, b, a, b)
		}
		c.optional("behaviour", &g.Behaviour, behaviours)
		c.optional("nat_mapping", &g.Mapping, dependences)
		c.optional("nat_filtering", &g.Filtering, dependences)
		c.need((g.Mapping == "") == (g.Filtering == ""), "", "a NAT needs both nat_mapping and nat_filtering")
		c.inTime("over", g.At+g.Over)
	}
	return names
}

func (c *checker) topology() {
	t := &c.Topology
	c.table = "topology"
	c.word("kind", &t.Kind, topologies)
	c.need((t.Kind == "edges") == (len(t.Edges) > 0), "edges", `edges = [[0, 1], …] and kind = "edges" go together`)
	c.need((t.Kind == "random") == (t.Degree > 0), "degree", `degree = 3 and kind = "random" go together`)
	c.between("degree", t.Degree, 0, min(c.Nodes()-1, signal.MaxPeers))
	for _, e := range t.Edges {
		c.need(len(e) == 2 && e[0] != e[1] && min(e[0], e[1]) >= 0 && max(e[0], e[1]) < c.Nodes(),
			"edges", "%v is no edge; give two different nodes from 0 to %d", e, c.Nodes()-1)
	}
}

func (c *checker) workload(groups []string) {
	var (
		names        []string
		files, bytes float64
	)
	for i := range c.Contents {
		content := &c.Contents[i]
		c.in("content", i)
		names = c.name(&content.Name, names)
		c.optional("held_by", &content.HeldBy, groups)
		c.need(content.Size >= 16, "size", `a file needs at least 16 bytes, or two could be the same; try size = "1KiB"`)
		c.need(!content.Missing || content.HeldBy == "" && content.Holders == 0, "missing", "missing content has no holders; remove one or the other")
		count := float64(max(1, content.Items)) * float64(max(1, content.Files))
		files, bytes = files+count, bytes+count*float64(content.Size)
		c.need(files <= maxFiles && bytes <= maxContent, "size", "all content is held in memory; keep it to %d files and %s", maxFiles, units.Bytes(maxContent))
	}
	contents := len(names)
	for i := range c.Feeds {
		f := &c.Feeds[i]
		c.in("feed", i)
		names = c.name(&f.Name, names)
		c.optional("written_by", &f.WrittenBy, groups)
		c.between("blocks", f.Blocks, 1, maxFiles)
		c.between("batch", f.Batch, 0, maxFiles)
		c.need(f.Size >= 1 && f.Size <= maxBlock, "size", "make a block's size from 1 B to %s", units.Bytes(maxBlock))
		bytes += float64(f.Blocks) * float64(f.Size+blockCost) * float64(c.Nodes())
		c.need(bytes <= maxContent, "size", "every node may hold a feed in memory; keep all copies to %s", units.Bytes(maxContent))
		c.inTime("over", f.At+f.Over)
	}
	feeds := len(names)
	for i := range c.Repos {
		r := &c.Repos[i]
		c.in("repo", i)
		names = c.name(&r.Name, names)
		c.optional("members", &r.Members, groups)
		c.between("writes", r.Writes, 1, maxFiles)
		c.need(c.size(r.Members) <= sim.MaxMembers, "members", "a repo has at most %d members; name a smaller group", sim.MaxMembers)
		c.need(r.Size >= 1 && r.Size <= maxBlock, "size", "make a write's size from 1 B to %s", units.Bytes(maxBlock))
		bytes += float64(r.Writes) * float64(r.Size+packetCost) * float64(c.Nodes())
		c.need(bytes <= maxContent, "size", "every node may hold a repo in memory; keep all copies to %s", units.Bytes(maxContent))
		c.inTime("over", r.At+r.Over)
	}
	for i := range c.Forums {
		f := &c.Forums[i]
		c.in("forum", i)
		names = c.name(&f.Name, names)
		c.optional("founded_by", &f.FoundedBy, groups)
		c.between("posts", f.Posts, 1, maxFiles)
		c.need(f.Size >= 1 && f.Size <= sim.MaxPost, "size", "make a post's size from 1 to %d bytes", sim.MaxPost)
		bytes += float64(f.Posts) * float64(f.Size+packetCost) * float64(c.Nodes())
		c.need(bytes <= maxContent, "size", "every node may hold a forum in memory; keep all copies to %s", units.Bytes(maxContent))
		c.inTime("over", f.At+f.Over)
	}
	names = c.directories(names, groups)
	fetches := 0
	for i := range c.Fetches {
		f := &c.Fetches[i]
		c.in("fetch", i)
		c.word("content", &f.Content, names)
		c.need(f.Part == 0 || slices.Contains(names[contents:feeds], f.Content), "part", "only a feed can be fetched in part")
		c.optional("by", &f.By, groups)
		c.between("count", cmp.Or(f.Count, c.Nodes()), 1, maxFetches-fetches)
		fetches += cmp.Or(f.Count, c.Nodes())
		c.need(f.Timeout == 0 || f.Timeout >= Duration(time.Millisecond), "timeout", `the timeout is too short to mean anything; try "30s"`)
		c.inTime("over", f.At+f.Over)
	}
}

func (c *checker) directories(names, groups []string) []string {
	for i := range c.Directories {
		d := &c.Directories[i]
		c.in("directory", i)
		names = c.name(&d.Name, names)
		c.optional("served_by", &d.ServedBy, groups)
		c.optional("victims", &d.Victims, groups)
		for j := range d.Mirrors {
			c.word("mirrors", &d.Mirrors[j], groups)
		}
		for j := range d.Lies {
			c.word("lies", &d.Lies[j], lies)
		}
		c.between("names", d.Names, 1, maxNames)
		c.between("writes", d.Writes, 0, maxNames)
		c.need(d.ForkAt == 0 || d.Victims != "", "fork_at", "say which group is shown the second history, with victims")
		c.inTime("fork_at", d.ForkAt)
		c.inTime("over", d.At+d.Over)
	}
	return names
}

func (c *checker) faults(groups []string) {
	for i := range c.Faults {
		f := &c.Faults[i]
		c.in("fault", i)
		c.word("kind", &f.Kind, faultKinds)
		c.optional("group", &f.Group, groups)
		c.inTime("for", f.At+f.For)
		c.need(f.Kind == "churn" || f.Downtime == 0, "downtime", "only churn has a downtime; use for")
		c.need(f.Kind != "churn" || f.Share > 0, "", `churn needs the share of nodes that leave each second; try share = "1%%"`)
		c.need(f.Kind != "partition" && f.Kind != "one-way" || f.Group != "" || f.Share > 0, "", `say who is cut off, with group or with share = "50%%"`)
	}
}
