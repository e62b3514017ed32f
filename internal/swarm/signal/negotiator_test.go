package signal

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

var start = time.Unix(1, 0)

func endpoint(session string) (e hashtree.Endpoint) {
	e.Session = session
	copy(e.Key[:], session)
	return e
}

func signal(kind hashtree.SignalType, session, sdp string, candidates ...string) hashtree.Signal {
	return hashtree.Signal{Type: kind, From: endpoint(session), SDP: sdp, Candidates: candidates}
}

func negotiator(policy Policy) *Negotiator {
	n := New(endpoint("m"), policy, rand.NewPCG(1, 1))
	n.Plan(start)
	return n
}

func TestNegotiation(t *testing.T) {
	n := negotiator(DefaultPolicy())
	for _, step := range []struct {
		why  string
		sig  hashtree.Signal
		want Action
	}{
		{"our own hello", signal(hashtree.Hello, "m", ""), Action{}},
		{"we sort lower", signal(hashtree.Hello, "z", ""), Action{Verb: Offer}},
		{"ours is outstanding", signal(hashtree.Offer, "z", "sdp"), Action{}},
		{"before its answer", signal(hashtree.Candidates, "z", "", "c"), Action{}},
		{"its answer", signal(hashtree.Answer, "z", "sdp"), Action{Complete, []string{"c"}}},
		{"a second relay's copy", signal(hashtree.Answer, "z", "sdp"), Action{}},
		{"it sorts lower", signal(hashtree.Hello, "a", ""), Action{}},
		{"before its offer", signal(hashtree.Candidates, "a", "", "d"), Action{}},
		{"its offer", signal(hashtree.Offer, "a", "sdp"), Action{Answer, []string{"d"}}},
		{"a second relay's copy", signal(hashtree.Offer, "a", "sdp"), Action{}},
		{"it starts over", signal(hashtree.Offer, "a", "new"), Action{Verb: Answer}},
		{"after its offer", signal(hashtree.Candidates, "a", "", "e"), Action{AddCandidates, []string{"e"}}},
	} {
		if got := n.Handle(start, step.sig); !reflect.DeepEqual(got, step.want) {
			t.Errorf("%s: got %v", step.why, got)
		}
	}
	offer := signal(hashtree.Offer, "a", "forged")
	if n.Connected(offer.From); n.Handle(start, offer).Verb != Ignore {
		t.Error("an unsigned offer broke a connection")
	}
	if p := n.Plan(start.Add(ConnectTimeout)); !slices.Equal(p.Knocks, []nostr.PublicKey{offer.From.Key}) || !slices.Equal(p.Drop, []hashtree.Endpoint{endpoint("z")}) {
		t.Errorf("got %+v", p)
	}
	if n.Ended(offer.From); n.Handle(start, offer).Verb != Answer {
		t.Error("a peer could not come back")
	}
}

func TestASatisfiedNodeStopsListeningButAnswersKnocksAndExplores(t *testing.T) {
	n, now := negotiator(Policy{Target: 2, Ample: 3, Explore: time.Minute}), start
	meet := func(session string, knock bool) (Verb, Plan) {
		verb := n.Handle(now, hashtree.Signal{Type: hashtree.Hello, From: endpoint(session), Knock: knock}).Verb
		n.Connected(endpoint(session))
		return verb, n.Plan(now)
	}
	meet("x", false)
	if _, p := meet("y", false); p.Listen {
		t.Error("it listens with enough peers")
	}
	hello, _ := meet("z", false)
	if knock, _ := meet("z", true); hello != Ignore || knock != Offer {
		t.Errorf("a hello gives %v, and a knock %v", hello, knock)
	}
	for p := n.Plan(now); !p.Listen; p = n.Plan(now) {
		if now = p.Wake; now.Sub(start) > 2*time.Minute {
			t.Fatal("it never explores")
		}
	}
	if _, p := meet("w", false); p.Listen || !slices.Equal(p.Drop, []hashtree.Endpoint{endpoint("x")}) {
		t.Errorf("one past ample gives %+v", p)
	}
}

func TestSeekKnocksUntilItIsUndone(t *testing.T) {
	n, key := negotiator(DefaultPolicy()), endpoint("a").Key
	n.Seek(key)
	first := n.Plan(start)
	second := n.Plan(first.Wake)
	n.Unseek(key)
	if third := n.Plan(start.Add(time.Minute)); len(first.Knocks) != 1 || len(second.Knocks) != 1 || len(third.Knocks) != 0 {
		t.Errorf("got %v, %v and %v", first.Knocks, second.Knocks, third.Knocks)
	}
}

func TestStrangersCostBoundedMemory(t *testing.T) {
	n, many := negotiator(DefaultPolicy()), slices.Repeat([]string{"c"}, 50)
	given := 0
	for i := range 1000 {
		n.Handle(start, signal(hashtree.Candidates, fmt.Sprint("early", i), "", many...))
	}
	for i := range 1000 {
		n.Handle(start, signal(hashtree.Offer, fmt.Sprint(i), "sdp"))
		given += len(n.Handle(start, signal(hashtree.Candidates, "0", "", many...)).Candidates)
	}
	if len(n.sessions) != maxAttempts || len(n.early) != maxEarly || given != hashtree.MaxCandidates {
		t.Errorf("it holds %d sessions and %d early lists, and gave %d candidates", len(n.sessions), len(n.early), given)
	}
}

func TestPeersAreLimited(t *testing.T) {
	testgen.CapMemory(t, 16)
	n := negotiator(DefaultPolicy())
	for i := range 10 * MaxPeers {
		offer := signal(hashtree.Offer, fmt.Sprint(i), "sdp")
		if answered := n.Handle(start, offer).Verb == Answer; answered != (i < MaxPeers) {
			t.Fatalf("offer %d is answered: %v", i, answered)
		}
		n.Connected(offer.From)
	}
}
