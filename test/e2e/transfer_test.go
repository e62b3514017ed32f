//go:build unix

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestMain(m *testing.M) { testproc.Main(m) }

const chunk = 2 << 20

func sample(t *testing.T) string {
	dir := testgen.Files{"a.txt": "a", "empty": "", "void/": "", "run": "#!/bin/sh", "link": "-> a.txt", "été/写真": "deep"}.Write(t, t.TempDir())
	testgen.WriteFile(t, filepath.Join(dir, "large"), 3*chunk+1)
	return dir
}

func overEachTransport(t *testing.T, test func(t *testing.T, transport string)) {
	for _, transport := range []string{"libp2p", "webrtc"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			test(t, transport)
		})
	}
}

func TestShareAndGet(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport string) {
		src, home, out := sample(t), t.TempDir(), filepath.Join(t.TempDir(), "out")
		sharer := testproc.Start(t, home, "share", src)
		shared := sharer.Ready()
		got := testproc.Run(t, t.TempDir(), "get", shared.Ticket, "-o", out, "--transport", transport)
		testgen.SameFiles(t, out, src)
		if got.Path != out || got.Size != shared.Size || got.Files != 5 || got.FetchedBytes < got.Size || fmt.Sprint(got.Peers, got.Transports) != "1 ["+transport+"]" {
			t.Errorf("got %+v", got)
		}
		if sharer.Stop(); bytesIn(home) > chunk/2 {
			t.Errorf("sharing took %d bytes in the home", bytesIn(home))
		}
	})
}

func bytesIn(dir string) (sum int64) {
	_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() {
			sum += info.Size()
		}
		return nil
	})
	return sum
}

// through returns the flags that connect to one node and to no other.
func through(transport string, r testproc.Result) []string {
	if transport == "webrtc" {
		return []string{"--transport", transport, "--relay", r.Relay}
	}
	return []string{"--transport", transport, "--peer", r.Addrs[0]}
}

func TestAMiddleNodeForwardsAndCaches(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport string) {
		src := filepath.Join(sample(t), "large")
		sharer := testproc.Start(t, t.TempDir(), "share", src)
		shared := sharer.Ready()
		middle := testproc.Start(t, t.TempDir(), append([]string{"run"}, through(transport, shared)...)...).Ready()
		for range 2 {
			out := filepath.Join(t.TempDir(), "out")
			home := testgen.Files{"config.toml": `discovery = ["static", "nostr"]`}.Write(t, t.TempDir()) // or it would find the sharer
			testproc.Run(t, home, append([]string{"get", shared.Link, "-o", out}, through(transport, middle)...)...)
			testgen.SameFiles(t, out, src)
			sharer.Kill()
		}
	})
}

// proxy passes one TCP connection on to a node, and leaves the way back to a function. It returns its own address.
func proxy(t *testing.T, addr string, back func(near io.Writer, far io.Reader)) string {
	parts := strings.Split(addr, "/") // /ip4/127.0.0.1/tcp/PORT/p2p/ID
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	testgen.Check(t, err)
	var (
		tasks sync.WaitGroup
		used  atomic.Bool
	)
	t.Cleanup(func() {
		_ = l.Close()
		tasks.Wait()
	})
	tasks.Go(func() {
		for near, err := l.Accept(); err == nil && !used.Swap(true); near, err = l.Accept() {
			if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", "127.0.0.1:"+parts[4]); err == nil {
				tasks.Go(func() { back(near, far) })
				_, _ = io.Copy(far, near)
				_ = far.Close()
			}
			_ = near.Close()
		}
	})
	_, port, _ := net.SplitHostPort(l.Addr().String())
	return strings.Replace(addr, "/tcp/"+parts[4]+"/", "/tcp/"+port+"/", 1)
}

// narrow is a proxy that passes only so many bytes back.
func narrow(t *testing.T, addr string, budget int64) string {
	return proxy(t, addr, func(near io.Writer, far io.Reader) { _, _ = io.CopyN(near, far, budget) })
}

// staged counts the bytes of src's whole chunks that the stage in dir has right.
func staged(t *testing.T, dir, src string) (sum int) {
	want, err := os.ReadFile(src)
	testgen.Check(t, err)
	drafts, _ := filepath.Glob(filepath.Join(dir, ".peer-partial-*", "data", "*"))
	for _, draft := range drafts {
		got, _ := os.ReadFile(draft)
		for at := 0; at+chunk <= len(got); at += chunk {
			if bytes.Equal(got[at:at+chunk], want[at:at+chunk]) {
				sum += chunk
			}
		}
	}
	return sum
}

