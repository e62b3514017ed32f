package relay

import (
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/nostr"
)

// chatty is a client that says one thing some times, and then hangs up once it is let go.
type chatty struct {
	swarm.Channel
	says  []byte
	times int
	gone  chan struct{}
}

func (*chatty) Send([]wire.Message) error { return nil }
func (*chatty) Close() error              { return nil }

func (c *chatty) Receive() (*wire.Buffer, error) {
	if c.times--; c.times >= 0 {
		return wire.Copy(c.says), nil
	}
	<-c.gone
	return nil, swarm.ErrClosed
}

func TestNodesOnARelayAreLimitedInNumberAndPace(t *testing.T) {
	testgen.CapMemory(t, 32)
	synctest.Test(t, func(t *testing.T) {
		var serving sync.WaitGroup
		r, gone := New(nil), make(chan struct{})
		for range 2 * maxChannels {
			serving.Go(func() { r.ServeChannel(t.Context(), netip.Addr{}, &chatty{gone: gone}) })
		}
		if synctest.Wait(); len(r.clients) != maxChannels {
			t.Errorf("it serves %d", len(r.clients))
		}
		close(gone)
		serving.Wait()
		began := time.Now()
		r.ServeChannel(t.Context(), netip.Addr{}, &chatty{says: []byte(`["CLOSE","s"]`), times: messageBurst + 10*messageRate, gone: gone})
		if took := time.Since(began).Round(time.Second); took != 10*time.Second {
			t.Errorf("it took %v", took)
		}
	})
}

func TestARelayKnowsHowFarOffThoseWhoSignalAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, gone := New(nil), make(chan struct{})
		close(gone)
		signal := nostr.Message{Verb: nostr.VerbEvent, Event: signed(t, 25050, "offer")}.Encode()
		for _, c := range []struct {
			from    string
			signals int
			want    swarm.Scope
		}{{"127.0.0.1", 1, swarm.Machine}, {"203.0.113.1", 0, swarm.Machine}, {"10.0.0.1", 1, swarm.Local}, {"203.0.113.1", 1, swarm.Global}, {"127.0.0.1", 1, swarm.Global}} {
			if r.ServeChannel(t.Context(), netip.MustParseAddr(c.from), &chatty{says: signal, times: c.signals, gone: gone}); r.Farthest() != c.want {
				t.Errorf("after %+v it is %v", c, r.Farthest())
			}
		}
		if time.Sleep(2 * time.Minute); r.Farthest() != swarm.Machine {
			t.Error("it never forgets")
		}
	})
}
