package scenario

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/sim"
)

// Resolved returns s with the choices of its [random] table made from its seed. Any other s is returned as it is.
func (s *Scenario) Resolved() *Scenario {
	if s.Random == nil {
		return s
	}
	out, bounds := *s, *s.Random
	p := picker{rand.New(rand.NewPCG(s.Seed, 3)), &out} //nolint:gosec // it must repeat
	out.Random, out.Groups, out.Contents, out.Fetches, out.Faults = nil, nil, slices.Clone(s.Contents), slices.Clone(s.Fetches), slices.Clone(s.Faults)

	out.World.Loss, out.World.Jitter = pick[Share](p, 0, 0, 0.001, 0.01, 0.05), p.upTo(Duration(40*time.Millisecond))
	out.World.TURN = p.IntN(2) == 0
	if out.Topology = (Topology{Kind: pick(p, "discovery", "discovery", "discovery", "ring", "star", "random")}); out.Topology.Kind == "random" {
		if out.Topology.Degree = min(2, s.Nodes()-1); out.Topology.Degree == 0 {
			out.Topology.Kind = "line"
		}
	}
	for _, g := range s.Groups { // the file's own group stays as it is, with at least half of its nodes
		out.Groups = append(out.Groups, g)
		own := &out.Groups[len(out.Groups)-1]
		var split []Group
		for i := 0; i < bounds.Groups && own.Count > (g.Count+1)/2; i++ {
			count := 1 + p.IntN(max(1, g.Count/2/bounds.Groups))
			own.Count, split = own.Count-count, append(split, p.group(fmt.Sprintf("%s-%d", g.Name, i+1), count))
		}
		out.Groups = append(out.Groups, split...)
	}
	for i := range 1 + p.IntN(bounds.Content) {
		p.content(fmt.Sprint("random-", i+1), bounds.Size)
	}
	for range p.IntN(bounds.Faults + 1) {
		p.fault()
	}
	out.Feeds = slices.Clone(s.Feeds)
	for i := range p.IntN(bounds.Feeds + 1) {
		p.feed(fmt.Sprint("random-feed-", i+1), max(1, min(bounds.Size, maxContent/Size(2*s.Nodes()*bounds.Feeds))))
	}
	out.Repos = slices.Clone(s.Repos)
	for i := range p.IntN(bounds.Repos + 1) {
		p.repo(fmt.Sprint("random-repo-", i+1), max(1, min(bounds.Size, maxContent/Size(4*maxWrites*s.Nodes()*bounds.Repos))))
	}
	out.Forums = slices.Clone(s.Forums)
	for i := range p.IntN(bounds.Forums + 1) {
		p.forum(fmt.Sprint("random-forum-", i+1), max(1, min(bounds.Size, maxContent/Size(8*maxWrites*s.Nodes()*bounds.Forums))))
	}
	return &out
}

type picker struct {
	*rand.Rand
	s *Scenario
}

func pick[T any](p picker, choices ...T) T { return choices[p.IntN(len(choices))] }

func (p picker) upTo(d Duration) Duration {
	const step = Duration(time.Millisecond)
	return Duration(p.Int64N(int64(d/step)+1)) * step
}

func (p picker) group(name string, count int) Group {
	const mbit = 125_000
	g := Group{
		Name: name, Count: count, Behaviour: pick(p, append([]string{"honest", "honest", "honest"}, behaviours...)...),
		Uplink: pick[Rate](p, mbit, 10*mbit, 100*mbit), Downlink: pick[Rate](p, 4*mbit, 100*mbit),
		ClockSkew: pick(p, 0, Duration(20*time.Second), Duration(2*time.Minute)), DiskDelay: pick(p, 0, Duration(time.Millisecond), Duration(200*time.Millisecond)),
		At: p.upTo(p.s.Duration / 3), Over: p.upTo(p.s.Duration / 3), Regions: p.s.Groups[0].Regions,
	}
	if p.IntN(3) == 0 {
		g.Mapping, g.Filtering = pick(p, dependences...), pick(p, dependences...)
	}
	return g
}

