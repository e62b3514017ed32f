package turn

import (
	"fmt"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/time/rate"

	"github.com/pion/logging"
	pion "github.com/pion/turn/v5"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
)

var loopback = netip.MustParseAddr("127.0.0.1")

func listen(t *testing.T) *Server {
	s, err := Listen(Config{Network: swarm.Loopback, IP: loopback})
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, s.Close()) })
	return s
}

func socket(t *testing.T) *net.UDPConn {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: loopback.AsSlice()})
	testgen.Check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func client(t *testing.T, s *Server, user, password string) *pion.Client {
	server := fmt.Sprint("127.0.0.1:", s.Port())
	c, err := pion.NewClient(&pion.ClientConfig{
		STUNServerAddr: server, TURNServerAddr: server, Conn: socket(t), Username: user, Password: password,
		LoggerFactory: &logging.DefaultLoggerFactory{DefaultLogLevel: logging.LogLevelDisabled},
	})
	testgen.Check(t, err)
	testgen.Check(t, c.Listen())
	t.Cleanup(c.Close)
	return c
}

func TestOnlyMembersGetARelayAndOnlyAFew(t *testing.T) {
	testgen.CapMemory(t, 32)
	s := listen(t)
	password, leave := s.Admit(swarm.Remote{Name: "member"})
	_, err := client(t, s, "", "").SendBindingRequest()
	testgen.Check(t, err)
	refused := func(who, user, password string) {
		if _, err := client(t, s, user, password).Allocate(); err == nil {
			t.Errorf("%s got a relay", who)
		}
	}
	refused("a stranger", "stranger", password)
	refused("a wrong password", "member", "guess")
	other, _ := s.Admit(swarm.Remote{Name: "greedy"})
	for range maxPerMember {
		relay, err := client(t, s, "greedy", other).Allocate()
		testgen.Check(t, err)
		defer relay.Close()
	}
	refused("a member past its limit", "greedy", other)
	leave()
	refused("a member that has left", "member", password)
}

func TestItRelaysToOtherMembersAndNotToTheHubsOwnServices(t *testing.T) {
	s, service := listen(t), socket(t)
	var relays [2]net.PacketConn
	for i := range relays {
		password, _ := s.Admit(swarm.Remote{Name: fmt.Sprint(i), Addr: netip.AddrPortFrom(loopback, 1)})
		relay, err := client(t, s, fmt.Sprint(i), password).Allocate()
		testgen.Check(t, err)
		defer relay.Close()
		relays[i] = relay
	}
	// The server handles packets in order, so once the last has come, the one before it was sent or never will be.
	for _, hop := range [][2]net.PacketConn{{relays[1], relays[0]}, {relays[0], service}, {relays[0], relays[1]}} {
		_, err := hop[0].WriteTo([]byte("hello"), hop[1].LocalAddr())
		testgen.Check(t, err)
	}
	testgen.Check(t, relays[1].SetReadDeadline(time.Now().Add(testgen.Patience)))
	_, _, err := relays[1].ReadFrom(make([]byte, 99))
	testgen.Check(t, err)
	testgen.Check(t, service.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
	if n, _, _ := service.ReadFrom(make([]byte, 99)); n > 0 {
		t.Error("a packet reached a service on the hub")
	}
}

// It asks what the server would do, and sends nothing.
func TestItReachesOnlyThePublicAddressesOfMembers(t *testing.T) {
	s := listen(t)
	for _, ip := range []string{"203.0.113.1", "192.168.1.1", "127.0.0.2", "169.254.1.1", "100.64.0.1"} {
		to := netip.AddrPortFrom(netip.MustParseAddr(ip), 53)
		before := s.reaches(to)
		_, leave := s.Admit(swarm.Remote{Name: ip, Addr: to})
		during := s.reaches(to)
		if leave(); before || during != (ip == "203.0.113.1") || s.reaches(to) {
			t.Errorf("%s: before %t, and as a member's %t", ip, before, during)
		}
	}
}

func TestAllocationsAreLimitedInNumberAndRate(t *testing.T) {
	testgen.CapMemory(t, 32)
	s := listen(t)
	var last net.PacketConn
	for i := range maxAllocations + 1 {
		name := fmt.Sprint(i)
		if s.Admit(swarm.Remote{Name: name}); s.hasRoom(name, "", nil) != (i < maxAllocations) {
			t.Fatalf("there is room for number %d, or none", i)
		} else if i < maxAllocations {
			conn, _, err := allocator{s}.AllocatePacketConn(pion.AllocateListenerConfig{Network: "udp4", UserID: name})
			testgen.Check(t, err)
			defer conn.Close()
			last = conn
		}
	}
	synctest.Test(t, func(t *testing.T) { // whose clock stands still
		a, out := last.(*allocation), new(counter)
		held := &allocation{out, s, a.port, rate.NewLimiter(a.limit.Limit(), a.limit.Burst())}
		for range 1000 {
			for range 20 {
				testgen.Must(held.WriteTo(make([]byte, 1024), a.LocalAddr()))
			}
			time.Sleep(time.Millisecond)
		}
		if out.bytes < relayRate || out.bytes > relayRate*5/4 {
			t.Errorf("it sent on %d bytes in a second", out.bytes)
		}
	})
}

type counter struct {
	net.PacketConn
	bytes int
}

func (c *counter) WriteTo(p []byte, _ net.Addr) (int, error) {
	c.bytes += len(p)
	return len(p), nil
}