func TestAKilledGetResumes(t *testing.T) {
	t.Parallel()
	const size = 32 * chunk
	src, dir := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), size), t.TempDir()
	shared, out := testproc.Start(t, t.TempDir(), "share", src).Ready(), filepath.Join(dir, "out")
	first := testproc.Start(t, t.TempDir(), "get", shared.Link, "-o", out, "--peer", narrow(t, shared.Addrs[0], size/2))
	testgen.Eventually(t, "half of the file", func() error {
		if had := staged(t, dir, src); had < size/2-2*chunk {
			return fmt.Errorf("it has %d bytes", had)
		}
		return nil
	})
	first.AwaitStderr("waiting: no answer yet from 1 connected peer")
	first.Kill()
	had := staged(t, dir, src)
	if _, err := os.Lstat(out); err == nil {
		t.Fatal("half a file has the name")
	}
	got := testproc.Run(t, t.TempDir(), "get", shared.Ticket, "-o", out) // even in another home
	if testgen.SameFiles(t, out, src); int(got.FetchedBytes) > size-had+had/100 {
		t.Errorf("it had %d of %d bytes, and fetched %d", had, size, got.FetchedBytes)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("it left %v", left)
	}
}

func TestAGetCarriesOnWhenAKilledSharerIsBack(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport string) {
		src, home, dir := filepath.Join(t.TempDir(), "file"), testgen.SteadyPorts(t, t.TempDir()), t.TempDir()
		testgen.WriteFile(t, src, 20*chunk)
		sharer := testproc.Start(t, home, "share", src)
		// The pipe holds cat in mid-transfer until it is read.
		cat := testproc.Start(t, t.TempDir(), "cat", sharer.Ready().Ticket, "--transport", transport)
		_, err := cat.Stdout.Peek(1)
		testgen.Check(t, err)
		sharer.Kill()
		copied := make(chan error, 1)
		go func() {
			data, err := io.ReadAll(cat.Stdout)
			if err == nil {
				err = os.WriteFile(filepath.Join(dir, "out"), data, 0o600)
			}
			copied <- err
		}()
		cat.AwaitStderr("waiting: ")
		testproc.Start(t, home, "share", src)
		testgen.Check(t, <-copied)
		cat.Expect(0, "")
		testgen.SameFiles(t, filepath.Join(dir, "out"), src)
	})
}

func TestAGetSaysWhyItWaitsAndGivesUpInTime(t *testing.T) {
	overEachTransport(t, func(t *testing.T, transport string) {
		src, home, out := sample(t), testgen.SteadyPorts(t, t.TempDir()), filepath.Join(t.TempDir(), "out")
		sharer := testproc.Start(t, home, "share", src)
		get := []string{"get", sharer.Ready().Ticket, "-o", out, "--transport", transport}
		sharer.Stop()
		testproc.Start(t, t.TempDir(), append(get, "--timeout", "200ms")...).Expect(3, "without progress")
		waiting := testproc.Start(t, t.TempDir(), get...)
		waiting.AwaitStderr("waiting: the peer is out of reach")
		testproc.Start(t, home, "run") // it remembers the share and its ports
		waiting.Finish()
		testgen.SameFiles(t, out, src)
	})
}

func TestAChangedFileIsReportedOnBothSides(t *testing.T) {
	t.Parallel()
	src, out := sample(t), filepath.Join(t.TempDir(), "out")
	sharer, copier := testproc.Start(t, t.TempDir(), "share", src), testproc.Start(t, t.TempDir(), "share", "--copy", src)
	ticket, snapshot := sharer.Ready().Ticket, copier.Ready().Ticket
	testgen.Files{"a.txt": "b"}.Write(t, src)
	testproc.Start(t, t.TempDir(), "get", ticket, "-o", out).Expect(3, "has changed")
	sharer.AwaitStderr(`a.txt" has changed`)
	testproc.Run(t, t.TempDir(), "get", snapshot, "-o", out)
	testgen.SameFiles(t, out, sample(t))
}

func TestAnUnreadableFileIsNamed(t *testing.T) {
	t.Parallel()
	// Root can read anything, so it runs the program as another user, from a folder that all can reach.
	dir, err := os.MkdirTemp("/tmp", "peer-") //nolint:usetesting // that one is closed to others
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, os.RemoveAll(dir)) })
	program, err := os.ReadFile(testproc.Path(t))
	testgen.Check(t, err)
	syscall.ForkLock.Lock() // a child that inherits the file while it is open for writing keeps it from running
	err = os.WriteFile(filepath.Join(dir, "peer"), program, 0o700)
	syscall.ForkLock.Unlock()
	testgen.Check(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "secret"), []byte("x"), 0), os.Chmod(dir, 0o755), os.Chmod(filepath.Join(dir, "peer"), 0o755)))
	cmd := exec.CommandContext(t.Context(), filepath.Join(dir, "peer"), "add", "--hash-only", dir)
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}}
	}
	if said, err := cmd.CombinedOutput(); cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(said), `secret": permission denied`) {
		t.Errorf("got %s, %v", said, err)
	}
}
