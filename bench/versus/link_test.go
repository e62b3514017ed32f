//go:build versus && linux

package versus

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// host is where a process runs: the benchmark's own network namespace, or one that a process holds.
type host struct {
	holder, ip string
}

func (h host) exec(t *testing.T, args ...string) *testproc.Process {
	if h.holder != "" {
		args = append([]string{"nsenter", "--net", "--target", h.holder}, args...)
	}
	return testproc.Exec(t, args[0], args[1:]...)
}

// link joins a sender's host and a receiver's.
type link struct{ from, to host }

var loopback = link{host{ip: "127.0.0.1"}, host{ip: "127.0.0.1"}}

// The slow link, each way. Without a rate the relay would take the processor from the entrants.
const (
	delay      = 25 * time.Millisecond
	loss       = 0.005
	linkRate   = 400e6 / 8 // bytes a second
	queueDelay = 2 * delay // the most that a packet waits for its turn
	mtu        = 1500
)

// slowLink makes two namespaces with a TUN device each, and carries the packets between them.
func slowLink(t *testing.T) link {
	var (
		hosts   [2]host
		devices [2]*os.File
		relays  sync.WaitGroup
	)
	for i := range hosts {
		holder := testproc.Exec(t, "unshare", "--net", "sh", "-c", "ip link set lo up; echo {}; exec cat")
		holder.Ready()
		hosts[i], devices[i] = host{strconv.Itoa(holder.Cmd.Process.Pid), fmt.Sprint("10.50.0.", i+1)}, openTUN(t, "slow")
		testproc.Exec(t, "ip", "link", "set", "slow", "netns", hosts[i].holder).Expect(0, "")
		hosts[i].exec(t, "sh", "-ec", "ip addr add "+hosts[i].ip+"/24 dev slow; ip link set slow txqueuelen 4096 up").Expect(0, "")
	}
	for i := range devices {
		relays.Go(func() { relay(devices[i], devices[1-i], rand.New(rand.NewPCG(1, uint64(i)))) })
	}
	t.Cleanup(func() {
		testgen.Check(t, errors.Join(devices[0].Close(), devices[1].Close()))
		relays.Wait()
	})
	return link{hosts[0], hosts[1]}
}

func openTUN(t *testing.T, name string) *os.File {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	testgen.Check(t, err)
	request := testgen.Must(unix.NewIfreq(name))
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	testgen.Check(t, unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	return os.NewFile(uintptr(fd), name)
}

// relay carries packets one way until from is closed.
func relay(from, to *os.File, chance *rand.Rand) {
	type packet struct {
		data []byte
		due  time.Time
	}
	const room = 8192 // more than can be on their way
	flying, spare := make(chan packet, room), make(chan []byte, room)
	for range room {
		spare <- make([]byte, mtu)
	}
	go func() {
		defer close(flying)
		var free time.Time // when the link has sent what it has
		for buf := range spare {
			n, err := from.Read(buf[:mtu])
			if err != nil {
				return
			}
			now := time.Now()
			if chance.Float64() < loss || free.Sub(now) > queueDelay {
				spare <- buf
				continue
			} else if free.Before(now) {
				free = now
			}
			free = free.Add(time.Duration(float64(n) / linkRate * float64(time.Second)))
			flying <- packet{buf[:n], free.Add(delay)}
		}
	}()
	for p := range flying {
		if wait := time.Until(p.due); wait > 0 {
			time.Sleep(max(wait, time.Millisecond/2)) // and then send what has gathered
		}
		_, _ = to.Write(p.data) // one that is not taken is lost
		spare <- p.data
	}
}
