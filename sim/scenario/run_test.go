package scenario

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/sim"
)

func parse(t *testing.T, name string, settings ...Setting) *Scenario {
	t.Helper()
	src, err := Find(name)
	testgen.Check(t, err)
	s, err := src.Parse(settings...)
	testgen.Check(t, err)
	return s
}

func run(t *testing.T, s *Scenario) Result {
	t.Helper()
	r, _, err := s.Run(t.Context(), Options{})
	testgen.Check(t, err)
	return r
}

// Each holds itself to its own [expect]. Under -short, as with the race detector, they are smaller.
func TestBuiltinsPass(t *testing.T) {
	for _, src := range Builtins() {
		t.Run(src.Name, func(t *testing.T) {
			t.Parallel()
			s := parse(t, src.Name)
			if testing.Short() {
				s = parse(t, src.Name, Setting{"nodes", "10"})
				s.Expect = Expect{}
			}
			if r := run(t, s); !r.OK || r.Fetches == 0 {
				t.Errorf("got %+v", r)
			}
		})
	}
}

func TestRandomSeedsPass(t *testing.T) {
	t.Parallel()
	seeds := map[bool]int{false: 40, true: 5}[testing.Short()]
	all := []int{3651, 9299} // have a fetch that joins a forwarded search, and a small feed behind a large one
	for seed := range seeds {
		all = append(all, seed)
	}
	for _, seed := range all {
		if r := run(t, parse(t, "random", Setting{"seed", strconv.Itoa(seed)})); !r.OK {
			t.Errorf("peer sim run random --seed %d: %v", seed, r.Failures)
		}
	}
}

func TestWhatASeedPicksCanBeSavedAndGivesTheSameRun(t *testing.T) {
	for seed := range 8 {
		s := parse(t, "random", Setting{"seed", strconv.Itoa(seed)}, Setting{"random.size", "100KiB"})
		text, err := s.Resolved().TOML()
		testgen.Check(t, err)
		saved, err := Source{"saved", text}.Parse()
		testgen.Check(t, err)
		recorded, _, err := saved.Run(t.Context(), Options{Record: true, Trace: new(strings.Builder)})
		if want := run(t, s); err != nil || recorded.TraceHash != want.TraceHash || saved.Nodes() != 24 {
			t.Errorf("seed %d gives %+v and then %+v, %v", seed, want, recorded, err)
		}
	}
}

func TestUnmetExpectationsFailTheRun(t *testing.T) {
	s, err := Source{"split", `
topology.kind = "line"
group = [{name = "left", count = 2}, {name = "bridge", count = 1}, {name = "right", count = 2}]
content = [{name = "file", size = "1KiB", held_by = "left"}]
fetch = [{content = "file", by = "left", at = "5s"}, {content = "file", by = "right", at = "5s"}]
fault = [{kind = "stop", group = "bridge", at = "1s"}]
expect = {success_rate = "50%", components = 1, origin_copies = 0.5, latency_p95 = "1ms"}`}.Parse()
	testgen.Check(t, err)
	if r := run(t, s); r.OK || len(r.Failures) != 4 || r.Fetches != 3 || r.SuccessRate != 1.0/3 || r.Components != 2 || r.BytesUseful != 1040 {
		t.Errorf("got %+v", r)
	}
}

func TestChurnTakesItsShare(t *testing.T) {
	s, err := Source{"churn", `
group = [{name = "all", count = 50}]
fault = [{kind = "churn", at = "10s", for = "40s", share = "1%"}]`}.Parse()
	testgen.Check(t, err)
	_, w, err := s.Run(t.Context(), Options{Record: true})
	counts := map[bool]int{}
	for _, state := range w.History().States {
		counts[state.Online]++
	}
	if err != nil || counts[false] != 20 || counts[true] != 50+20 {
		t.Errorf("got %v, %v", counts, err)
	}
}

func TestARunCanBeCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, w, err := parse(t, "mesh").Run(ctx, Options{Progress: func(*sim.World) { cancel() }})
	if cancel(); !errors.Is(err, context.Canceled) || w.Stats().Events > 10_000 {
		t.Errorf("got %v after %d events", err, w.Stats().Events)
	}
}
