//go:build netns

package netns

import (
	"path/filepath"
	"strings"
	"testing"
)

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
	sharer := hosts[0].peer("lan", "share", src)
	hosts[1].expectCopy("lan", sharer.Ready().Link, src)
	sharer.AwaitStderr("works only on the local network")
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
