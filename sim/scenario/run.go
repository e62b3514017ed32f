package scenario

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/peer/peer/sim"
)

// Options say what to keep of a run.
type Options struct {
	Trace    io.Writer        // receives each event as a line of JSON
	Record   bool             // keep the world's history, which a report needs
	Progress func(*sim.World) // called often while it runs
}

// Result is what came of a run.
type Result struct {
	OK        bool     `json:"ok"`
	Failures  []string `json:"failures,omitempty"` // of checkers and of the scenario's expectations
	Scenario  string   `json:"scenario"`
	Seed      uint64   `json:"seed"`
	TraceHash string   `json:"trace_hash"`

	Nodes          int     `json:"nodes"`
	Events         uint64  `json:"events"`
	VirtualSeconds float64 `json:"virtual_seconds"`
	WallSeconds    float64 `json:"wall_seconds"`

	// Fetches counts those that had a chance; see sim.Fetch.Fair. The rest are Excused.
	Fetches     int     `json:"fetches"`
	Excused     int     `json:"excused"`
	SuccessRate float64 `json:"success_rate"` // 1 if there was no fetch
	Components  int     `json:"components"`
	LatencyMS   Latency `json:"latency_ms"` // of the fetches that were done

	Messages    uint64 `json:"messages"`     // frames between nodes
	BytesSent   uint64 `json:"bytes_sent"`   // frames and signals
	BytesUseful uint64 `json:"bytes_useful"` // blocks that a fetch was waiting for
	// OriginCopies is the blocks that first holders uploaded, over the size of all that they held.
	OriginCopies float64 `json:"origin_copies"`
	// LiesRefused counts the false answers of a directory's servers, and ForksKnown the nodes that end with evidence of two histories.
	LiesRefused uint64 `json:"lies_refused,omitempty"`
	ForksKnown  int    `json:"forks_known,omitempty"`
}

// Latency is three percentiles.
type Latency struct {
	P50 float64 `json:"p50"`
	P95 float64 `json:"p95"`
	P99 float64 `json:"p99"`
}

// Run plays the scenario and then lets the world settle. A run that fails its
// checks is no error: the Result says so. It also returns the world, as it ended.
func (s *Scenario) Run(ctx context.Context, opts Options) (Result, *sim.World, error) {
	began := time.Now()
	s = s.Resolved()
	cfg := s.config(opts.Trace, opts.Record)
	cfg.Watch = func(w *sim.World) error {
		if opts.Progress != nil {
			opts.Progress(w)
		}
		return context.Cause(ctx)
	}
	w := sim.New(cfg)
	st := newStage(s, w)
	w.Run(time.Duration(s.Duration))
	violation := w.Settle()
	if ctx.Err() != nil {
		return Result{}, w, context.Cause(ctx)
	}
	r := st.measure()
	if violation != nil {
		r.Failures = []string{violation.Error()}
	} else {
		r.Failures = s.Expect.unmet(r)
	}
	r.OK, r.WallSeconds = len(r.Failures) == 0, time.Since(began).Seconds()
	var err error
	if r.TraceHash, err = w.TraceHash(); err != nil {
		return r, w, fmt.Errorf("write the trace: %w", err)
	}
	return r, w, nil
}

// Latencies returns how long each fetch that was done took, in milliseconds and in rising order.
func Latencies(w *sim.World) (all []float64) {
	for _, f := range w.Fetches() {
		if f.Outcome == sim.Done {
			all = append(all, float64(f.Took().Microseconds())/1000)
		}
	}
	slices.Sort(all)
	return all
}

func (st *stage) measure() Result {
	w, stats, latencies := st.world, st.world.Stats(), Latencies(st.world)
	r := Result{
		Scenario: st.Name, Seed: st.Seed, Nodes: len(w.Nodes()), Events: stats.Events, VirtualSeconds: w.Now().Seconds(),
		SuccessRate: 1, Components: w.Components(), LiesRefused: stats.Lies, ForksKnown: w.ForksKnown(),
		Messages: stats.Frames().Messages, BytesSent: stats.Frames().Bytes + stats.Signals.Bytes, BytesUseful: stats.Useful,
	}
	for _, f := range w.Fetches() {
		if f.Fair() {
			r.Fetches++
		}
	}
	if r.Excused = len(w.Fetches()) - r.Fetches; r.Fetches > 0 {
		r.SuccessRate = float64(len(latencies)) / float64(r.Fetches)
	}
	if len(latencies) > 0 {
		rank := func(p float64) float64 { return latencies[int(math.Ceil(p*float64(len(latencies))))-1] }
		r.LatencyMS = Latency{rank(0.5), rank(0.95), rank(0.99)}
	}
	var held, uploaded uint64
	counted := map[*sim.Node]bool{}
	for item, origins := range st.origins { // in any order: these are only sums
		held += item.Size()
		for _, n := range origins {
			if !counted[n] {
				counted[n], uploaded = true, uploaded+n.Uploaded()
			}
		}
	}
	r.OriginCopies = float64(uploaded) / float64(max(1, held))
	return r
}

func (e Expect) unmet(r Result) (failures []string) {
	check := func(failed bool, format string, args ...any) {
		if failed {
			failures = append(failures, fmt.Sprintf(format, args...))
		}
	}
	check(e.SuccessRate > 0 && r.Fetches == 0, "a success rate is expected, and no fetch had a chance")
	check(r.SuccessRate < float64(e.SuccessRate)-1e-9, "%.1f%% of fetches finished, and %.1f%% are expected", 100*r.SuccessRate, 100*e.SuccessRate)
	check(e.Components > 0 && r.Components > e.Components, "the mesh is in %d pieces, and at most %d are expected", r.Components, e.Components)
	check(e.OriginCopies > 0 && r.OriginCopies >= e.OriginCopies, "the origin uploaded %.2f copies, and under %g are expected", r.OriginCopies, e.OriginCopies)
	most := time.Duration(e.LatencyP95)
	check(most > 0 && r.LatencyMS.P95 > most.Seconds()*1000, "the 95th percentile of latency is %.0f ms, and at most %s is expected", r.LatencyMS.P95, most)
	return failures
}
