package bench

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
)

// records are below //u/, which anyone may read, in folders of about ten.
const records = "//u/bench//"

func recordAt(i int) hppr.Coordinate {
	return hppr.Coordinate{Group: "u", API: "bench", Key: fmt.Sprintf("%07d/%d", i/10, i%10)}
}

func onAllCores(n int, do func(i int)) {
	var workers sync.WaitGroup
	for first, step := 0, runtime.GOMAXPROCS(0); first < step; first++ {
		workers.Go(func() {
			for i := first; i < n; i += step {
				do(i)
			}
		})
	}
	workers.Wait()
}

// makeRecords returns those with some numbers, of 100 bytes each, sealed if there is a key.
func makeRecords(numbers []int, key *hppr.Secret) []*hppr.Packet {
	packets, tai := make([]*hppr.Packet, len(numbers)), hppr.NewTAI(time.Now())
	onAllCores(len(packets), func(i int) {
		if packets[i] = testgen.Must(hppr.NewBlob(fmt.Appendf(nil, "%100d", numbers[i])).At(recordAt(numbers[i]), tai, nil)); key != nil {
			packets[i] = testgen.Must(packets[i].SealWith(key, rand.Reader))
		}
	})
	return packets
}

func makeSeals(n int) []*hppr.Packet {
	return makeRecords(mathrand.Perm(n), testgen.Must(hppr.Derive([]byte("author"))))
}

// stock puts packets straight into a new home's store, which saves verifying them.
func stock(b *testing.B, batches func(put func([]*hppr.Packet))) (home string) {
	home = b.TempDir()
	s := testgen.Must(store.Open(vfs.Default, filepath.Join(home, "store"), slog.New(slog.DiscardHandler)))
	batches(func(packets []*hppr.Packet) {
		for batch := range slices.Chunk(packets, 1000) {
			filings := make([]store.Filing, len(batch))
			for i, p := range batch {
				filings[i].Packet = p
			}
			testgen.Must(s.Packets().Put(filings))
		}
	})
	testgen.Check(b, errors.Join(s.Sync(), s.Close()))
	testproc.Run(b, home, "repo", "init")
	return home
}

func stockWith(b *testing.B, packets []*hppr.Packet) string {
	return stock(b, func(put func([]*hppr.Packet)) { put(packets) })
}

func openNode(b *testing.B, home string, transport node.Transport) *node.Node {
	return testgen.Must(node.Open(b.Context(), node.Config{Home: home, Network: node.Loopback, Lasting: true, Transports: []node.Transport{transport}}))
}

// joinUntilComplete runs in this process, since asking another how far it is would take a share of the cores.
func joinUntilComplete(b *testing.B, n *node.Node, ticket string) {
	testgen.Must(n.Join(b.Context(), ticket, node.JoinOptions{}))
	testgen.Eventually(b, "the swarm to be complete", func() error {
		if s := testgen.Must(n.Swarms(b.Context()))[0]; !s.Complete {
			return fmt.Errorf("it is %+v", s)
		}
		return nil
	})
}

// copying returns the two ways to get all of a ticket's prefix into a new home, each timed from its start until all is on disk.
func copying(ticket string, transport node.Transport, packets int) map[string]func(*testing.B) time.Duration {
	way := func(do func(b *testing.B, home string)) func(*testing.B) time.Duration {
		return func(b *testing.B) time.Duration {
			home := b.TempDir()
			took := timed(func() { do(b, home) })
			if got := len(testproc.Start(b, home, "repo", "tips", records).Lines()); got != packets {
				b.Fatalf("%d of %d packets have come", got, packets)
			}
			testproc.Run(b, home, "verify")
			testgen.Check(b, os.RemoveAll(home))
			return took
		}
	}
	return map[string]func(*testing.B) time.Duration{
		"sync": way(func(b *testing.B, home string) {
			testproc.Run(b, home, "repo", "sync", records, "--via", ticket, "--transport", string(transport))
		}),
		"join": way(func(b *testing.B, home string) {
			n := openNode(b, home, transport)
			joinUntilComplete(b, n, ticket)
			testgen.Check(b, n.Close())
		}),
	}
}

var ways = []string{"sync", "join"}

// BenchmarkRepoSeals compares with checking the same signatures on all cores.
func BenchmarkRepoSeals(b *testing.B) {
	seals := makeSeals(int(scaled(40_000)))
	ticket := testproc.Start(b, stockWith(b, seals), "join", "hppr:"+records).Ready().Ticket
	for _, way := range ways {
		b.Run(way, func(b *testing.B) {
			ceiling, ours, ratios := inTurns(b, float64(len(seals)), func() time.Duration {
				return timed(func() {
					onAllCores(len(seals), func(i int) {
						if p := seals[i]; !p.Signer.Verifies(p.Plex.Sum, p.Signature) {
							b.Error("a signature is wrong")
						}
					})
				})
			}, func() time.Duration { return copying(ticket, node.Libp2p, len(seals))[way](b) })
			b.ReportMetric(ceiling, "ceiling-Seals/s")
			b.ReportMetric(ours, "peer-Seals/s")
			b.ReportMetric(100*median(ratios), "%")
			b.ReportMetric(100*slices.Min(ratios), "%-worst")
		})
	}
}

