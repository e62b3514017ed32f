package bench

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestMain(m *testing.M) { testproc.Main(m) }

// scaled makes a size much smaller under -short, which only checks that the benchmarks run.
func scaled(n int64) int64 {
	if testing.Short() {
		return n / 128
	}
	return n
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// inTurns has another and peer do the same work, and returns each one's median work per second, and every turn's ratio of ours to theirs.
func inTurns(b *testing.B, work float64, other, ours func() time.Duration) (theirRate, ourRate float64, ratios []float64) {
	var theirRates, ourRates []float64
	for b.Loop() {
		theirs, mine := other().Seconds(), ours().Seconds()
		theirRates, ourRates, ratios = append(theirRates, work/theirs), append(ourRates, work/mine), append(ratios, theirs/mine)
	}
	b.ReportMetric(0, "ns/op")
	return median(theirRates), median(ourRates), ratios
}

// compare runs a ceiling and peer in turns, each over size bytes, and reports the medians.
func compare(b *testing.B, size int64, ceiling, ours func() time.Duration) {
	theirRate, ourRate, ratios := inTurns(b, float64(size)/1e6, ceiling, ours)
	b.ReportMetric(theirRate, "ceiling-MB/s")
	b.ReportMetric(ourRate, "peer-MB/s")
	b.ReportMetric(100*median(ratios), "%")
	b.ReportMetric(100*slices.Min(ratios), "%-worst")
}

func timed(do func()) time.Duration {
	began := time.Now()
	do()
	return time.Since(began)
}

// input makes a file, and syncs it so that writing it back does not slow what is measured.
func input(b *testing.B, size int64) string {
	path := testgen.WriteFile(b, filepath.Join(b.TempDir(), "input"), size)
	f, err := os.Open(path)
	testgen.Check(b, err)
	defer f.Close()
	testgen.Check(b, f.Sync())
	testproc.Path(b) // nor does the build
	return path
}
