//go:build versus && linux

package versus

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// TestMain installs the npm rivals while there is a network, and then leaves that for one of its own.
func TestMain(m *testing.M) {
	for _, dir := range []string{hashtreeJS, hypercore4JS + "/4.20", hypercoreJS} {
		if _, err := os.Stat(filepath.Join(dir, "node_modules")); err == nil {
			continue
		}
		if out, err := exec.Command("npm", "ci", "--prefix", dir).CombinedOutput(); err != nil { //nolint:noctx // there is no test yet
			fmt.Fprintf(os.Stderr, "install the rivals in %s: %v\n%s", dir, err, out)
			os.Exit(1)
		}
	}
	testproc.Isolate()
	testproc.Main(m)
}

func TestVersus(t *testing.T) {
	for _, program := range []string{"syncthing", "rsync"} {
		if _, err := exec.LookPath(program); err != nil {
			t.Fatalf("%v; install the package of that name", err)
		}
	}
	bareProgram = filepath.Join(t.TempDir(), "bare")
	testproc.Exec(t, "go", "build", "-buildvcs=false", "-o", bareProgram, "./bare").Expect(0, "")
	testproc.Path(t)
	all := loadResults(t, *keep)
	for _, c := range contests() {
		word := strings.Trim(regexp.MustCompile(`[^a-z0-9]+`).ReplaceAllString(strings.ToLower(c.name), "-"), "-")
		t.Run(word, func(t *testing.T) { c.run(t, all) })
		all.save(t, *keep)
	}
	tables := all.tables()
	if t.Log("\n" + tables); testing.Short() && *only == "" && strings.Contains(tables, notRun) {
		t.Error("a target names a job or an entrant that there is not")
	}
	if *write && !t.Failed() && !testing.Short() {
		*all = slices.DeleteFunc(*all, func(w row) bool { return strings.HasSuffix(w.Entrant, otherBuild) })
		replaceTables(t, "../../docs/performance.md", all.tables())
		testgen.Check(t, os.WriteFile("../../docs/versus.svg", []byte(all.chart()), 0o644))
	}
}

// The jobs.
const (
	hashing     = "hash 1 GiB"
	adding      = "add 1 GiB"
	big         = "1 GiB file"
	source      = "source tree"
	small       = "100,000 files"
	crowd       = "256 MiB to eight"
	webRTC      = "256 MiB over WebRTC"
	slowGet     = "get 1 GiB" + slow
	slowWebRTC  = "8 MiB over WebRTC" + slow
	deep        = "eight folders deep" + slow
	limited     = "300 MB from limited sources"
	largeBlocks = "feed of 4,096 × 64 KiB"
	smallBlocks = "feed of 100,000 × 100 B"
	tiny        = "get 1 KiB"
	moreData    = "more data"
	moreFiles   = "more files"
	morePeers   = "more peers"

	slow = ", slow link"
)

func contests() []contest {
	all := []contest{
		{hashing, func(t *testing.T) []entrant {
			l, link := hashed(t)
			return []entrant{add(l, link, "--hash-only"), npmHash(l, link), bareJob("bare encryption", "encrypt", l.size(t))}
		}},
		{adding, func(t *testing.T) []entrant {
			l, link := hashed(t)
			return []entrant{add(l, link), bareJob("bare encryption", "encrypt", l.size(t)), bareJob("synced write", "write", l.size(t))}
		}},
	}
	for _, name := range []string{"", slow} {
		if name == slow && testing.Short() { // one job shows that every entrant works there
			all = append(all, copying(source+name, 1, sourceTree))
			break
		}
		all = append(all,
			copying(big+name, 1, bigFile),
			copying(source+name, 1, sourceTree),
			copying(small+name, 1, func(t *testing.T) load { return smallFiles(t, scaled(100_000)) }),
			copying(crowd+name, 8, func(t *testing.T) load { return oneFile(t, scaled(256<<20)) }))
	}
	return append(all,
		contest{webRTC, func(t *testing.T) []entrant {
			l := oneFile(t, scaled(256<<20))
			return []entrant{get("peer", loopback, l, "--transport", "webrtc"), bareChannel(loopback, l.size(t)), npmPeers(l)}
		}},
		contest{slowGet, func(t *testing.T) []entrant {
			over, l := slowLink(t), bigFile(t)
			return []entrant{get("peer", over, l), bareStream(over, l.size(t))}
		}},
		contest{slowWebRTC, func(t *testing.T) []entrant {
			over, l := slowLink(t), oneFile(t, scaled(8<<20))
			return []entrant{get("peer", over, l, "--transport", "webrtc"), bareChannel(over, l.size(t))}
		}},
		contest{deep, func(t *testing.T) []entrant {
			over := slowLink(t)
			return []entrant{get("8 files", over, deepTree(t, 1)), get("3,280 files", over, deepTree(t, int(scaled(3))))}
		}},
		contest{limited, func(t *testing.T) []entrant {
			const each = 10e6
			l := oneFile(t, scaled(300e6))
			sum := entrant{"their sum", func(r *turn) { r.samples[r.job] = sample{Seconds: float64(l.size(t)) / (3 * each)} }}
			return []entrant{fromSources("three at 10 MB/s", l, each, each, each), fromSources("and one at 50 kB/s", l, each, each, each, 50e3), sum}
		}},
		feeding(largeBlocks, 64<<10, 4096),
		feeding(smallBlocks, 100, 100_000),
		contest{tiny, func(t *testing.T) []entrant {
			return []entrant{get("peer", loopback, oneFile(t, 1<<10)), bareStream(loopback, 1<<10)}
		}},
		scaling(moreData, "100 MiB", "1,000 MiB", func(t *testing.T, times int64) (load, int) { return oneFile(t, scaled(times*100<<20)), 1 }),
		scaling(moreFiles, "10,000", "100,000", func(t *testing.T, times int64) (load, int) { return smallFiles(t, scaled(times*10_000)), 1 }),
		scaling(morePeers, "2", "20", func(t *testing.T, times int64) (load, int) { return oneFile(t, scaled(64<<20)), int(scaled(2 * times)) }),
	)
}

