// Package testproc runs the real peer program for tests and benchmarks, on loopback.
package testproc

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
)

// Patience is how long a process may run. It only matters when a test is about to fail.
var Patience = 9 * time.Minute

// pollPause leaves the processor to the nodes, where each look is a process.
const pollPause = 100 * time.Millisecond

const program = "github.com/peer/peer/cmd/peer"

var (
	binDir string
	build  = sync.OnceValue(func() error {
		//nolint:gosec // a fixed command
		if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binDir, program).CombinedOutput(); err != nil {
			return fmt.Errorf("build peer: %w\n%s", err, out)
		}
		return noteSources()
	})
)

// noteSources lists the program's folders. `go test` then knows that a result that it has cached depends on them, though the test does not import them.
func noteSources() error {
	dirs, err := exec.Command("go", "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{range .EmbedFiles}}\n{{$.Dir}}/{{.}}{{end}}{{end}}", program).Output() //nolint:noctx // it is brief
	for path := range strings.Lines(string(dirs)) {
		_, _ = os.ReadDir(strings.TrimSuffix(path, "\n")) // trying is enough, for a file too
	}
	return err
}

// Main runs a package's tests, and then removes the program that was built for them.
func Main(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "peer-bin-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir) //nolint:errcheck // only litter would remain
	m.Run()
}

// Path returns the program, which it builds on first use.
func Path(t testing.TB) string {
	t.Helper()
	testgen.Check(t, build())
	return filepath.Join(binDir, "peer")
}

// Result has the fields of every command's JSON, spelled out here so that a renamed field fails a test.
type Result struct {
	Ready        bool     `json:"ready"`
	Link         string   `json:"link"`
	Ticket       string   `json:"ticket"`
	CID          string   `json:"cid"`
	Size         uint64   `json:"size"`
	Files        uint64   `json:"files"`
	ID           string   `json:"id"`
	Npub         string   `json:"npub"`
	Addrs        []string `json:"addrs"`
	Relay        string   `json:"relay"`
	Path         string   `json:"path"`
	FetchedBytes uint64   `json:"fetched_bytes"`
	Peers        int      `json:"peers"`
	Transports   []string `json:"transports"`
	Version      uint64   `json:"version"`

	Listeners map[string][]string `json:"listeners"`

	HTTP          string   `json:"http"`
	Reach         string   `json:"reach"`
	PID           int      `json:"pid"`
	Swarms        int      `json:"swarms"`
	StoreBytes    uint64   `json:"store_bytes"`
	BytesSent     uint64   `json:"bytes_sent"`
	BytesReceived uint64   `json:"bytes_received"`
	Goroutines    int      `json:"goroutines"`
	Problems      []string `json:"problems"`
	Topic         string   `json:"topic"`
	Complete      bool     `json:"complete"`
	Waiting       string   `json:"waiting"`
	Transport     string   `json:"transport"`
	Checked       uint64   `json:"checked"`
	Corrupt       uint64   `json:"corrupt"`

	Key      string            `json:"key"`
	Length   uint64            `json:"length"`
	Bytes    uint64            `json:"bytes"`
	TreeHash string            `json:"tree_hash"`
	Live     bool              `json:"live"`
	Held     uint64            `json:"held"`
	Forks    []json.RawMessage `json:"forks"`
	Block    uint64            `json:"block"`
	Offset   uint64            `json:"offset"`

	Verifier string `json:"verifier"`
	Token    string `json:"token"`
	Hash     string `json:"hash"`
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
}

// Process is a running program. It is killed when the test ends.
type Process struct {
	Cmd    *exec.Cmd
	Stdin  io.WriteCloser
	Stdout *bufio.Reader

	t      testing.TB
	wait   func() int
	mu     sync.Mutex
	stderr bytes.Buffer
}

