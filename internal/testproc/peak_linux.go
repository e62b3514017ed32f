package testproc

import (
	"os"
	"runtime/debug"
	"syscall"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// PeakMiB is the most resident memory of a process that has ended. Linux counts
// the parent's peak at the time of the start too, so it can only be too high.
func (p *Process) PeakMiB() float64 {
	usage, _ := p.Cmd.ProcessState.SysUsage().(*syscall.Rusage)
	return float64(usage.Maxrss) / 1024
}

// ForgetPeak lowers the test's own peak of memory to what it uses now.
func ForgetPeak(t testing.TB) {
	debug.FreeOSMemory()
	testgen.Check(t, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
}
