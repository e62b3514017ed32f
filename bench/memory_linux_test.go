package bench

import (
	"fmt"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func smallFiles(b *testing.B, folders int64) string {
	dir := b.TempDir()
	for i := range scaled(100_000) {
		testgen.WriteFile(b, filepath.Join(dir, fmt.Sprint("folder-", i%folders), fmt.Sprintf("file-%06d.txt", i)), 100+i*7919%4000)
	}
	syscall.Sync()
	return dir
}

// BenchmarkMemory reports each side's peak over its whole life, which for the sharer includes hashing.
func BenchmarkMemory(b *testing.B) {
	for _, c := range []struct {
		name  string
		input func(*testing.B) string
	}{
		{"4GiB", func(b *testing.B) string { return input(b, scaled(4<<30)) }},
		{"100k-files", func(b *testing.B) string { return smallFiles(b, 1000) }},
		{"100k-files-one-folder", func(b *testing.B) string { return smallFiles(b, 1) }},
	} {
		b.Run(c.name, func(b *testing.B) {
			path := c.input(b)
			for _, transport := range []string{"libp2p", "webrtc"} {
				b.Run(transport, func(b *testing.B) { measureMemory(b, path, transport) })
			}
		})
	}
}

func measureMemory(b *testing.B, path, transport string) {
	var sharing, getting, seconds float64
	for b.Loop() {
		out := filepath.Join(b.TempDir(), "copy")
		testproc.ForgetPeak(b)
		sharer := testproc.Start(b, b.TempDir(), "share", path, "--transport", transport)
		getter := testproc.Start(b, b.TempDir(), "get", sharer.Ready().Ticket, "-o", out, "--transport", transport)
		seconds = timed(func() { getter.Finish() }).Seconds()
		sharer.Stop()
		sharing, getting = max(sharing, sharer.PeakMiB()), max(getting, getter.PeakMiB())
		testgen.SameFiles(b, out, path)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(sharing, "share-MiB")
	b.ReportMetric(getting, "get-MiB")
	b.ReportMetric(seconds, "get-seconds")
}

// BenchmarkSimScale runs the mesh scenario at two sizes, each in a process of its own.
func BenchmarkSimScale(b *testing.B) {
	type result struct {
		Events         float64
		VirtualSeconds float64 `json:"virtual_seconds"`
		WallSeconds    float64 `json:"wall_seconds"`
	}
	run := func(nodes int64) (result, float64) {
		testproc.ForgetPeak(b)
		p := testproc.Start(b, b.TempDir(), "sim", "run", "mesh", "--nodes", fmt.Sprint(scaled(nodes)))
		r := testproc.Next[result](p)
		p.Expect(0, "")
		return r, p.PeakMiB()
	}
	for b.Loop() {
		small, _ := run(1000)
		large, peak := run(10_000)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(1e6*small.WallSeconds/small.Events, "µs/event@1k")
		b.ReportMetric(1e6*large.WallSeconds/large.Events, "µs/event@10k")
		b.ReportMetric(large.VirtualSeconds, "virtual-s@10k")
		b.ReportMetric(large.WallSeconds, "wall-s@10k")
		b.ReportMetric(peak, "MiB@10k")
	}
}
