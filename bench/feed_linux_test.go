package bench

import (
	"crypto/sha256"
	"io"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// BenchmarkLongFeed writes ten million blocks of 100 bytes, opens them, and copies them to a new home.
func BenchmarkLongFeed(b *testing.B) {
	size := 100 * scaled(10_000_000)
	path, want := input(b, size), sha256.New()
	_, err := io.Copy(want, testgen.Stream("input", size))
	testgen.Check(b, err)
	for b.Loop() {
		home, got := b.TempDir(), sha256.New()
		testproc.ForgetPeak(b)
		writer := testproc.Start(b, home, "feed", "append", "long", path, "--block-size", "100")
		b.ReportMetric(timed(func() { writer.Finish() }).Seconds(), "append-s")
		b.ReportMetric(writer.PeakMiB(), "append-MiB")

		testproc.Append(b, home, "short", "one block")
		for _, name := range []string{"short", "long"} {
			took := timed(func() { testproc.Run(b, home, "feed", "seek", name, "0") })
			b.ReportMetric(float64(took.Milliseconds()), "open-"+name+"-ms")
		}

		server := testproc.Start(b, home, "run", "--transport", "libp2p")
		server.Ready()
		reader := testproc.Exec(b, testproc.Path(b), "--home", b.TempDir(), "feed", "read", testproc.Run(b, home, "feed", "info", "long").Ticket)
		b.ReportMetric(timed(func() {
			_, err = reader.Stdout.WriteTo(got)
			reader.Expect(0, "")
		}).Seconds(), "read-s")
		if server.Stop(); err != nil || string(got.Sum(nil)) != string(want.Sum(nil)) {
			b.Fatalf("the copy differs: %v", err)
		}
		b.ReportMetric(server.PeakMiB(), "serve-MiB")
		b.ReportMetric(reader.PeakMiB(), "read-MiB")
		b.ReportMetric(0, "ns/op")
	}
}
