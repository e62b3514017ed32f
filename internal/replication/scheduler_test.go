package replication

import (
	"slices"
	"testing"
	"time"
)

const itemSize = 1 << 20

// link is a modelled peer: it answers in order, at a rate, after a round trip.
type link struct {
	rate    float64 // bytes a second; 0 never answers
	rtt     time.Duration
	lacking bool // it answers with a miss

	free         time.Duration // when it has sent all that was asked
	asked, gave  int
	mostInFlight int
}

type arrival struct {
	at   time.Duration
	peer PeerID
	key  int
}

// download fetches items in virtual time, and returns how long it took.
func download(t *testing.T, items int, links ...*link) (now time.Duration) {
	s, epoch := NewScheduler[int](), time.Unix(1, 0)
	for i, l := range links {
		s.AddPeer(PeerID(i), l.lacking)
	}
	for key := range items {
		s.Add(key, Need{Size: itemSize, Persistent: true})
	}
	var arrivals []arrival
	for ; len(s.items) > 0; now += time.Millisecond {
		if now > 10*time.Minute {
			t.Fatalf("%d items never came", len(s.items))
		}
		arrivals = slices.DeleteFunc(arrivals, func(a arrival) bool {
			switch {
			case a.at > now:
				return false
			case links[a.peer].lacking:
				s.Missed(epoch.Add(now), a.peer, a.key)
			case s.items[a.key] != nil:
				s.Heard(epoch.Add(now), a.peer, a.key, itemSize, true)
				s.Delivered(a.peer, a.key, itemSize)
				links[a.peer].gave++
			}
			return true
		})
		for _, ask := range s.Plan(epoch.Add(now)).Asks {
			l := links[ask.Peer]
			l.asked++
			l.mostInFlight = max(l.mostInFlight, len(s.sources[ask.Peer].active))
			if l.lacking {
				arrivals = append(arrivals, arrival{now + l.rtt, ask.Peer, ask.Key})
			} else if l.rate > 0 {
				l.free = max(l.free, now+l.rtt) + time.Duration(itemSize/l.rate*float64(time.Second))
				arrivals = append(arrivals, arrival{l.free, ask.Peer, ask.Key})
			}
		}
	}
	return now
}

func expectRate(t *testing.T, items int, took time.Duration, rate float64) {
	t.Helper()
	if got := float64(items*itemSize) / took.Seconds(); got < rate {
		t.Errorf("got %.1f MB/s; want %.1f", got/1e6, rate/1e6)
	}
}

func TestSeveralPeersAddUp(t *testing.T) {
	a, b, c := &link{rate: 10e6}, &link{rate: 20e6, rtt: 50 * time.Millisecond}, &link{rate: 30e6}
	expectRate(t, 600, download(t, 600, a, b, c), 0.9*60e6)
	if asked := a.asked + b.asked + c.asked; asked > 606 {
		t.Errorf("600 items took %d requests", asked)
	}
}

func TestTheWindowGrowsToFillALongLinkAndIsBounded(t *testing.T) {
	far := &link{rate: 50e6, rtt: 300 * time.Millisecond}
	expectRate(t, 1000, download(t, 1000, far), 0.85*50e6)
	if far.mostInFlight*itemSize > maxWindow+itemSize {
		t.Errorf("%d items were in flight", far.mostInFlight)
	}
}

func TestASmallFirstAnswerDoesNotShrinkTheWindow(t *testing.T) {
	const small, count, rtt = 200, 100, 60 * time.Millisecond
	s, now := NewScheduler[int](), time.Unix(1, 0)
	s.AddPeer(1, true)
	s.Add(-1, Need{Size: small})
	s.Plan(now)
	now = now.Add(rtt)
	s.Heard(now, 1, -1, small, true)
	s.Delivered(1, -1, small)
	for key := range count {
		s.Add(key, Need{Size: small})
	}
	if asked := len(s.Plan(now).Asks); asked != count {
		t.Errorf("only %d of a level's %d blocks were asked for at once", asked, count)
	}
}

func TestUselessPeersDoNotHoldUpTheRest(t *testing.T) {
	for name, useless := range map[string]*link{"silent": {}, "slow": {rate: 20e3}, "lacking": {lacking: true, rtt: 20 * time.Millisecond}} {
		t.Run(name, func(t *testing.T) {
			expectRate(t, 200, download(t, 200, useless, &link{rate: 20e6}), 0.9*20e6)
			if useless.asked > 40 {
				t.Errorf("it was asked %d times", useless.asked)
			}
		})
	}
}

func TestALoneSlowPeerIsNotAskedTwice(t *testing.T) {
	slow := &link{rate: 500e3}
	if download(t, 20, slow); slow.asked != 20 {
		t.Errorf("20 items took %d requests", slow.asked)
	}
}

func TestOnlyPersistentItemsOutliveTheirPeers(t *testing.T) {
	s, now := NewScheduler[string](), time.Unix(1, 0)
	s.AddPeer(1, true)
	s.Add("ours", Need{Persistent: true})
	s.Add("forwarded", Need{})
	s.Plan(now)
	s.RemovePeer(1)
	if plan := s.Plan(now); !slices.Equal(plan.Exhausted, []string{"forwarded"}) {
		t.Errorf("got %+v", plan)
	}
	s.AddPeer(2, true)
	if plan := s.Plan(now); !slices.Equal(plan.Asks, []Ask[string]{{2, "ours", false}}) {
		t.Errorf("got %+v", plan)
	}
}

func TestAwaitedForwardsDoNotHoldUpTheWindow(t *testing.T) {
	s, now, asked := NewScheduler[int](), time.Unix(1, 0), 0
	s.AddPeer(1, true)
	for key := range 10 {
		s.Add(key, Need{Size: initialWindow})
	}
	for end := now.Add(10 * time.Second); now.Before(end); {
		plan := s.Plan(now)
		for _, ask := range plan.Asks {
			s.Expect(ask.Peer, ask.Key, time.Hour)
		}
		asked, now = asked+len(plan.Asks), plan.Wake
	}
	if asked != 10 || len(s.items) != 10 {
		t.Errorf("%d were asked for, and %d are awaited", asked, len(s.items))
	}
}
