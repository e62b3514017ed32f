//go:build netns

package netns

import (
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestMain(m *testing.M) {
	testproc.Isolate()
	testproc.Main(m)
}

// host is a network namespace, named by a process that holds it.
type host struct {
	t   *testing.T
	pid string
}

// pair returns two hosts on one link, with the addresses prefix.1 and prefix.2.
func pair(t *testing.T, prefix string) (hosts [2]host) {
	for i := range hosts {
		holder := testproc.Exec(t, "unshare", "--net", "sh", "-c", "echo {}; exec cat")
		holder.Ready()
		hosts[i] = host{t, strconv.Itoa(holder.Cmd.Process.Pid)}
	}
	hosts[0].shell("ip link add eth0 type veth peer name eth0 netns " + hosts[1].pid)
	for i, h := range hosts {
		h.shell(fmt.Sprintf("ip link set lo up && ip addr add %s.%d/24 dev eth0 && ip link set eth0 up", prefix, i+1))
	}
	return hosts
}

func (h host) exec(args ...string) *testproc.Process {
	return testproc.Exec(h.t, "nsenter", append([]string{"--net", "--target", h.pid}, args...)...)
}

func (h host) shell(script string) string {
	p := h.exec("sh", "-c", script)
	out, err := io.ReadAll(p.Stdout)
	testgen.Check(h.t, err)
	p.Expect(0, "")
	return string(out)
}

func (h host) peer(network string, args ...string) *testproc.Process {
	return h.exec(append([]string{testproc.Path(h.t), "--json", "--home", h.t.TempDir(), "--network", network}, args...)...)
}

func (h host) expectCopy(network, link, original string, flags ...string) {
	h.t.Helper()
	out := filepath.Join(h.t.TempDir(), "out")
	h.peer(network, append([]string{"get", link, "-o", out}, flags...)...).Finish()
	testgen.SameFiles(h.t, out, original)
}

func file(t *testing.T) string {
	return testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 5<<20)
}

// In the public mode the outside servers cannot be reached here, which must not keep the LAN from working.
func TestATicketWorksBetweenHosts(t *testing.T) {
	for _, c := range [][2]string{{"lan", "192.168.77"}, {"lan", "203.0.113"}, {"public", "192.168.77"}} {
		t.Run(c[0]+" on "+c[1], func(t *testing.T) {
			hosts, src := pair(t, c[1]), file(t)
			ticket := hosts[0].peer(c[0], "share", src).Ready().Ticket
			for _, transport := range []string{"libp2p", "webrtc"} {
				hosts[1].expectCopy(c[0], ticket, src, "--transport", transport)
			}
		})
	}
}

func TestABareLinkIsFoundOnTheLAN(t *testing.T) {
	hosts, src := pair(t, "192.168.77"), file(t)
	hosts[1].expectCopy("lan", hosts[0].peer("lan", "share", src).Ready().Link, src)
}

func TestLoopbackNeitherListensNorDialsOutside(t *testing.T) {
	hosts, src := pair(t, "192.168.77"), file(t)
	hosts[0].expectCopy("loopback", hosts[0].peer("loopback", "share", src).Ready().Ticket, src, "--transport", "webrtc")
	sockets := strings.Split(strings.TrimSpace(hosts[0].shell("ss -Htuan")), "\n")
	for _, line := range sockets {
		if local := strings.Fields(line)[4]; !strings.HasPrefix(local, "127.0.0.1:") && !strings.HasPrefix(local, "[::1]:") || len(sockets) < 3 {
			t.Errorf("among %d sockets is: %s", len(sockets), line)
		}
	}

	ticket := hosts[1].peer("lan", "share", src).Ready().Ticket
	hosts[0].peer("loopback", "get", ticket, "-o", filepath.Join(t.TempDir(), "out"), "--timeout", "3s").Expect(3, "without progress")
	if learned := hosts[0].shell("ip -4 neigh"); learned != "" { // any packet to the other host would have needed its address
		t.Errorf("it looked for %s", learned)
	}
}
