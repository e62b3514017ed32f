package stress

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// isolate is set by the tests that flood, which must stay inside a network of their own.
var isolate bool

func TestMain(m *testing.M) {
	if isolate {
		testproc.Isolate()
	}
	testproc.Main(m)
}

// mib returns one of the sizes in a process's status, such as VmRSS.
func mib(pid int, name string) float64 {
	status := testgen.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))
	return testgen.Must(strconv.ParseFloat(string(regexp.MustCompile(name + `:\s*(\d+)`).FindSubmatch(status)[1]), 64)) / 1024
}

func descriptors(pid int) int { return len(testgen.Must(os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid)))) }

// printed runs a command to a successful end, and returns its output as it is.
func printed(t *testing.T, home string, args ...string) string {
	t.Helper()
	p := testproc.Exec(t, testproc.Path(t), append([]string{"--home", home}, args...)...)
	out := testgen.Must(io.ReadAll(p.Stdout))
	p.Expect(0, "")
	return string(out)
}