// BenchmarkRepoBlobs compares with a get of the same file as a hashtree, from the same node.
func BenchmarkRepoBlobs(b *testing.B) {
	for transport, size := range map[node.Transport]int64{node.Libp2p: scaled(768 << 20), node.WebRTC: scaled(256 << 20)} {
		b.Run(string(transport), func(b *testing.B) {
			path, home, only := input(b, size), stockWith(b, nil), "--transport="+string(transport)
			testproc.Run(b, home, "repo", "put", records+"large", path)
			tree, ticket := testproc.Start(b, home, "share", path, only).Ready().Ticket, testproc.Run(b, home, "join", "hppr:"+records, only).Ticket
			for _, way := range ways {
				b.Run(way, func(b *testing.B) {
					compare(b, size, func() time.Duration {
						out := filepath.Join(b.TempDir(), "copy")
						defer os.RemoveAll(out)
						return timed(func() { testproc.Run(b, b.TempDir(), "get", tree, "-o", out, only) })
					}, func() time.Duration { return copying(ticket, transport, 1)[way](b) })
				})
			}
		})
	}
}

// BenchmarkRepoReconcile counts all that two repositories say to each other, when each has five Seals that the other lacks.
func BenchmarkRepoReconcile(b *testing.B) {
	seals := makeSeals(int(scaled(100_000)) + 5)
	for _, way := range ways {
		b.Run(way, func(b *testing.B) {
			var bytes, seconds []float64
			for b.Loop() {
				ours, theirs := stockWith(b, seals[5:]), stockWith(b, slices.Concat(seals[:5], seals[10:]))
				testproc.Run(b, theirs, "repo", "grant", "anyone", "rwl", records)
				server := testproc.Start(b, theirs, "join", "hppr:"+records)
				ticket, n := server.Ready().Ticket, openNode(b, ours, node.Libp2p)
				seconds = append(seconds, timed(func() {
					if way == "join" {
						joinUntilComplete(b, n, ticket)
					} else {
						testgen.Must(n.SyncRepo(b.Context(), records, node.SyncRepoOptions{RepoOptions: node.RepoOptions{Via: ticket}}))
					}
				}).Seconds())
				if way == "join" {
					testproc.AwaitSwarms(b, theirs, 1)
				}
				peer := testgen.Must(n.Peers(b.Context()))[0]
				bytes = append(bytes, float64(peer.BytesSent+peer.BytesReceived))
				for _, p := range seals[:10] {
					testproc.Run(b, ours, "repo", "headers", p.Address().String())
					testproc.Run(b, theirs, "repo", "headers", p.Address().String())
				}
				testgen.Check(b, n.Close())
				server.Stop()
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(slices.Max(bytes)/1e3, "KB-worst")
			b.ReportMetric(1e3*median(seconds), "ms")
		})
	}
}

// BenchmarkRepoScale compares a million packets with ten thousand: for a client over TCP, and for the owner, who signs nothing and so shows more of the store.
func BenchmarkRepoScale(b *testing.B) {
	sizes, requests := [2]int{int(scaled(10_000)), int(scaled(1_000_000))}, int(scaled(2000))
	var homes, vias [2]string
	for i, size := range sizes {
		homes[i] = stock(b, func(put func([]*hppr.Packet)) {
			for numbers := range slices.Chunk(mathrand.Perm(size), 10_000) {
				put(makeRecords(numbers, nil))
			}
		})
		vias[i] = testproc.Start(b, homes[i], "run", "--listen", "hppr=tcp://127.0.0.1:0").Ready().Listeners["hppr"][0]
	}
	for _, who := range []string{"tcp", "owner"} {
		for _, command := range []string{"GET", "LIST"} {
			b.Run(who+"/"+command, func(b *testing.B) {
				ask := func(i int) func() time.Duration {
					n, opts := openNode(b, homes[i], node.Libp2p), node.RepoOptions{}
					if who == "tcp" {
						opts = node.RepoOptions{Via: vias[i], Identity: "anyone"}
					}
					c := testgen.Must(n.Repo(b.Context(), opts))
					b.Cleanup(func() { testgen.Check(b, errors.Join(c.Close(), n.Close())) })
					return func() time.Duration {
						return timed(func() {
							for range requests {
								if at := recordAt(mathrand.IntN(sizes[i])); command == "GET" {
									testgen.Must(c.Get(b.Context(), at.Tip()))
								} else {
									testgen.Must(c.List(b.Context(), hppr.Prefix(records+at.Key[:8])))
								}
							}
						})
					}
				}
				small, large, ratios := inTurns(b, float64(requests), ask(0), ask(1))
				b.ReportMetric(1e6/small, "µs-small")
				b.ReportMetric(1e6/large, "µs-large")
				b.ReportMetric(1/median(ratios), "times")
			})
		}
	}
}
