//go:build netns

package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// smallDisk returns a folder on a file system of its own, which only this test's mount namespace has.
func smallDisk(t *testing.T) string {
	holder := testproc.Exec(t, "unshare", "--mount", "sh", "-c", `mount -t tmpfs -o size=160m none "$0" && echo {} && exec cat`, t.TempDir())
	holder.Ready()
	return filepath.Join(fmt.Sprintf("/proc/%d/root", holder.Cmd.Process.Pid), holder.Cmd.Args[len(holder.Cmd.Args)-1])
}

// fill leaves some bytes free, and returns what frees the rest again.
func fill(t *testing.T, disk string, left int64) (free func()) {
	f, err := os.CreateTemp(disk, "filler")
	testgen.Check(t, err)
	defer f.Close()
	var size int64
	for err == nil {
		var n int
		n, err = f.Write(make([]byte, 1<<20))
		size += int64(n)
	}
	testgen.Check(t, f.Truncate(size-left))
	return func() { testgen.Check(t, os.Remove(f.Name())) }
}

func TestAFullDiskPausesAndRecovers(t *testing.T) {
	for _, c := range []struct{ format, full, words string }{{"hashtree", "home", "the disk is full"}, {"drive", "home", "the disk is full"}, {"drive", "mirror", "free some space"}} {
		t.Run(c.format+" "+c.full, func(t *testing.T) {
			t.Parallel()
			src := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 30<<20)
			dirs := map[string]string{"home": t.TempDir(), "mirror": t.TempDir(), c.full: smallDisk(t)}
			home, mirror := filepath.Join(dirs["home"], "home"), filepath.Join(dirs["mirror"], "copy")
			ticket := testproc.Start(t, t.TempDir(), "share", src, "--as", c.format).Ready().Ticket
			testproc.Start(t, home, "run").Ready()
			free := fill(t, dirs[c.full], map[string]int64{"home": 50 << 20, "mirror": 10 << 20}[c.full]) // the store leaves a quarter
			testproc.Run(t, home, "join", ticket, "-o", mirror)
			testgen.Eventually(t, "the pause", func() error {
				if s := testproc.Run(t, home, "swarms"); s.Complete || !strings.Contains(s.Waiting, c.words) {
					time.Sleep(100 * time.Millisecond)
					return fmt.Errorf("it is %+v", s)
				}
				return nil
			})
			freeLast := fill(t, dirs[c.full], 0)
			if c.full == "home" {
				testproc.Start(t, home, "add", src).Expect(4, c.words)
				testproc.Start(t, home, "join", "--topic", "another").Expect(4, c.words)
				if s := testproc.Run(t, home, "status"); len(s.Problems) != 1 || !strings.Contains(s.Problems[0], c.words) {
					t.Errorf("got %+v", s)
				}
			}
			free()
			freeLast()
			testproc.AwaitSwarms(t, home, 1)
			testgen.SameFiles(t, mirror, src)
			testproc.Run(t, home, "verify")
		})
	}
}