func hashed(t *testing.T) (_ load, link string) {
	l := bigFile(t)
	return l, testproc.Run(t, t.TempDir(), "add", "--hash-only", "--flat", l.file()).Link
}

func copying(name string, receivers int, makeLoad func(*testing.T) load) contest {
	return contest{name, func(t *testing.T) []entrant {
		over, l := loopback, makeLoad(t)
		if l.changes = receivers == 1; strings.HasSuffix(name, slow) {
			over = slowLink(t)
		}
		if testing.Short() {
			receivers = min(receivers, 2)
		}
		all := []entrant{shareAndGet("peer", over, l, receivers), syncthings(over, l, receivers), rsyncs(over, l, receivers)}
		if name == big {
			all = append(all, shareAndGet("peer --plain", over, l, 1, "--plain"), bareStream(over, l.size(t)))
		}
		return all
	}}
}

func feeding(name string, size int, blocks int64) contest {
	return contest{name, func(t *testing.T) []entrant {
		l, blocks := oneFile(t, int64(size)*scaled(blocks)), int(scaled(blocks))
		return []entrant{pinFeed(l, size), npmFeed("hypercore 11", hypercore11, l, size, blocks), npmFeed("hypercore 4", hypercore4, l, size, blocks)}
	}}
}

func scaling(name, once, tenfold string, makeLoad func(t *testing.T, times int64) (_ load, receivers int)) contest {
	return contest{name, func(t *testing.T) []entrant {
		less, few := makeLoad(t, 1)
		more, many := makeLoad(t, 10)
		return []entrant{shareAndGet(once, loopback, less, few), shareAndGet(tenfold, loopback, more, many)}
	}}
}

// target is the least speed that one entrant should have, as a multiple of another's. Of several others the slowest counts.
type target struct {
	job, ours string
	theirs    []string
	least     float64
}

func targets() []target {
	against := func(job string, least float64, theirs ...string) target { return target{job, "peer", theirs, least} }
	return []target{
		against(hashing, 4, "npm hashtree"),
		against(adding, 0.7, "bare encryption", "synced write"),
		against(big, 1.5, "Syncthing"),
		against(source, 6, "Syncthing"),
		against(source, 1.0/3, "rsync"),
		against(small, 6, "Syncthing"),
		against(small, 1.0/3, "rsync"),
		against(webRTC, 1, "bare pion"),
		against(webRTC, 1, "npm hashtree"),
		against(slowGet, 0.8, "bare libp2p"),
		against(slowWebRTC, 0.8, "bare pion"),
		{deep, "3,280 files", []string{"8 files"}, 0.5},
		{limited, "three at 10 MB/s", []string{"their sum"}, 0.9},
		{limited, "and one at 50 kB/s", []string{"three at 10 MB/s"}, 0.95},
		against(largeBlocks, 3, "hypercore 11"),
		against(smallBlocks, 10, "hypercore 11"),
		against(tiny, 1.0/3, "bare libp2p"),
		{moreData, "1,000 MiB", []string{"100 MiB"}, 1.0 / 12},
		{moreFiles, "100,000", []string{"10,000"}, 1.0 / 12},
		{morePeers, "20", []string{"2"}, 1.0 / 12},
	}
}
