package stress

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var soak = flag.Duration("soak", 0, "run 20 nodes for this long, and compare what they take early and late; else 3 for a few rounds")

// member is a node that has joined one swarm of each system.
type member struct {
	home string
	*testproc.Process
}

// origin writes to all five systems.
type origin struct {
	t            *testing.T
	home, folder string
	addr         string
	tickets      []string
	shares       []string // the last few trees that the name has led to
	directory    []string // flags
}

func (o *origin) run(args ...string) testproc.Result { return testproc.Run(o.t, o.home, args...) }

func newOrigin(t *testing.T) *origin {
	o := &origin{t: t, home: t.TempDir(), folder: t.TempDir()}
	o.addr = testproc.Start(t, o.home, "run").Ready().Addrs[0]
	names := testproc.Next[struct {
		URL string
		Key string `json:"anchor_key"`
	}](testproc.Start(t, o.home, "name", "serve", "--effort", "1", "--interval", "200ms"))
	o.directory = []string{"--directory", names.URL, "--anchor-key", names.Key}
	o.run("repo", "init")
	o.run("repo", "grant", "anyone", "rl", "//team/")
	o.run("forum", "identity", "ada")
	forum := o.run("forum", "create", "notes")
	o.write(0)
	o.tickets = []string{o.run("share", o.folder, "--watch").Ticket, o.run("feed", "info", "log").Ticket, "hppr://team/docs//", forum.Ticket, "name:latest"}
	return o
}

func roundText(round int) string { return fmt.Sprintf("round %d.", round) }

func (o *origin) write(round int) {
	text := filepath.Join(testgen.Files{"round": roundText(round)}.Write(o.t, o.folder), "round")
	o.run("feed", "append", "log", text)
	o.run("repo", "put", "//team/docs//round", text)
	o.run("forum", "post", "notes", roundText(round), "--offline")
	shared := o.run("share", testgen.Files{"round": roundText(round), "noise": string(testgen.Bytes(roundText(round), 100<<10))}.Write(o.t, o.t.TempDir()))
	o.run("name", "set", "latest", shared.Ticket)
	if o.shares = append(o.shares, shared.Link); len(o.shares) > 3 { // else the origin would be in ever more swarms
		o.run("leave", o.shares[0])
		o.shares = o.shares[1:]
	}
}

func (o *origin) newMember() *member {
	m := &member{home: o.t.TempDir()}
	testproc.Run(o.t, m.home, append([]string{"name", "use"}, o.directory...)...)
	m.start(o.t)
	for i, mirror := range []string{"drive", "", "records", "", "tree"} {
		args := []string{"join", o.tickets[i], "--peer", o.addr}
		if mirror != "" {
			args = append(args, "-o", filepath.Join(m.home, mirror))
		}
		testproc.Run(o.t, m.home, args...)
	}
	return m
}

func (m *member) start(t *testing.T) {
	m.Process = testproc.Start(t, m.home, "run")
	m.Ready()
}

// await waits until the member has a round in every system.
func (m *member) await(o *origin, round int) {
	testgen.Eventually(o.t, roundText(round), func() error {
		for _, mirror := range []string{"drive", "records", "tree"} {
			if text, _ := os.ReadFile(filepath.Join(m.home, mirror, "round")); string(text) != roundText(round) {
				return fmt.Errorf("the %s has %q", mirror, text)
			}
		}
		held := testproc.Run(o.t, m.home, "feed", "info", o.tickets[1]).Held
		read := testproc.Start(o.t, m.home, "forum", "read", "notes", "--offline") // which fails until the forum has come
		if posts := testgen.Must(io.ReadAll(read.Stdout)); read.Wait() != 0 || int(held) != round+1 || !strings.Contains(string(posts), roundText(round)) {
			time.Sleep(100 * time.Millisecond)
			return fmt.Errorf("the feed has %d blocks, or the forum lacks the post", held)
		}
		return nil
	})
}

// use is what the nodes that never restart take together.
type use struct{ mib, goroutines, descriptors float64 }

func measure(t *testing.T, homes []string) (u use) {
	for _, home := range homes {
		status := testproc.Run(t, home, "status")
		u = use{u.mib + mib(status.PID, "VmRSS"), u.goroutines + float64(status.Goroutines), u.descriptors + float64(descriptors(status.PID))}
	}
	return u
}

// In each round the origin writes to every system, and one member is killed or stopped and then started again.
// The origin and half of the members never are, so that a leak would show.
func TestNodesUnderChurnStayInStepAndDoNotGrow(t *testing.T) {
	size, pause := 3, time.Duration(0)
	if *soak > 0 {
		size, pause = 20, 5*time.Second
	}
	testproc.Patience += *soak
	o, random := newOrigin(t), rand.New(rand.NewPCG(1, 2))
	members, steady := make([]*member, size-1), []string{o.home}
	for i := range members {
		if members[i] = o.newMember(); i < len(members)/2 {
			steady = append(steady, members[i].home)
		}
	}
	var uses []use
	round := 0
	for began := time.Now(); round < 2 || time.Since(began) < *soak; time.Sleep(pause) {
		round++
		m := members[len(members)-1-random.IntN(size/2)]
		if round%2 == 0 {
			m.Stop()
		}
		m.Kill()
		o.write(round)
		m.start(t)
		members[round%len(members)].await(o, round)
		uses = append(uses, measure(t, steady))
	}
	for _, m := range members {
		m.await(o, round)
		testproc.Run(t, m.home, "verify")
	}
	if *soak > 0 {
		compare(t, len(steady), uses)
	}
}

// compare holds the last quarter of a run to the second, by which the caches have filled.
func compare(t *testing.T, nodes int, uses []use) {
	for name, of := range map[string]func(use) float64{
		"MiB": func(u use) float64 { return u.mib }, "goroutines": func(u use) float64 { return u.goroutines }, "descriptors": func(u use) float64 { return u.descriptors },
	} {
		var medians [4]float64
		for q := range medians {
			var values []float64
			for _, u := range uses[q*len(uses)/4 : (q+1)*len(uses)/4] {
				values = append(values, of(u)/float64(nodes))
			}
			slices.Sort(values)
			medians[q] = values[len(values)/2]
		}
		if t.Logf("%s of a steady node, by quarter of %d rounds: %.0f", name, len(uses), medians); medians[3] > 1.15*medians[1] {
			t.Errorf("%s grew by more than 15%%", name)
		}
	}
}
