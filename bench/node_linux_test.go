package bench

import (
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// few is scaled for counts that must not reach zero.
func few(n int) int { return int(max(scaled(int64(n)), 2)) }

func proc(b *testing.B, pid int, name string) string {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", pid, name))
	testgen.Check(b, err)
	return string(text)
}

// sum adds up the numbers that a pattern's groups match.
func sum(text, pattern string) (total float64) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		for _, group := range match[1:] {
			n, _ := strconv.ParseFloat(group, 64)
			total += n
		}
	}
	return total
}

func cpuSeconds(b *testing.B, pid int) float64 {
	const ticksASecond = 100
	return sum(proc(b, pid, "stat"), `\) (?:\S+ ){11}(\d+) (\d+)`) / ticksASecond
}

// socketBytes returns what a process's TCP connections have carried both ways, with 52 bytes of headers for each segment.
func socketBytes(b *testing.B, pid int) (total float64) {
	ss := testproc.Exec(b, "ss", "-HOtinp")
	out, err := io.ReadAll(ss.Stdout)
	testgen.Check(b, err)
	ss.Expect(0, "")
	for line := range strings.Lines(string(out)) {
		if strings.Contains(line, fmt.Sprintf("pid=%d,", pid)) {
			total += sum(line, ` bytes_(?:sent|received):(\d+)`) + 52*sum(line, ` segs_(?:out|in):(\d+)`)
		}
	}
	return total
}

func await(b *testing.B, home string, wanted func(testproc.Result) bool) (status testproc.Result) {
	testgen.Eventually(b, "the node's status", func() error {
		if status = testproc.Run(b, home, "status"); !wanted(status) {
			time.Sleep(100 * time.Millisecond)
			return fmt.Errorf("it is %+v", status)
		}
		return nil
	})
	return status
}

// BenchmarkIdle has a node join what its peers share, half of it as live drives, and then leaves it alone.
func BenchmarkIdle(b *testing.B) {
	peers, swarms, quiet := few(20), few(100), time.Duration(scaled(int64(2*time.Minute)))
	for b.Loop() {
		home, homes := b.TempDir(), make([]string, peers)
		pid := testproc.Start(b, home, "run").Ready().PID
		for i := range swarms {
			if i < peers {
				homes[i] = b.TempDir()
				testproc.Start(b, homes[i], "run").Ready()
			}
			file := testgen.WriteFile(b, filepath.Join(b.TempDir(), fmt.Sprint(i)), 100<<10)
			shared := testproc.Run(b, homes[i%peers], "share", file, "--as", []string{"hashtree", "drive"}[(i+i/peers)%2])
			testproc.Run(b, home, "join", shared.Ticket)
		}
		testproc.AwaitSwarms(b, home, swarms)
		await(b, home, func(s testproc.Result) bool { return s.Peers == peers })
		time.Sleep(quiet / 4)
		cpu, bytes := cpuSeconds(b, pid), socketBytes(b, pid)
		time.Sleep(quiet)
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(100*(cpuSeconds(b, pid)-cpu)/quiet.Seconds(), "%-of-a-core")
		b.ReportMetric((socketBytes(b, pid)-bytes)/quiet.Seconds(), "B/s")
		b.ReportMetric(sum(proc(b, pid, "status"), `VmRSS:\s*(\d+)`)/1024, "MiB")
	}
}

// BenchmarkAborts kills downloaders of a node at chance moments from before they connect until data flows, over each transport in turn.
func BenchmarkAborts(b *testing.B) {
	for b.Loop() {
		home, other, out := b.TempDir(), b.TempDir(), filepath.Join(b.TempDir(), "out")
		testproc.Run(b, home, "config", "set", "upload_limit", "10MB")
		ticket := testproc.Start(b, home, "share", input(b, 64<<20)).Ready().Ticket
		descriptors := func(pid int) int {
			open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
			testgen.Check(b, err)
			return len(open)
		}
		settled := func() (goroutines, open int) {
			pid := await(b, home, func(s testproc.Result) bool { return s.Peers == 0 }).PID
			time.Sleep(time.Duration(scaled(int64(40 * time.Second)))) // the longest that a dead attempt is kept
			return testproc.Run(b, home, "status").Goroutines, descriptors(pid)
		}
		goroutines, open := settled()
		for i := range few(500) {
			getter := testproc.Start(b, other, "get", ticket, "-o", out, "--transport", []string{"libp2p", "webrtc"}[i%2])
			time.Sleep(40*time.Millisecond + rand.N(260*time.Millisecond))
			getter.Kill()
		}
		sent := testproc.Run(b, home, "status").BytesSent
		goroutinesAfter, openAfter := settled()
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(float64(sent)/1e6, "MB-sent")
		b.ReportMetric(float64(goroutines), "goroutines-before")
		b.ReportMetric(float64(goroutinesAfter), "goroutines-after")
		b.ReportMetric(float64(open), "descriptors-before")
		b.ReportMetric(float64(openAfter), "descriptors-after")
	}
}

// BenchmarkCrowd has many nodes join one share, each with a mirror that is then checked.
func BenchmarkCrowd(b *testing.B) {
	size := scaled(32 << 20)
	for _, format := range []string{"hashtree", "drive"} {
		b.Run(format, func(b *testing.B) {
			for b.Loop() {
				origin, file, homes := b.TempDir(), input(b, size), make([]string, few(50))
				ticket := testproc.Start(b, origin, "share", file, "--as", format).Ready().Ticket
				took := timed(func() {
					joining := make([]*testproc.Process, len(homes))
					for i := range homes {
						homes[i] = b.TempDir()
						joining[i] = testproc.Start(b, homes[i], "join", ticket, "-o", filepath.Join(homes[i], "mirror"))
					}
					for i, home := range homes {
						joining[i].Ready()
						testproc.AwaitSwarms(b, home, 1)
					}
				})
				for _, home := range homes {
					testgen.SameFiles(b, filepath.Join(home, "mirror"), file)
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(took.Seconds(), "seconds")
				b.ReportMetric(float64(testproc.Run(b, origin, "status").BytesSent)/float64(size), "origin-copies")
			}
		})
	}
}

// BenchmarkRateLimit reports the rate of whole `get` processes, as a share of a limit on one side.
func BenchmarkRateLimit(b *testing.B) {
	for _, c := range []struct {
		key, format, transport string
		rate                   int64
	}{
		{"upload_limit", "hashtree", "libp2p", 100e3}, {"upload_limit", "drive", "libp2p", 1e6}, {"upload_limit", "hashtree", "webrtc", 2e6},
		{"download_limit", "drive", "libp2p", 100e3}, {"download_limit", "drive", "webrtc", 1e6}, {"download_limit", "hashtree", "libp2p", 20e6},
	} {
		b.Run(fmt.Sprint(c.key, "/", c.format, "/", c.transport, "/", c.rate), func(b *testing.B) {
			for size := scaled(20 * c.rate); b.Loop(); {
				homes := map[string]string{"upload_limit": b.TempDir(), "download_limit": b.TempDir()}
				testproc.Run(b, homes[c.key], "config", "set", c.key, fmt.Sprint(c.rate))
				ticket := testproc.Start(b, homes["upload_limit"], "share", input(b, size), "--as", c.format).Ready().Ticket
				took := timed(func() {
					testproc.Run(b, homes["download_limit"], "get", ticket, "-o", filepath.Join(b.TempDir(), "out"), "--transport", c.transport)
				})
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(100*float64(size)/took.Seconds()/float64(c.rate), "%")
			}
		})
	}
}
