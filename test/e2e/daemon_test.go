//go:build unix

package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// start runs a node in the background until the test ends.
func start(t *testing.T, home string, flags ...string) testproc.Result {
	t.Cleanup(func() { testproc.Run(t, home, "stop") })
	return testproc.Run(t, home, append([]string{"start"}, flags...)...)
}

func TestASwarmOutlivesItsOriginAndAKill(t *testing.T) {
	t.Parallel()
	src, mirrors := sample(t), t.TempDir()
	a, b := t.TempDir(), testgen.SteadyPorts(t, filepath.Join(t.TempDir(), strings.Repeat("too long for a socket ", 6)))
	hub := start(t, testgen.Files{"config.toml": "forward_limit = 0"}.Write(t, t.TempDir()), "--hub").Addrs[0]
	start(t, a)
	testproc.Run(t, b, "config", "set", "peers", hub)
	running := start(t, b)
	testproc.Start(t, b, "start").Expect(1, fmt.Sprint("process ", running.PID))
	var links []string
	for _, format := range []string{"hashtree", "drive"} {
		shared := testproc.Run(t, a, "share", src, "--as", format)
		testproc.Run(t, b, "join", shared.Ticket, "-o", filepath.Join(mirrors, format))
		links = append(links, shared.Link)
	}
	testproc.AwaitSwarms(t, b, 2)
	testgen.SameFiles(t, filepath.Join(mirrors, "hashtree"), src)
	testgen.SameFiles(t, filepath.Join(mirrors, "drive"), src)
	testproc.Run(t, a, "stop")
	testproc.Start(t, a, "status").Expect(3, "no node is running")
	testgen.Check(t, os.RemoveAll(mirrors))

	for round := range 2 {
		for _, link := range links {
			out := filepath.Join(t.TempDir(), "out")
			testproc.Run(t, t.TempDir(), "get", link, "--peer", hub, "-o", out)
			testgen.SameFiles(t, out, src)
		}
		if round == 0 {
			testgen.Check(t, syscall.Kill(running.PID, syscall.SIGKILL))
			if again := testproc.Run(t, b, "start"); again.Swarms != 2 || again.ID != running.ID || again.HTTP != running.HTTP || again.StoreBytes < 6*chunk {
				t.Errorf("it was %+v, and is %+v", running, again)
			}
		}
	}
	if logged := testproc.Start(t, b, "logs").Lines(); len(logged) < 4 {
		t.Errorf("the log has %d lines", len(logged))
	}
}

func TestAJoinThatIsKilledGoesOn(t *testing.T) {
	t.Parallel()
	src, origin, home, mirror := sample(t), t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "mirror")
	testproc.Run(t, origin, "config", "set", "upload_limit", "2MB")
	joining := testproc.Start(t, home, "join", testproc.Start(t, origin, "share", src).Ready().Ticket, "-o", mirror)
	joining.Ready()
	testgen.Eventually(t, "some of it", func() error {
		if s := testproc.Run(t, home, "status"); s.StoreBytes < chunk {
			return fmt.Errorf("it has %d bytes", s.StoreBytes)
		}
		return nil
	})
	joining.Kill()
	testproc.Run(t, home, "gc")
	testproc.Run(t, origin, "config", "unset", "upload_limit")
	start(t, home)
	testproc.AwaitSwarms(t, home, 1)
	testgen.SameFiles(t, mirror, src)
	if v := testproc.Run(t, home, "verify"); v.Checked == 0 || v.Corrupt > 0 {
		t.Errorf("got %+v", v)
	}
}

// The command line and the type are those of the unit that ships.
func TestSystemdHearsOfStartAndStop(t *testing.T) {
	t.Parallel()
	unit := read(t, "../../packaging/peer.service")
	args := regexp.MustCompile(`(?m)^ExecStart=\S*/peer (.*)`).FindStringSubmatch(unit)
	if args == nil || !strings.Contains(unit, "\nType=notify\n") {
		t.Fatal("the unit does not run peer and wait for it")
	}
	address := fmt.Sprint("@peer-test-", os.Getpid())
	systemd, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: address})
	testgen.Check(t, err)
	defer systemd.Close()
	p := testproc.Exec(t, "env", append([]string{"NOTIFY_SOCKET=" + address, "PEER_HOME=" + t.TempDir(), testproc.Path(t)}, strings.Fields(args[1])...)...)
	testgen.Check(t, systemd.SetDeadline(time.Now().Add(testgen.Patience))) // once the program is built
	for _, want := range []string{"READY=1", "STOPPING=1"} {
		heard := make([]byte, 100)
		if n, err := systemd.Read(heard); string(heard[:n]) != want {
			t.Fatalf("got %q, %v; want %s", heard[:n], err, want)
		} else if want == "READY=1" {
			testgen.Check(t, p.Cmd.Process.Signal(syscall.SIGTERM))
		}
	}
	p.Expect(0, "")
}

func expectPage(t *testing.T, url, host string, code int, text string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	testgen.Check(t, err)
	request.Host = host
	response, err := http.DefaultClient.Do(request)
	testgen.Check(t, err)
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); response.StatusCode != code || !strings.Contains(string(body), text) {
		t.Errorf("%s gives %d, %s", url, response.StatusCode, body)
	}
}

func TestMetricsAndHealth(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	url := start(t, home).HTTP
	testproc.Run(t, home, "join", "--topic", "chat")
	if !strings.HasPrefix(url, "http://127.0.0.1:") {
		t.Fatalf("it serves at %q", url)
	}
	expectPage(t, url+"/metrics", "", http.StatusOK, `peer_swarms{state="complete"} 1`)
	expectPage(t, url+"/metrics", "rebound.example", http.StatusForbidden, "localhost")
	expectPage(t, url+"/health", "localhost", http.StatusOK, `{"ok":true}`)

	testgen.Files{"config.toml": "quota = much"}.Write(t, home)
	testgen.Eventually(t, "the edit to be noticed", func() error {
		if problems := testproc.Run(t, home, "status").Problems; len(problems) == 0 {
			time.Sleep(100 * time.Millisecond)
			return io.EOF
		}
		return nil
	})
	expectPage(t, url+"/health", "", http.StatusServiceUnavailable, "line 1")
	testproc.Run(t, home, "config", "unset", "quota")
	expectPage(t, url+"/health", "", http.StatusOK, "true")
	testproc.Start(t, t.TempDir(), "start", "--http", strings.TrimPrefix(url, "http://")).Expect(1, "choose another address")
	testproc.Start(t, t.TempDir(), "start", "--http", ":0").Expect(4, "loopback")
}
