//go:build unix

package contract

import (
	"flag"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var record = flag.Bool("record", false, "add what is new to the lists in testdata")

func TestMain(m *testing.M) { testproc.Main(m) }

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool {
		_, found := slices.BinarySearch(some, line)
		return found
	})
}

// hold compares what there is now with a list in testdata.
func hold(t *testing.T, name string, now []string) {
	t.Helper()
	path := filepath.Join("testdata", name)
	promised := strings.FieldsFunc(string(testgen.Must(os.ReadFile(path))), func(r rune) bool { return r == '\n' || r == '\r' })
	slices.Sort(promised)
	now = slices.Compact(slices.Sorted(slices.Values(now)))
	if broken := without(promised, now); len(broken) > 0 {
		t.Fatalf("these have gone or changed, which breaks programs that use them:\n%s", strings.Join(broken, "\n"))
	}
	if added := without(now, promised); *record {
		testgen.Check(t, os.WriteFile(path, []byte(strings.Join(now, "\n")+"\n"), 0o644))
	} else if len(added) > 0 {
		t.Errorf("these are new; if they are to stay for good, run `go test ./test/contract -record`:\n%s", strings.Join(added, "\n"))
	}
}

// output runs a program to a successful end.
func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	p := testproc.Exec(t, program, args...)
	out := testgen.Must(io.ReadAll(p.Stdout))
	p.Expect(0, "")
	return string(out)
}
