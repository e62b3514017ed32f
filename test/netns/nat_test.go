//go:build nat

package netns

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// The kinds of NAT. Both let in only answers. A cone keeps a socket's port for every destination, and a symmetric one does not.
const (
	none      = "none"
	cone      = "cone"
	symmetric = "symmetric"
)

// internet is a router between hosts. libp2p punches only between addresses that it takes
// for public, which those set aside for documentation are not. No packet can leave the namespaces.
type internet struct {
	host
	links int
}

func router(t *testing.T) host {
	h := newHost(t)
	h.shell("echo 1 > /proc/sys/net/ipv4/ip_forward")
	return h
}

// add returns a new host behind a NAT of some kind.
func (net *internet) add(nat string) host {
	net.links++
	edge, prefix := router(net.t), fmt.Sprint("11.0.", net.links)
	net.plug(fmt.Sprint("port", net.links), edge, prefix)
	if edge.shell("ip route add default via " + prefix + ".1"); nat == none {
		return edge
	}
	inside, private := newHost(net.t), fmt.Sprint("192.168.", net.links)
	edge.plug("lan", inside, private)
	inside.shell("ip route add default via " + private + ".1")
	edge.shell(`nft -f - <<END
table ip nat {
	chain out { type nat hook postrouting priority srcnat; oifname eth0 masquerade ` + map[string]string{symmetric: "fully-random"}[nat] + `; }
	chain self { type filter hook input priority filter; iifname eth0 drop; }
	chain through { type filter hook forward priority filter; iifname eth0 ct state new drop; }
}
END`)
	return inside
}

// homeWith returns a home whose public mode has no outside server but those that config gives it.
func homeWith(t *testing.T, config ...string) string {
	for _, key := range []string{"public_bootstrap", "public_stun", "public_relays"} {
		if !slices.ContainsFunc(config, func(line string) bool { return strings.HasPrefix(line, key) }) {
			config = append(config, key+" = []")
		}
	}
	return testgen.Files{"config.toml": strings.Join(config, "\n")}.Write(t, t.TempDir())
}

// hub starts one that passes on no hashtree request, so that content can only come from its holder.
func (net *internet) hub() testproc.Result {
	return net.add(none).peerIn(homeWith(net.t, "forward_limit = 0"), "public", "run", "--hub").Ready()
}

func awaitPath(t *testing.T, home, id, transport, path string) {
	t.Helper()
	testgen.Eventually(t, "a connection that is "+path, func() error {
		peers := testproc.Start(t, home, "peers", "--network", "public").Lines()
		if !slices.ContainsFunc(peers, func(p testproc.Result) bool {
			return p.ID == id && p.Path == path && strings.Contains(transport, p.Transport)
		}) {
			time.Sleep(200 * time.Millisecond)
			return fmt.Errorf("the peers are %+v", peers)
		}
		return nil
	})
}

func awaitFile(t *testing.T, path, original string) {
	t.Helper()
	testgen.Eventually(t, "the mirror", func() error {
		_, err := os.Stat(path)
		return err
	})
	testgen.SameFiles(t, path, original)
}

// docs/running.md has this table. The joiner has a bare link, and knows only the hub.
func TestNodesBehindNATsMeetThroughAHub(t *testing.T) {
	t.Parallel()
	const either = "libp2p,webrtc"
	for _, c := range []struct{ sharer, joiner, network, transports, want string }{
		{none, symmetric, "public", either, "direct"},
		{symmetric, none, "public", either, "direct"},
		{cone, cone, "public", "libp2p", "direct"},
		{cone, cone, "public", "webrtc", "direct"},
		{cone, symmetric, "public", either, "relayed"},
		{symmetric, symmetric, "public", "libp2p", "relayed"},
		{symmetric, symmetric, "public", "webrtc", "relayed"},
		{cone, cone, "lan", either, "relayed"},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			net, src, mirror := &internet{host: router(t)}, file(t), filepath.Join(t.TempDir(), "mirror")
			hub, home := net.hub(), homeWith(t)
			flags := []string{"--transport", c.transports, "--peer", hub.Addrs[0]}
			if c.transports == "webrtc" {
				flags = append(flags[:2], "--relay", hub.Relay)
			}
			shared := net.add(c.sharer).peerIn(homeWith(t), c.network, append(flags, "share", src)...).Ready()
			net.add(c.joiner).peerIn(home, c.network, append(flags, "join", shared.Link, "-o", mirror)...).Ready()
			awaitFile(t, mirror, src)
			awaitPath(t, home, shared.ID, c.transports, c.want)
		})
	}
}

func TestATicketLeadsThroughTheSharersHub(t *testing.T) {
	t.Parallel()
	net, src := &internet{host: router(t)}, file(t)
	shared := net.add(symmetric).peer("lan", "share", src, "--peer", net.hub().Addrs[0]).Ready()
	if shared.Reach != "internet" {
		t.Errorf("its reach is %q", shared.Reach)
	}
	net.add(symmetric).expectCopy("lan", shared.Ticket, src)
}

// A hub that nobody names stands in for libp2p's bootstrap nodes.
func TestThePublicModeFindsABareLinkInTheDHT(t *testing.T) {
	t.Parallel()
	net, src, out := &internet{host: router(t)}, file(t), filepath.Join(t.TempDir(), "out")
	bootstrap := fmt.Sprintf("public_bootstrap = [%q]", net.hub().Addrs[0])
	shared := net.add(none).peerIn(homeWith(t, bootstrap), "public", "share", src).Ready()
	net.add(cone).peerIn(homeWith(t, bootstrap), "public", "get", shared.Link, "-o", out).Finish()
	testgen.SameFiles(t, out, src)
}

func TestTwoNodesBehindOneNATFindEachOtherByMDNS(t *testing.T) {
	t.Parallel()
	net, src, home := &internet{host: router(t)}, file(t), homeWith(t)
	first, second := net.add(symmetric), newHost(t)
	first.plug("eth1", second, "192.168.99")
	shared := first.peer("lan", "share", src).Ready()
	second.peerIn(home, "lan", "join", shared.Link).Ready()
	testproc.AwaitSwarms(t, home, 1, "--network", "lan")
	awaitPath(t, home, shared.ID, "libp2p", "direct")
}

// The old connections are left half open, since nothing tells either side that they are dead.
func TestASwarmOutlastsAChangeOfAddress(t *testing.T) {
	t.Parallel()
	net, src, mirror := &internet{host: router(t)}, t.TempDir(), filepath.Join(t.TempDir(), "mirror")
	hub, sharer := net.hub().Addrs[0], net.add(none)
	first := testgen.WriteFile(t, filepath.Join(src, "first"), 100)
	shared := sharer.peerIn(homeWith(t), "public", "share", src, "--watch", "--peer", hub).Ready()
	net.add(cone).peerIn(homeWith(t), "public", "join", shared.Ticket, "-o", mirror, "--peer", hub).Ready()
	awaitFile(t, filepath.Join(mirror, "first"), first)
	sharer.shell("ip addr flush dev eth0 && ip addr add 11.0.2.77/24 dev eth0 && ip route add default via 11.0.2.1")
	awaitFile(t, filepath.Join(mirror, "second"), testgen.WriteFile(t, filepath.Join(src, "second"), 100))
}