// Exec starts any program.
func Exec(t testing.TB, name string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, Cmd: exec.Command(name, args...)} //nolint:gosec,noctx // the test chose it, and Kill ends it
	out, in, err := os.Pipe()
	testgen.Check(t, err)
	p.Stdin, err = p.Cmd.StdinPipe()
	testgen.Check(t, err)
	p.Stdout, p.Cmd.Stdout, p.Cmd.Stderr = bufio.NewReader(out), in, stderr{p}
	p.Cmd.Env = append(os.Environ(), "PEER_NETWORK=loopback")
	testgen.Check(t, p.Cmd.Start())
	testgen.Check(t, in.Close())
	p.wait = sync.OnceValue(func() int {
		_ = p.Cmd.Wait() // the exit code says it
		return p.Cmd.ProcessState.ExitCode()
	})
	overdue := time.AfterFunc(Patience, p.Kill)
	t.Cleanup(func() {
		overdue.Stop()
		p.Kill()
		_ = out.Close()
	})
	return p
}

// Start starts peer in a home, with --json.
func Start(t testing.TB, home string, args ...string) *Process {
	t.Helper()
	return Exec(t, Path(t), append([]string{"--json", "--home", home}, args...)...)
}

// Follow starts a command with --follow, and waits for the line that says that it is ready.
func Follow(t testing.TB, home string, args ...string) *Process {
	t.Helper()
	p := Start(t, home, append(args, "--follow")...)
	if !p.Ready().Ready {
		t.Fatalf("the first line of %q does not say that it is ready", args)
	}
	return p
}

// Run runs peer to a successful end, and returns its result.
func Run(t testing.TB, home string, args ...string) Result {
	t.Helper()
	return Start(t, home, args...).Finish()
}

type stderr struct{ *Process }

func (s stderr) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stderr.Write(p)
}

// Stderr returns what the process has said so far.
func (p *Process) Stderr() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.stderr.String()
}

// AwaitStderr waits until the process has said text.
func (p *Process) AwaitStderr(text string) {
	p.t.Helper()
	testgen.Eventually(p.t, fmt.Sprintf("the message %q", text), func() error {
		if said := p.Stderr(); !strings.Contains(said, text) {
			return fmt.Errorf("it said: %s", said)
		}
		return nil
	})
}

// Next waits for a line of JSON, and decodes it.
func Next[T any](p *Process) (v T) {
	p.t.Helper()
	line, err := p.Stdout.ReadBytes('\n')
	if err != nil {
		p.t.Fatalf("%s printed no result, and exited with %d: %s", filepath.Base(p.Cmd.Path), p.wait(), p.Stderr())
	}
	testgen.Check(p.t, json.Unmarshal(line, &v))
	return v
}

// Ready waits for the first line of a command that keeps running.
func (p *Process) Ready() Result {
	p.t.Helper()
	return Next[Result](p)
}

// Finish waits for a successful end, and returns the result.
func (p *Process) Finish() Result {
	p.t.Helper()
	r := Next[Result](p)
	p.Expect(0, "")
	return r
}

// Lines waits for a successful end, and returns a result for each line.
func (p *Process) Lines() (all []Result) {
	p.t.Helper()
	for _, err := p.Stdout.Peek(1); err == nil; _, err = p.Stdout.Peek(1) {
		all = append(all, Next[Result](p))
	}
	p.Expect(0, "")
	return all
}

// AwaitSwarms waits until the node in a home is in some swarms, and all are complete.
func AwaitSwarms(t testing.TB, home string, count int, flags ...string) {
	t.Helper()
	testgen.Eventually(t, "the swarms to be complete", func() error {
		all := Start(t, home, append(flags, "swarms")...).Lines()
		if len(all) != count || slices.ContainsFunc(all, func(r Result) bool { return !r.Complete }) {
			time.Sleep(pollPause)
			return fmt.Errorf("they are %+v", all)
		}
		return nil
	})
}

// Wait waits for the process to exit, and returns its code.
func (p *Process) Wait() int { return p.wait() }

// Expect waits for the process to exit with code, having said text.
func (p *Process) Expect(code int, text string) {
	p.t.Helper()
	if got := p.wait(); got != code || !strings.Contains(p.Stderr(), text) {
		p.t.Fatalf("got exit code %d and %q; want %d and %q", got, p.Stderr(), code, text)
	}
}

// Stop does what Ctrl-C does to a command that keeps running, and expects a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	testgen.Check(p.t, p.Cmd.Process.Signal(os.Interrupt))
	p.Expect(0, "")
}

// Kill ends the process with no warning.
func (p *Process) Kill() {
	_ = p.Cmd.Process.Kill() // it may have ended
	p.wait()
}
