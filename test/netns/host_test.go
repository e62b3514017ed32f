//go:build netns || nat

package netns

import (
	"fmt"
	"io"
	"path/filepath"
	"strconv"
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

func newHost(t *testing.T) host {
	holder := testproc.Exec(t, "unshare", "--net", "sh", "-c", "ip link set lo up; echo {}; exec cat")
	holder.Ready()
	return host{t, strconv.Itoa(holder.Cmd.Process.Pid)}
}

// plug joins another host to h by a link on which h is prefix.1 and the other prefix.2, on its eth0.
func (h host) plug(device string, other host, prefix string) {
	h.shell(fmt.Sprintf("ip link add %[1]s type veth peer name eth0 netns %s && ip addr add %s.1/24 dev %[1]s && ip link set %[1]s up", device, other.pid, prefix))
	other.shell(fmt.Sprintf("ip addr add %s.2/24 dev eth0 && ip link set eth0 up", prefix))
}

// pair returns two hosts on one link, with the addresses prefix.1 and prefix.2.
func pair(t *testing.T, prefix string) [2]host {
	hosts := [2]host{newHost(t), newHost(t)}
	hosts[0].plug("eth0", hosts[1], prefix)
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
	return h.peerIn(h.t.TempDir(), network, args...)
}

func (h host) peerIn(home, network string, args ...string) *testproc.Process {
	return h.exec(append([]string{testproc.Path(h.t), "--json", "--home", home, "--network", network}, args...)...)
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
