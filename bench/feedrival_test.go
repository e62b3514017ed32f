//go:build interop

package bench

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/node"
)

type order = testproc.Order

func rival(b *testing.B) testproc.Hypercore {
	return testproc.StartHypercore(b, "../test/interop/hypercore", "4.20")
}

// race runs hypercore and peer in turns, each over some blocks, and reports the medians.
func race(b *testing.B, blocks int, theirs, ours func() time.Duration) {
	theirRate, ourRate, ratios := inTurns(b, float64(blocks), theirs, ours)
	b.ReportMetric(theirRate, "hypercore-blocks/s")
	b.ReportMetric(ourRate, "peer-blocks/s")
	b.ReportMetric(median(ratios), "times")
	b.ReportMetric(slices.Min(ratios), "times-worst")
}

// BenchmarkRivalReplicate times hypercore from connecting until it has all in
// memory, and a whole peer process in a new home, which also syncs it and reads it back.
func BenchmarkRivalReplicate(b *testing.B) {
	for _, c := range []struct{ size, blocks, batch int }{{64 << 10, int(scaled(4096)), 16}, {100, int(scaled(100_000)), 1000}} {
		b.Run(fmt.Sprint(c.size, "B"), func(b *testing.B) {
			path, home := input(b, int64(c.size*c.blocks)), b.TempDir()
			content, err := os.ReadFile(path)
			testgen.Check(b, err)
			want := sha256.Sum256(content)
			at := rival(b).Do(order{Do: "feed", Live: true}, order{Do: "load", File: path, Size: c.size, Batch: c.batch}, order{Do: "listen"})
			testproc.Start(b, home, "run", "--transport", "libp2p").Ready()
			made := testproc.Run(b, home, "feed", "append", "log", path, "--block-size", fmt.Sprint(c.size))
			race(b, c.blocks, func() time.Duration {
				js := rival(b)
				defer js.Kill()
				js.Do(order{Do: "feed", Link: at.Link})
				return timed(func() { js.Do(order{Do: "connect", URL: at.URL}, order{Do: "download", To: c.blocks}) })
			}, func() time.Duration {
				home, got := b.TempDir(), sha256.New()
				defer os.RemoveAll(home)
				took := timed(func() {
					testproc.Exec(b, "sh", "-c", `exec "$@" >/dev/null`, "sh", testproc.Path(b), "--home", home, "feed", "read", made.Ticket, "--transport", "libp2p").Expect(0, "")
				})
				_, err := testproc.Exec(b, testproc.Path(b), "--home", home, "feed", "read", made.Link, "--to", fmt.Sprint(c.blocks)).Stdout.WriteTo(got)
				if err != nil || !bytes.Equal(got.Sum(nil), want[:]) {
					b.Fatalf("the copy differs: %v", err)
				}
				return took
			})
		})
	}
}

// BenchmarkRivalAppend appends 100-byte blocks, and waits for each batch. For peer that means until it is on disk.
func BenchmarkRivalAppend(b *testing.B) {
	const size = 100
	for _, c := range []struct{ blocks, batch int }{{int(scaled(100_000)), 1000}, {int(scaled(100_000)), 100}, {int(scaled(10_000)), 1}} {
		b.Run(fmt.Sprint("batch-", c.batch), func(b *testing.B) {
			path := input(b, int64(size*c.blocks))
			content, err := os.ReadFile(path)
			testgen.Check(b, err)
			blocks := slices.Collect(slices.Chunk(content, size))
			var theirs testproc.Reply
			race(b, c.blocks, func() time.Duration {
				js := rival(b)
				defer js.Kill()
				js.Do(order{Do: "feed", Live: true})
				took := timed(func() { js.Do(order{Do: "load", File: path, Size: size, Batch: c.batch}) })
				theirs = js.Do(order{Do: "status"})
				return took
			}, func() time.Duration {
				n, err := node.Open(b.Context(), node.Config{Home: b.TempDir(), Network: node.Loopback})
				testgen.Check(b, err)
				defer n.Close()
				info, err := n.CreateFeed(b.Context(), "log", node.CreateFeedOptions{})
				testgen.Check(b, err)
				took := timed(func() {
					for batch := range slices.Chunk(blocks, c.batch) {
						info, err = n.Append(b.Context(), "log", batch...)
						testgen.Check(b, err)
					}
				})
				if info.TreeHash.String() != theirs.TreeHash {
					b.Fatal("the trees differ")
				}
				return took
			})
		})
	}
}
