package server_test

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"lukechampine.com/blake3/guts"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/merkle/directory"
)

func timed(f func()) float64 {
	start := time.Now()
	f()
	return time.Since(start).Seconds()
}

// peakMiB is the most resident memory of this process since testproc.ForgetPeak.
func peakMiB() float64 {
	_, rest, _ := bytes.Cut(testgen.Must(os.ReadFile("/proc/self/status")), []byte("VmHWM:"))
	var kib float64
	testgen.Must(fmt.Sscan(string(rest), &kib))
	return kib / 1024
}

func onDisk(b *testing.B) *store.Disk {
	disk := openDisk(vfs.Default, b.TempDir())
	b.Cleanup(func() { testgen.Check(b, disk.Close()) })
	return disk
}

// loaded is a directory on disk, whose keys are numbered.
type loaded struct {
	*testdir.Directory
	keys  int
	nonce uint64
}

func newLoaded(b *testing.B, keys int) *loaded {
	d := &loaded{Directory: testdir.Open(b, onDisk(b).DirectoryLog(anchorKey), func(c *server.Config) { c.Parallel = true })}
	for d.Grow(1); d.keys < keys; d.Grow(1) {
		d.load(b, d.keys, 4000) // about a full mempool
	}
	return d
}

// load accepts unsigned updates of a run of keys, which lie all over the tree.
func (d *loaded) load(b *testing.B, first, n int) {
	d.nonce++
	updates, state := make([]directory.Update, n), directory.State{Nonce: d.nonce, Owners: directory.Owners{alice.Key()}, Value: make([]byte, 64)}
	for i := range updates {
		updates[i] = directory.Update{Key: fmt.Sprint("key-", first+i), State: state}
	}
	testgen.Check(b, d.Load(updates))
	d.keys = max(d.keys, first+n)
}

// blocksFor returns the keyed hashes that setting n keys requires: two blocks for each leaf, and one for each node on some key's path.
func blocksFor(n int) float64 {
	blocks := 2 * float64(n)
	for level := range 256 {
		nodes := math.Ldexp(1, level)
		blocks += nodes * -math.Expm1(float64(n)*math.Log1p(-1/nodes))
	}
	return blocks
}

// secondsPerBlock is the best that all cores do at hashing, with nothing moved between the hashes.
func secondsPerBlock() float64 {
	const each = 1_000_000
	best := math.Inf(1)
	for range 5 {
		best = min(best, timed(func() {
			var group sync.WaitGroup
			for range runtime.GOMAXPROCS(0) {
				group.Go(func() {
					var block [16]uint32
					for range each {
						guts.Compress(&block, &guts.IV, &block, 0, guts.BlockSize, guts.FlagKeyedHash)
					}
				})
			}
			group.Wait()
		}))
	}
	return best / float64(each*runtime.GOMAXPROCS(0))
}

// BenchmarkCommit compares a synced commit that leaves 100,000 keys with its bare hashing.
func BenchmarkCommit(b *testing.B) {
	const keys = 100_000
	ceiling := secondsPerBlock() // before there is a store, whose compactions would slow it
	for _, batch := range []int{keys, 10_000, 2500} {
		b.Run(fmt.Sprint(batch, "-updates"), func(b *testing.B) {
			var (
				d            *loaded
				commit, bare float64
			)
			for b.Loop() {
				if batch == keys {
					d = newLoaded(b, 0)
				} else if d == nil {
					d = newLoaded(b, keys)
				}
				d.load(b, rand.IntN(keys-batch+1), batch)
				commit += timed(func() { d.Grow(1) })
				bare += ceiling * blocksFor(batch)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(commit*1e6/float64(b.N*batch), "µs/key")
			b.ReportMetric(commit/bare, "x-hashing")
		})
	}
}

// BenchmarkMillionKeys compares an update, from its signature's check to its commit, and a proof, with those at 100,000 keys.
// The two directories take turns. The peak of memory is that of building the larger, and of one turn of it alone.
func BenchmarkMillionKeys(b *testing.B) {
	const updates, proofs = 500, 2000
	testproc.ForgetPeak(b)
	var accept, commit, prove [3]float64
	turn := func(i int, d *loaded) {
		for range updates {
			d.nonce++
			u := testdir.Claim(alice, fmt.Sprint("key-", rand.IntN(d.keys)), d.nonce, "value")
			accept[i] += timed(func() { testgen.Check(b, d.Insert(b.Context(), u, directory.Solution{})) })
		}
		commit[i] += timed(func() { d.Grow(1) })
		prove[i] += timed(func() {
			for range proofs {
				testgen.Must(d.Item(b.Context(), fmt.Sprint("key-", rand.IntN(d.keys))))
			}
		})
		testgen.Must(reader(d).Get(b.Context(), "key-1"))
	}
	large := newLoaded(b, 1_000_000)
	turn(2, large)
	peak, small := peakMiB(), newLoaded(b, 100_000)
	turn(2, small)
	for b.Loop() {
		turn(0, small)
		turn(1, large)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric((accept[1]+commit[1])*1e6/float64(b.N*updates), "µs/update")
	b.ReportMetric((accept[1]+commit[1])/(accept[0]+commit[0]), "x-update")
	b.ReportMetric(commit[1]/commit[0], "x-commit")
	b.ReportMetric(prove[1]*1e6/float64(b.N*proofs), "µs/proof")
	b.ReportMetric(prove[1]/prove[0], "x-proof")
	b.ReportMetric(peak, "peak-MiB")
}

// BenchmarkCatchUp has a new client on disk take a million headers, as JSON, from a server in the same process.
// It compares the live heap over the last tenth with that over the second.
func BenchmarkCatchUp(b *testing.B) {
	const headers = 1_000_000
	log := onDisk(b).DirectoryLog(anchorKey)
	testgen.Check(b, emptyChain(log, headers))
	origin := testdir.Wire(testdir.Open(b, log))
	testproc.ForgetPeak(b)
	var live [11]uint64
	reports := 0
	for b.Loop() {
		light := testgen.Must(client.Open(onDisk(b).DirectoryView(anchorKey), anchorKey))
		testgen.Must(light.Session(origin, client.Options{Progress: func(p client.Progress) {
			if reports++; reports%16 == 0 {
				var m runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&m)
				live[10*p.Done/p.Total] = max(live[10*p.Done/p.Total], m.HeapAlloc)
			}
		}}).Sync(b.Context()))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(b.Elapsed().Seconds()/float64(b.N), "seconds")
	b.ReportMetric(float64(reports)/float64(b.N), "reports")
	b.ReportMetric(float64(live[9])/(1<<20), "live-MiB")
	b.ReportMetric(float64(live[9])/float64(live[1]), "x-live")
	b.ReportMetric(peakMiB(), "peak-MiB")
}
