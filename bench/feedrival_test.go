//go:build interop

package bench

import (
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
