package report

import (
	"reflect"
	"testing"

	"github.com/peer/peer/sim/scenario"
	"github.com/peer/peer/sim/sweep"
)

func TestAxesEndOnRoundNumbers(t *testing.T) {
	for most, want := range map[float64][2]float64{0: {1, 0.2}, 100: {100, 20}, 62.4: {80, 20}, 5e9: {5e9, 1e9}} {
		if end, step := scale(most); [2]float64{end, step} != want {
			t.Errorf("%g gives %g by %g", most, end, step)
		}
	}
}

func TestASweepIsPlottedAgainstWhatVaries(t *testing.T) {
	var points []sweep.Point
	for i, values := range [][2]string{{"a", "x"}, {"a", "y"}, {"b", "x"}, {"b", "y"}} {
		points = append(points, sweep.Point{
			Settings: []scenario.Setting{{Key: "fixed", Value: "1"}, {Key: "first", Value: values[0]}, {Key: "second", Value: values[1]}},
			Metrics:  map[string]sweep.Estimate{"m": {Mean: float64(i), CI95: new(0.5)}},
		})
	}
	want := chart{XLabel: "first", Names: []string{"a", "b"}, Series: []series{
		{"second=x", []point{{0, 0, 0.5}, {1, 2, 0.5}}}, {"second=y", []point{{0, 1, 0.5}, {1, 3, 0.5}}},
	}}
	if got := plot(points, sweep.Metric{Name: "m"}); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}