func (p picker) content(name string, most Size) {
	size := Size(16 * math.Pow(float64(most)/16, p.Float64()))
	c := Content{Name: name, Files: min(pick(p, 1, 1, 5, 80), int(most/size)), Size: size, Missing: p.IntN(8) == 0}
	if !c.Missing {
		c.Holders = pick[Share](p, 0, 0, 0.2)
	}
	p.s.Contents = append(p.s.Contents, c)
	p.s.Fetches = append(p.s.Fetches, Fetch{
		Content: name, Count: 1 + p.IntN(8), Ticket: p.IntN(3) == 0,
		At: p.upTo(p.s.Duration / 2), Over: pick(p, 0, p.upTo(p.s.Duration/3)),
	})
}

// feed has some nodes read a part of it, and some or all follow it.
func (p picker) feed(name string, most Size) {
	f := Feed{Name: name, Size: min(most, pick[Size](p, 1, 100, 600, 20<<10, 300<<10)), At: p.upTo(p.s.Duration / 3), Over: pick(p, 0, p.upTo(p.s.Duration/2))}
	f.Blocks = max(1, int(math.Pow(min(5000, float64(most/(f.Size+blockCost))), p.Float64())))
	f.Batch = 1 + f.Blocks/pick(p, 1, 7, 40)
	p.s.Feeds = append(p.s.Feeds, f)
	p.s.Fetches = append(p.s.Fetches,
		Fetch{Content: name, Count: 1 + p.IntN(8), Part: pick[Share](p, 0.01, 0.3), Ticket: true, Over: p.s.Duration / 2},
		Fetch{Content: name, Count: pick(p, 0, 1+p.IntN(8)), Ticket: p.IntN(2) == 0, At: p.upTo(p.s.Duration / 2), Over: p.upTo(p.s.Duration / 3)},
	)
}

// maxWrites is small because every member checks each signature.
const maxWrites = 16

// repo has all nodes as members, or only one group.
func (p picker) repo(name string, most Size) {
	r := Repo{
		Name: name, Members: pick(p, "", p.s.Groups[0].Name), Writes: 1 + p.IntN(maxWrites), Size: min(most, pick[Size](p, 1, 600, 150<<10)),
		At: p.upTo(p.s.Duration / 3), Over: pick(p, 0, p.upTo(p.s.Duration/2)),
	}
	if p.s.size(r.Members) <= sim.MaxMembers {
		p.s.Repos, p.s.Fetches = append(p.s.Repos, r), append(p.s.Fetches, Fetch{Content: name, By: r.Members, Count: 1 + p.IntN(4), Over: p.s.Duration / 2})
	}
}

func (p picker) forum(name string, most Size) {
	f := Forum{
		Name: name, FoundedBy: p.s.Groups[0].Name, Posts: 1 + p.IntN(maxWrites), Size: min(most, pick[Size](p, 1, 600, sim.MaxPost)),
		At: p.upTo(p.s.Duration / 3), Over: pick(p, 0, p.upTo(p.s.Duration/2)),
	}
	p.s.Forums, p.s.Fetches = append(p.s.Forums, f), append(p.s.Fetches, Fetch{Content: name, Count: 1 + p.IntN(4), Over: p.s.Duration / 2})
}

func (p picker) fault() {
	f := Fault{Kind: pick(p, faultKinds...), At: p.upTo(p.s.Duration / 2), For: p.upTo(p.s.Duration / 2), Share: pick[Share](p, 0.1, 0.3, 0.5)}
	if f.Kind == "churn" {
		f.Share, f.Downtime = pick[Share](p, 0.01, 0.05), Duration(time.Second)+p.upTo(Duration(20*time.Second))
	}
	p.s.Faults = append(p.s.Faults, f)
}
