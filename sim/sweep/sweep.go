// Package sweep runs a scenario for many seeds and parameter values, on all
// cores, and gives means with confidence intervals.
package sweep

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/sim/scenario"
)

const maxRuns = 1_000_000

// Axis is the values to try for one key of a scenario.
type Axis struct {
	Key    string
	Values []string
}

// Plan is a sweep: every combination of the axes' values, for each seed.
type Plan struct {
	Source scenario.Source
	Axes   []Axis
	Seeds  int // how many, counting up from the scenario's own

	// Shards splits the runs between machines, and Shard, from 1, picks this one's. Zeros mean all.
	Shard, Shards int
}

// Run is one run of a sweep.
type Run struct {
	Point    int                `json:"point"` // which combination
	Settings []scenario.Setting `json:"settings"`
	scenario.Result
}

type job struct {
	Run
	scenario scenario.Scenario
}

func (p Plan) jobs() (jobs []job, err error) {
	if p.Seeds < 1 || p.Shard < min(1, p.Shards) || p.Shard > p.Shards {
		return nil, fault.Usage.Errorf("a sweep needs at least one seed, and a shard such as 2/3, counted from 1")
	}
	points := [][]scenario.Setting{{}}
	for _, axis := range p.Axes {
		if len(points)*len(axis.Values) > maxRuns/p.Seeds {
			break
		}
		var next [][]scenario.Setting
		for _, point := range points {
			for _, value := range axis.Values {
				next = append(next, append(slices.Clip(point), scenario.Setting{Key: axis.Key, Value: value}))
			}
		}
		points = next
	}
	if p.Seeds > maxRuns || len(points) == 0 || len(points[0]) < len(p.Axes) {
		return nil, fault.Refused.Errorf("a sweep has from 1 to %d runs; use fewer seeds or values", maxRuns)
	}
	for i, settings := range points {
		s, err := p.Source.Parse(settings...) // so that a bad value is found before any time is spent
		if err != nil {
			return nil, err
		}
		for n := range p.Seeds {
			if p.Shards == 0 || (i*p.Seeds+n)%p.Shards == p.Shard-1 {
				jobs = append(jobs, job{Run{Point: i, Settings: settings}, *s})
				jobs[len(jobs)-1].scenario.Seed += uint64(n)
			}
		}
	}
	return jobs, nil
}

// Run returns the runs in order. It calls each, one call at a time, as they end.
func (p Plan) Run(ctx context.Context, each func(r Run, done, total int) error) ([]Run, error) {
	jobs, err := p.jobs()
	if err != nil {
		return nil, err
	}
	var (
		mu   sync.Mutex
		done int
		runs = make([]Run, len(jobs))
	)
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := 0; i < len(jobs) && running.Err() == nil; i++ {
		group.Go(func() (err error) {
			runs[i] = jobs[i].Run
			if runs[i].Result, _, err = jobs[i].scenario.Run(running, scenario.Options{}); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			done++
			return each(runs[i], done, len(jobs))
		})
	}
	return runs, cmp.Or(group.Wait(), context.Cause(ctx))
}

// Replay returns the settings that give this run by itself.
func (r Run) Replay() []scenario.Setting {
	others := slices.DeleteFunc(slices.Clone(r.Settings), func(s scenario.Setting) bool { return s.Key == "seed" })
	return append(others, scenario.Setting{Key: "seed", Value: strconv.FormatUint(r.Seed, 10)})
}
