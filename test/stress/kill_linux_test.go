package stress

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var kills = flag.Int("kills", 10, "how many commands to kill before they have finished")

// work is a command to kill, and a check of what it has acknowledged by printing its result.
type work struct {
	args  []string
	holds func(testproc.Result)
}

func folder(t *testing.T, name string) string {
	dir := filepath.Join(t.TempDir(), name)
	for i, size := range []int64{2<<20 + 1, 100 << 10, 3000, 10, 0} {
		testgen.WriteFile(t, filepath.Join(dir, fmt.Sprint(i%2), fmt.Sprint(name, "-", i)), size)
	}
	return dir
}

// kinds returns ways to make new work for a home.
func kinds(t *testing.T, home, origin string) []func(name string) work {
	via := testproc.Start(t, origin, "run").Ready().Addrs[0]
	testproc.Run(t, origin, "repo", "init")
	testproc.Run(t, origin, "repo", "grant", "anyone", "rl", "//team/")
	has := func(link, src string) {
		out := filepath.Join(t.TempDir(), "copy")
		if got := testproc.Run(t, home, "get", link, "-o", out); got.FetchedBytes > 0 {
			t.Errorf("%d bytes of %s had been lost", got.FetchedBytes, src)
		}
		testgen.SameFiles(t, out, src)
		testgen.Check(t, os.RemoveAll(out))
	}
	return []func(string) work{
		func(name string) work {
			src := folder(t, name)
			return work{[]string{"add", src}, func(r testproc.Result) { has(r.Link, src) }}
		},
		func(name string) work {
			src, out := folder(t, name), filepath.Join(t.TempDir(), "copy")
			shared := testproc.Run(t, origin, "share", src, "--as", []string{"hashtree", "drive"}[len(name)%2])
			return work{[]string{"get", shared.Ticket, "-o", out, "--pin"}, func(testproc.Result) { testgen.SameFiles(t, out, src); has(shared.Link, src) }}
		},
		func(name string) work {
			const size, blocks = 4 << 10, 256
			file := testgen.WriteFile(t, filepath.Join(t.TempDir(), name), size*blocks)
			return work{[]string{"feed", "append", "log", file, "--block-size", fmt.Sprint(size)}, func(r testproc.Result) {
				if printed(t, home, "feed", "read", "log", "--from", fmt.Sprint(r.Length-blocks), "--to", fmt.Sprint(r.Length)) != string(testgen.Must(os.ReadFile(file))) {
					t.Errorf("the blocks before %d differ", r.Length)
				}
			}}
		},
		func(name string) work {
			src, prefix := folder(t, name), "//team/"+name+"//"
			testproc.Run(t, origin, "repo", "put", prefix, src)
			return work{[]string{"repo", "sync", prefix, "--pull", "--via", via}, func(testproc.Result) { has("hppr:"+prefix, src) }}
		},
		func(name string) work {
			testproc.Run(t, home, "unpin", testproc.Run(t, home, "add", folder(t, name)).Link)
			return work{[]string{"gc"}, func(testproc.Result) {}}
		},
	}
}

// Each command is killed at a chance moment of the time that its kind takes, and then, unless it had finished, run again.
func TestNoKillLosesWhatWasAcknowledged(t *testing.T) {
	home := t.TempDir()
	all, random := kinds(t, home, t.TempDir()), rand.New(rand.NewPCG(1, 2))
	takes := make([]time.Duration, len(all))
	var checks []func()
	for n, killed := 0, 0; killed < *kills; n++ {
		kind := n % len(all)
		w := all[kind](fmt.Sprint("w", n, strings.Repeat("x", n/len(all)%2)))
		var result testproc.Result
		if takes[kind] > 0 {
			p := testproc.Start(t, home, w.args...)
			time.Sleep(time.Duration(random.Float64() * float64(takes[kind])))
			p.Kill()
			if json.Unmarshal(testgen.Must(io.ReadAll(p.Stdout)), &result) == nil {
				checks = append(checks, func() { w.holds(result) })
				takes[kind] /= 2
				continue
			} else if p.Cmd.ProcessState.Exited() {
				t.Fatalf("%s failed by itself: %s", w.args, p.Stderr())
			}
			killed++
			testproc.Run(t, home, "verify") // which fails if anything is corrupt or missing
		}
		began := time.Now()
		result = testproc.Run(t, home, w.args...)
		takes[kind], checks = time.Since(began), append(checks, func() { w.holds(result) })
	}
	testproc.Run(t, home, "gc")
	for _, check := range checks {
		check()
	}
	t.Logf("%d kills, %d results checked, %d blocks verified", *kills, len(checks), testproc.Run(t, home, "verify").Checked)
}
