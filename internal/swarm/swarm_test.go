package swarm_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/mem"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// member is a swarm that counts its open channels, and takes any message as an offence.
type member struct {
	*swarm.Swarm
	open atomic.Int32
	last atomic.Pointer[swarm.Channel]
}

func join(t *testing.T, net *mem.Network, id byte) *member {
	m := new(member)
	m.Swarm = swarm.New(wire.NodeID{id}, []string{mem.Name}, map[string]swarm.Handler{"test": func(_ swarm.Remote, ch swarm.Channel) error {
		m.last.Store(&ch)
		m.open.Add(1)
		defer m.open.Add(-1)
		if msg, _ := ch.Receive(); msg != nil {
			return errors.New("it spoke")
		}
		return nil
	}}, slog.New(slog.DiscardHandler))
	m.Add(net.Join(wire.NodeID{id}))
	t.Cleanup(func() { testgen.Check(t, m.Close()) })
	return m
}

func (m *member) await(t *testing.T, channels int32) {
	t.Helper()
	testgen.Eventually(t, fmt.Sprint(channels, " channels"), func() error {
		if got := m.open.Load(); got != channels {
			return fmt.Errorf("there are %d", got)
		}
		return nil
	})
}

func TestKeepOutlastsTheOtherSide(t *testing.T) {
	var (
		net     mem.Network
		keeping sync.WaitGroup
	)
	a := join(t, &net, 1)
	ctx, cancel := context.WithCancel(t.Context())
	defer keeping.Wait()
	defer cancel()
	keeping.Go(func() {
		a.Keep(ctx, func() wire.Contact { return wire.Contact{ID: wire.NodeID{2}} }, nil, func(error) {})
	})
	for range 2 {
		b := join(t, &net, 2)
		b.await(t, 1)
		testgen.Check(t, b.Close())
		a.await(t, 0)
	}
}

func TestAnOffenderIsDroppedAndShunned(t *testing.T) {
	var net mem.Network
	a, b := join(t, &net, 1), join(t, &net, 2)
	testgen.Check(t, a.Dial(t.Context(), b.Contact(nil), nil))
	b.await(t, 1)
	testgen.Check(t, (*b.last.Load()).Send([]wire.Message{{Body: []byte("boo")}}))
	b.await(t, 0)
	if err := a.Dial(t.Context(), b.Contact(nil), nil); err == nil || a.Wants(wire.NodeID{2}.String()) {
		t.Errorf("it is still wanted: %v", err)
	}
	if err := b.Dial(t.Context(), a.Contact(nil), []string{"other"}); !errors.Is(err, swarm.ErrNoAddress) {
		t.Errorf("a transport that was not named gave %v", err)
	}
}

func remote(id byte, transport string) swarm.Remote {
	return swarm.Remote{ID: wire.NodeID{id}, Name: fmt.Sprint(id), Transport: transport}
}

func TestOnlyTheLowerIDPicksTheConnection(t *testing.T) {
	now, r := time.Unix(1, 0), swarm.NewRoster[string](wire.NodeID{5}, []string{"fast", "slow"})
	for _, c := range []struct {
		conn   string
		remote swarm.Remote
		want   string
	}{
		{"a", remote(9, "slow"), "[] true"}, {"b", remote(9, "fast"), "[a] true"},
		{"c", remote(9, "slow"), "[] false"}, {"d", remote(9, "fast"), "[b] true"},
		{"e", remote(1, "slow"), "[] true"}, {"f", remote(1, "fast"), "[] true"},
		{"g", remote(1, "fast"), "[] true"}, {"h", remote(1, "fast"), "[e] true"},
	} {
		if replaced, err := r.Admit(now, c.conn, c.remote); fmt.Sprint(replaced, err == nil) != c.want {
			t.Errorf("%s gives %v, %v", c.conn, replaced, err)
		}
	}
}

func TestBansEndAndConnectionsAreLimited(t *testing.T) {
	testgen.CapMemory(t, 16)
	now, r := time.Unix(1, 0), swarm.NewRoster[byte](wire.NodeID{}, nil)
	r.Ban(now, "1")
	if _, err := r.Admit(now.Add(time.Minute), 1, remote(1, "")); err == nil {
		t.Error("admitted a banned peer")
	}
	for id := byte(1); id <= 129; id++ {
		if _, err := r.Admit(now.Add(time.Hour), id, remote(id, "")); (err == nil) != (id <= 128) {
			t.Errorf("peer %d: %v", id, err)
		}
	}
}

func TestOneAddressCannotTakeEveryPlace(t *testing.T) {
	r, now := swarm.NewRoster[int](wire.NodeID{}, nil), time.Unix(1, 0)
	admit := func(n int, ip string) ([]int, error) {
		return r.Admit(now, n, swarm.Remote{Name: strconv.Itoa(n), Addr: netip.MustParseAddrPort(ip + ":1")})
	}
	const full = swarm.DefaultMaxConns
	for n := range full {
		testgen.Must(admit(n, "192.0.2.1"))
	}
	if _, err := admit(full, "192.0.2.1"); err == nil {
		t.Error("it passed the limit")
	}
	if replaced, err := admit(full, "192.0.2.2"); err != nil || !slices.Equal(replaced, []int{full - 1}) {
		t.Errorf("another address gets %v, %v", replaced, err)
	}
}

func TestAFloodOfBansEndsTheOldest(t *testing.T) {
	now, r := time.Unix(1, 0), swarm.NewRoster[byte](wire.NodeID{}, nil)
	for i := range 1100 {
		now = now.Add(time.Millisecond)
		r.Ban(now, strconv.Itoa(i))
	}
	if r.Banned(now, "75") || !r.Banned(now, "76") || !r.Banned(now, "1099") {
		t.Error("it has not kept the last 1,024")
	}
}
