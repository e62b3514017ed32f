package sim

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/swarm/signal"
	"github.com/peer/peer/internal/testgen"
)

// line returns nodes that have each dialled the one before, and are connected.
func line(w *World, configs ...NodeConfig) (nodes []*Node) {
	for i, cfg := range configs {
		nodes = append(nodes, w.Add(cfg))
		nodes[i].Dial(nodes[max(0, i-1)])
	}
	w.Run(10 * time.Second)
	return nodes
}

// onRelay returns nodes that have had time to meet.
func onRelay(w *World, configs ...NodeConfig) (nodes []*Node) {
	for i, cfg := range configs {
		nodes = append(nodes, w.Add(cfg))
		nodes[i].JoinRelay()
	}
	w.Run(30 * time.Second)
	return nodes
}

// transfer has each getter fetch a new item from one holder, and returns how long the last took.
func transfer(t *testing.T, size int64, holder *Node, getters ...*Node) time.Duration {
	t.Helper()
	w := holder.world
	item, began, took := w.NewItem(1, size), w.Now(), time.Duration(0)
	holder.Pin(item)
	for _, n := range getters {
		n.Fetch(item, FetchOptions{})
	}
	testgen.Check(t, w.Settle())
	for _, f := range w.Fetches() {
		if took = max(took, f.End-began); f.Outcome != Done {
			t.Fatalf("node %d ended with %d", f.Node.index, f.Outcome)
		}
	}
	return took
}

func expectAbout(t *testing.T, what string, got, want time.Duration) {
	t.Helper()
	if got < want*95/100 || got > want*115/100 {
		t.Errorf("%s took %s; want about %s", what, got, want)
	}
}

func latency(d time.Duration) func(_, _ Region) time.Duration {
	return func(_, _ Region) time.Duration { return d }
}

func TestTransfersTakeWhatTheLinksAllow(t *testing.T) {
	const size, overhead = 4 << 20, 1.08
	seconds := func(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }
	n := line(New(Config{Latency: latency(40 * time.Millisecond)}), NodeConfig{}, NodeConfig{}, NodeConfig{})
	expectAbout(t, "two hops there and back", transfer(t, 100, n[0], n[2]), 160*time.Millisecond)
	n = line(New(Config{}), NodeConfig{Uplink: 1 << 20}, NodeConfig{})
	expectAbout(t, "a slow uplink", transfer(t, size, n[0], n[1]), seconds(4*overhead))
	n = line(New(Config{}), NodeConfig{}, NodeConfig{Downlink: 1 << 19})
	expectAbout(t, "a slow downlink", transfer(t, size, n[0], n[1]), seconds(8*overhead))
	n = line(New(Config{}), NodeConfig{}, NodeConfig{Uplink: 1 << 20}, NodeConfig{})
	expectAbout(t, "a shared uplink", transfer(t, size, n[1], n[0], n[2]), seconds(8*overhead))
	n = line(New(Config{Latency: latency(50 * time.Millisecond), Loss: 0.01}), NodeConfig{}, NodeConfig{})
	expectAbout(t, "a loss of 1%", transfer(t, size, n[0], n[1]), seconds(size*overhead/(1.22*packetPayload/0.1/0.1)))
}

func TestOpeningAConnectionTakesItsRoundTrips(t *testing.T) {
	w := New(Config{SetupTrips: 3, Record: true})
	line(w, NodeConfig{}, NodeConfig{})
	if edges := w.History().Edges; len(edges) != 1 || edges[0].Opened != 60*time.Millisecond {
		t.Errorf("got %v", edges)
	}
}

func TestWhichNATsReachEachOther(t *testing.T) {
	cone, restricted := &NAT{}, &NAT{Filtering: AddressDependent}
	portRestricted, symmetric := &NAT{Filtering: AddressAndPortDependent}, &NAT{AddressAndPortDependent, AddressAndPortDependent}
	for _, a := range []*NAT{nil, cone, restricted, portRestricted, symmetric} {
		for _, b := range []*NAT{nil, cone, restricted, portRestricted, symmetric} {
			direct := !slices.Contains([][2]*NAT{{symmetric, symmetric}, {symmetric, portRestricted}, {portRestricted, symmetric}}, [2]*NAT{a, b})
			for _, turn := range []bool{false, true} {
				w := New(Config{TURN: turn})
				onRelay(w, NodeConfig{NAT: a}, NodeConfig{NAT: b})
				if (w.Components() == 1) != (direct || turn) || (w.Stats().Relayed > 0) != (turn && !direct) {
					t.Errorf("%v and %v, with TURN %t: %+v", a, b, turn, w.Stats())
				}
			}
		}
	}
	if w := New(Config{}); len(line(w, NodeConfig{NAT: cone}, NodeConfig{})[0].Peers()) > 0 {
		t.Error("a node behind a NAT was dialled")
	}
}

