package sweep

import (
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/sim/scenario"
)

func TestIntervalsMatchTheTableOfT(t *testing.T) {
	for df, want := range map[int]float64{1: 12.706, 6: 2.447, 9: 2.262, 30: 2.042, 1000: 1.962} {
		if got := critical95(df); math.Abs(got-want) > 0.002 {
			t.Errorf("%d degrees of freedom give %f", df, got)
		}
	}
	if got := estimate([]float64{1000, 2000, 3000}).String(); got != "2k ± 2.48k" {
		t.Errorf("got %s", got)
	}
	if got := estimate([]float64{0.5}); got.CI95 != nil {
		t.Errorf("one run gives %s", got)
	}
}

func TestShardsAddUpToTheWhole(t *testing.T) {
	plan := Plan{Seeds: 5, Axes: []Axis{{"nodes", []string{"4", "9"}}, {"policy.forwarding", []string{"flood", "hedged"}}}, Source: scenario.Source{Name: "small", Text: `
group = [{name = "all", count = 5}]
content = [{name = "file", size = "1KiB"}]
fetch = [{content = "file", at = "20s"}]`}}
	run := func(shard, shards int) []Run {
		plan.Shard, plan.Shards = shard, shards
		runs, err := plan.Run(t.Context(), func(Run, int, int) error { return nil })
		testgen.Check(t, err)
		return runs
	}
	whole := Summarize(run(0, 0))
	if joined := Summarize(slices.Concat(run(3, 3), run(1, 3), run(2, 3), run(2, 3))); !reflect.DeepEqual(joined, whole) || len(run(1, 3)) != 7 {
		t.Errorf("got\n%s\nwant\n%s", joined.Table(), whole.Table())
	}
	var csv strings.Builder
	testgen.Check(t, whole.WriteCSV(&csv))
	if lines := strings.Split(csv.String(), "\n"); whole.Runs != 20 || len(lines) != 6 ||
		!strings.HasPrefix(lines[0], "nodes,policy.forwarding,runs,failed,success_rate,success_rate_ci95,") || !strings.HasPrefix(lines[3], "9,flood,5,0,1,0,") {
		t.Errorf("got %s", &csv)
	}
}
