package loop

import (
	"math"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// The clock is virtual. One peer has two channels and large messages, and the other one channel and small ones.
func TestALimitHoldsAndIsSharedEqually(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var senders sync.WaitGroup
		traffic, closed := NewTraffic(), make(chan struct{})
		traffic.Limit(1, 0)
		for _, c := range []struct {
			peer string
			size int
		}{{"greedy", 4 << 20}, {"greedy", 256 << 10}, {"modest", 256 << 10}} {
			account, leave := traffic.open(c.peer)
			defer leave()
			senders.Go(func() {
				time.Sleep(time.Millisecond)
				for open := true; open; {
					open = account.sent.pass(c.size, closed)
				}
			})
		}
		sent := func(peer string) float64 {
			flow, _ := traffic.Of(peer)
			return float64(flow.Bytes)
		}
		for _, limit := range []float64{50e3, 20e6, 1e6} {
			const seconds = 30
			traffic.Limit(uint64(limit), 0)
			greedy, modest := sent("greedy"), sent("modest")
			time.Sleep(seconds * time.Second)
			greedy, modest = (sent("greedy")-greedy)/seconds, (sent("modest")-modest)/seconds
			recent, _ := traffic.Of("modest")
			if math.Abs((greedy+modest)/limit-1) > 0.03 || math.Abs(greedy/modest-1) > 0.1 || math.Abs(recent.Rate/modest-1) > 0.1 {
				t.Errorf("under %g they got %g and %g, the last shown as %g", limit, greedy, modest, recent.Rate)
			}
		}
		close(closed)
		senders.Wait()
	})
}