func TestAShortCutDelaysAndALongOneDisconnects(t *testing.T) {
	for cutFor, connections := range map[time.Duration]uint64{5 * time.Second: 1, 20 * time.Second: 2} {
		w := New(Config{})
		n, item := onRelay(w, NodeConfig{}, NodeConfig{}), w.NewItem(1, 100)
		n[0].Pin(item)
		heal, f := w.Block(n[:1], n[1:]), n[1].Fetch(item, FetchOptions{Timeout: time.Minute})
		if w.Run(cutFor); f.Finished() || n[0].Uploaded() == 0 {
			t.Error("the request should arrive, and the block should not")
		}
		if heal(); !w.RunUntil(f.Finished, time.Minute) || f.Outcome != Done || w.Stats().Connections != connections {
			t.Errorf("after %s: %+v", cutFor, w.Stats())
		}
	}
}

func TestACrashIsSilentAndLosesTheCache(t *testing.T) {
	for _, crash := range []bool{false, true} {
		w := New(Config{})
		n := line(w, NodeConfig{}, NodeConfig{}, NodeConfig{})
		transfer(t, 100, n[0], n[2])
		n[0].Stop()
		if crash {
			n[1].Crash()
		} else {
			n[1].Stop()
		}
		w.Run(time.Second)
		noticed := len(n[2].Peers()) == 0
		n[2].Stop()
		n[1].Start()
		f := n[1].Fetch(w.items[0], FetchOptions{})
		if w.RunUntil(f.Finished, time.Minute); noticed == crash || (f.Outcome == Done) == crash {
			t.Errorf("with crash %t: noticed %t, and the fetch ended with %d", crash, noticed, f.Outcome)
		}
	}
}

func TestAClockThatIsFarOutKeepsANodeFromSignalling(t *testing.T) {
	for skew, components := range map[time.Duration]int{-50 * time.Second: 1, -70 * time.Second: 2, 70 * time.Second: 2} {
		w := New(Config{})
		if onRelay(w, NodeConfig{}, NodeConfig{Skew: skew}); w.Components() != components {
			t.Errorf("a skew of %s gives %d components", skew, w.Components())
		}
	}
}

func TestNodesMeetOnlyWhileTheRelayIsUp(t *testing.T) {
	w := New(Config{})
	start := w.StopRelay()
	onRelay(w, NodeConfig{}, NodeConfig{})
	before := w.Components()
	start()
	if w.Run(10 * time.Second); before != 2 || w.Components() != 1 {
		t.Errorf("got %d and then %d components", before, w.Components())
	}
}

func TestOnlyExploringHealsAPartition(t *testing.T) {
	for explore, components := range map[time.Duration]int{0: 2, signal.DefaultPolicy().Explore: 1} {
		w := New(Config{Mesh: signal.Policy{Target: 4, Ample: 8, Explore: explore}})
		n := onRelay(w, make([]NodeConfig, 40)...)
		heal := w.Partition(n[:20], n[20:])
		w.Run(5 * time.Minute)
		heal()
		if w.Run(time.Minute); w.Components() != components {
			t.Errorf("exploring every %s gives %d components", explore, w.Components())
		}
	}
}

func TestATicketReachesANodeThatHasEnoughPeers(t *testing.T) {
	w := New(Config{})
	origin, late, item := onRelay(w, make([]NodeConfig, 100)...)[0], w.Add(NodeConfig{}), w.NewItem(1, 100)
	late.JoinRelay()
	late.Fetch(item, FetchOptions{From: origin})
	if w.Run(time.Second); !slices.Contains(late.Peers(), origin) {
		t.Error("its knock went unanswered")
	}
}

func TestEachBadPeerIsGotRound(t *testing.T) {
	for b := Corrupting; b <= FreeRiding; b++ {
		w := New(Config{})
		n := line(w, NodeConfig{Behaviour: b}, NodeConfig{}, NodeConfig{}, NodeConfig{})
		item := w.NewItem(1, 1<<20)
		n[0].Pin(item)
		n[3].Pin(item)
		f := n[1].Fetch(item, FetchOptions{})
		if err := w.Settle(); err != nil || f.Outcome != Done || f.End-f.Began > 30*time.Second || (w.Stats().Bans > 0) != (b == Corrupting) {
			t.Errorf("behaviour %d: %v after %s, with %+v", b, err, f.End-f.Began, w.Stats())
		}
	}
}

func TestSealingSignalsChangesNothing(t *testing.T) {
	var hashes [2]string
	for i := range hashes {
		w := New(Config{SealSignals: i == 1, Jitter: time.Millisecond})
		n := onRelay(w, append(make([]NodeConfig, 8), NodeConfig{Skew: 2 * time.Minute})...)
		transfer(t, 100, n[0], n[1])
		hashes[i], _ = w.TraceHash()
	}
	if hashes[0] != hashes[1] {
		t.Errorf("got %v", hashes)
	}
}

func TestTheAgendaIsAStableSort(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		var (
			a    agenda
			want []entry
		)
		for _, at := range rapid.SliceOfN(rapid.IntRange(-8, 20), 0, 300).Draw(t, "steps") {
			if at >= 0 {
				a.push(time.Duration(at), nil)
				want = append(want, entry{at: time.Duration(at), serial: a.serial})
				slices.SortStableFunc(want, func(x, y entry) int { return cmp.Compare(x.at, y.at) })
			} else if len(want) > 0 {
				if got := a.pop(); got != want[0] {
					t.Fatalf("got %v; want %v", got, want[0])
				}
				want = want[1:]
			}
		}
	})
}
