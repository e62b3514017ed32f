//go:build versus && linux

package versus

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var (
	rounds = flag.Int("rounds", 3, "how often each entrant runs")
	only   = flag.String("only", "", "run only the entrant of this `name`")
	keep   = flag.String("keep", "", "add the results to those in this `file`, so that a long run can be made in parts")
	peer   = flag.String("peer", "", "race this `program` in place of the source's")
	also   = flag.String("also", "", "race this other `program` too, such as an earlier build, after each of peer's turns")
	write  = flag.Bool("write", false, "put the tables and the chart into docs/")
)

// otherBuild ends the name of an entrant that runs the program of -also.
const otherBuild = " (other build)"

// contest is a job that several entrants do in turns.
type contest struct {
	name     string
	entrants func(t *testing.T) []entrant // makes the load too
}

type entrant struct {
	name string
	run  func(*turn)
}

// sample is the cost of one job, in all the processes that took part.
type sample struct {
	Seconds, CPU float64
	MiB          float64 // the peak of the largest
}

// turn is one run of one entrant. Its processes and folders last as long as it does.
type turn struct {
	*testing.T
	job       string
	program   string // peer
	ours      bool   // that has been used
	processes []*testproc.Process
	samples   map[string]sample // by job
}

func (c contest) run(t *testing.T, into *results) {
	entrants, fresh := c.entrants(t), map[entry][]sample{}
	var order []entry
	take := func(name string, run func(*turn), program string) (ours bool) {
		t.Run(name, func(t *testing.T) {
			r := &turn{T: t, job: c.name, program: program, samples: map[string]sample{}}
			testproc.ForgetPeak(t)
			run(r)
			peak := r.end()
			for _, job := range []string{c.name, c.name + changed} {
				if s, ok := r.samples[job]; ok {
					at := entry{job, name}
					s.MiB = peak
					order, fresh[at] = append(order, at), append(fresh[at], s)
					t.Logf("%s: %.3f s, %.2f s of CPU, %.0f MiB", job, s.Seconds, s.CPU, s.MiB)
				}
			}
			ours = r.ours
		})
		return ours
	}
	for range scaledRounds() {
		for _, e := range entrants {
			if (*only == "" || e.name == *only) && take(e.name, e.run, cmp.Or(*peer, testproc.Path(t))) && *also != "" {
				take(e.name+otherBuild, e.run, *also)
			}
		}
	}
	for _, at := range order {
		into.set(at, fresh[at])
	}
}

func scaledRounds() int {
	if testing.Short() {
		return 1
	}
	return *rounds
}

// adopt counts a process towards the turn.
func (r *turn) adopt(p *testproc.Process) *testproc.Process {
	r.processes = append(r.processes, p)
	return p
}

func (r *turn) start(h host, args ...string) *testproc.Process { return r.adopt(h.exec(r.T, args...)) }

// timed measures the turn's job, after writing out whatever earlier work left in memory.
func (r *turn) timed(do func()) {
	syscall.Sync()
	cpu, began := r.cpu(), time.Now()
	do()
	r.samples[r.job] = sample{Seconds: time.Since(began).Seconds(), CPU: (r.cpu() - cpu).Seconds()}
}

func (r *turn) cpu() (total time.Duration) {
	const tick = 10 * time.Millisecond // USER_HZ is 100 on every Linux that Go runs on
	for _, p := range r.processes {
		if ended := p.Cmd.ProcessState; ended != nil {
			total += ended.UserTime() + ended.SystemTime()
			continue
		}
		stat := string(testgen.Must(os.ReadFile(filepath.Join("/proc", fmt.Sprint(p.Cmd.Process.Pid), "stat"))))
		for _, field := range strings.Fields(stat[strings.LastIndex(stat, ")"):])[12:16] { // its own time, and its children's
			total += time.Duration(testgen.Must(strconv.Atoi(field))) * tick
		}
	}
	return total
}

// end stops the processes, and returns the highest peak of memory among them.
func (r *turn) end() (mib float64) {
	for _, p := range r.processes {
		p.Kill()
		mib = max(mib, p.PeakMiB())
	}
	return mib
}
