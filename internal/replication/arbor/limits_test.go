package arbor_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	sprout "github.com/peer/peer/internal/wire/arbor"
	"github.com/peer/peer/merkle/arbor"
)

func TestAResponseIsCutShort(t *testing.T) {
	testgen.CapMemory(t, 192)
	w, base := newWorld(), founded()
	h, chain := w.host(t, base...), grow(base[1], 40_000, nil)
	h.plant(t, chain...)
	got := h.client().say("ancestry 1 " + chain[len(chain)-1].ID.String() + " 40000\n")
	if nodes := strings.Count(got, "\n") - 1; nodes < 10_000 || nodes > 16_384 || nodes*len(chain[0].Raw) > 6<<20 {
		t.Errorf("it sends %d nodes of %d bytes", nodes, len(chain[0].Raw))
	}
}

// large returns a reply of 60 kB to a post that nobody has.
func large(community *arbor.Node, serial uint64) *arbor.Node {
	return testforum.Reply(testforum.Signer("ada"), testforum.Unsigned(community, serial), strings.Repeat("x", 60_000), testforum.Now)
}

func TestOrphansAreLimitedInBytes(t *testing.T) {
	w, base := newWorld(), founded()
	h, orphans := w.host(t, base...), make([]*arbor.Node, 200)
	h.plant(t)
	for i := range orphans {
		orphans[i] = large(base[1], uint64(i))
	}
	testgen.CapMemory(t, 256)
	all := announce(1, orphans[:100]...) + announce(2, orphans[100:]...)
	if subscribe(h.client(), base[1]).say(all); h.engine.Load().Bytes>>20 != 7 {
		t.Errorf("of one peer it holds %+v", h.engine.Load())
	}
	for range 11 {
		subscribe(h.client(), base[1]).say(all)
	}
	if held := h.engine.Load().Bytes >> 20; held < 60 || held > 68 { // each is assured of a little
		t.Errorf("of twelve it holds %d MiB", held)
	}
}

func TestAConnectionThatBringsTooMuchIsSlowed(t *testing.T) {
	w, base := newWorld(), founded()
	known := testforum.Reply(testforum.Signer("ada"), base[1], strings.Repeat("x", 60_000), testforum.Now)
	h := w.host(t, append(base, known)...)
	h.plant(t)
	testgen.CapMemory(t, 96)
	e, batch, brought := subscribe(h.client(), base[1]), announce(1, slices.Repeat([]*arbor.Node{known}, 50)...), 0
	for ; !e.throttled && brought < 700e6; brought += 50 * len(known.Raw) {
		e.say(batch)
		runtime.GC()
	}
	if w.pass(10 * time.Second); brought < 600e6 || brought > 610e6 || e.throttled {
		t.Errorf("it was slowed after %d bytes, and still is: %v", brought, e.throttled)
	}
}

func TestSubscriptionsAreLimited(t *testing.T) {
	testgen.CapMemory(t, 16)
	c := newWorld().host(t).client()
	for i := range 3000 {
		if got := c.say(fmt.Sprintf("subscribe 1 %s\n", arbor.ID{1, byte(i), byte(i >> 8)})); (got == "status 1 0\n") != (i < 2048) {
			t.Fatalf("number %d gets %q", i, got)
		}
	}
}

func TestOnlySoManyProofsAreKept(t *testing.T) {
	testgen.CapMemory(t, 16)
	for before, kept := range map[int]bool{4095: true, 4096: false} {
		base := founded()
		h := newWorld().host(t, base...)
		h.do(engine.Join{Community: base[1].ID})
		e := h.node(wire.NodeID{9})
		prove := func(p sprout.Proof) string { return e.say(string(sprout.KindJoined.Message(p[:]).AppendTo(nil))) }
		for i := range before {
			prove(sprout.Proof{byte(i), byte(i >> 8)})
		}
		if got := prove(sprout.NewProof(base[1].ID, wire.NodeID{9})); strings.Contains(got, "subscribe") != kept {
			t.Errorf("a proof after %d others gets %q", before, got)
		}
	}
}

func TestSubscribingAgainAndAgainLeavesNothingBehind(t *testing.T) {
	base := founded()
	h := newWorld().host(t, base...)
	h.do(engine.Join{Community: base[1].ID, Sources: []string{wire.NodeID{9}.String()}})
	e, id := h.node(wire.NodeID{9}), base[1].ID.String()
	if e.say(string(sprout.KindSprout) + strings.Repeat("unsubscribe 1 "+id+"\nsubscribe 2 "+id+"\n", 500)); h.engine.Due() > 1 {
		t.Errorf("%d rounds are waiting", h.engine.Due())
	}
}

func FuzzLinesOfAStockPeer(f *testing.F) {
	base := founded()
	id := base[1].ID.String()
	for _, seed := range []string{announce(1, base...), announce(2, testforum.Unsigned(base[1], 1)), "leaves_of 1 " + id + " 5\n", "response 1 0\nstatus 0 0\n", "query 1 1\n" + id + "\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, lines string) {
		h := newWorld().host(t, base...)
		h.do(engine.Join{Community: base[1].ID, Sources: []string{"relay"}})
		for _, e := range []*end{subscribe(h.client(), base[1]), h.relay()} {
			e.say(lines)
			h.do(replication.Closed{Peer: e.id})
		}
		if sum := testgen.Must(h.Places().Sum(reconcile.Under(arbor.Replies(base[1].ID)))); sum.Count > 0 || h.engine.Load() != (engine.Load{}) {
			t.Errorf("it has stored %d replies, and holds %+v", sum.Count, h.engine.Load())
		}
	})
}
