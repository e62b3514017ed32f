package signal

import (
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/peer/peer/wire/hashtree"
)

func signal(kind hashtree.SignalType, session, sdp string, candidates ...string) hashtree.Signal {
	return hashtree.Signal{Type: kind, From: hashtree.Endpoint{Session: session}, SDP: sdp, Candidates: candidates}
}

func TestNegotiation(t *testing.T) {
	n := New(hashtree.Endpoint{Session: "m"})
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
		{"it sorts lower", signal(hashtree.Hello, "a", ""), Action{Verb: Greet}},
		{"before its offer", signal(hashtree.Candidates, "a", "", "d"), Action{}},
		{"its offer", signal(hashtree.Offer, "a", "sdp"), Action{Answer, []string{"d"}}},
		{"a second relay's copy", signal(hashtree.Offer, "a", "sdp"), Action{}},
		{"it starts over", signal(hashtree.Offer, "a", "new"), Action{Verb: Answer}},
		{"after its offer", signal(hashtree.Candidates, "a", "", "e"), Action{AddCandidates, []string{"e"}}},
	} {
		if got := n.Handle(step.sig); !reflect.DeepEqual(got, step.want) {
			t.Errorf("%s: got %v", step.why, got)
		}
	}
	offer := signal(hashtree.Offer, "a", "forged")
	if n.Connected(offer.From); n.Handle(offer).Verb != Ignore {
		t.Error("an unsigned offer broke a connection")
	}
	if n.Ended(offer.From); n.Handle(offer).Verb != Answer {
		t.Error("a peer could not come back")
	}
}

func TestStrangersCostBoundedMemory(t *testing.T) {
	n, many := New(hashtree.Endpoint{Session: "m"}), slices.Repeat([]string{"c"}, 50)
	given := 0
	for i := range 1000 {
		n.Handle(signal(hashtree.Candidates, fmt.Sprint("early", i), "", many...))
	}
	for i := range 1000 {
		n.Handle(signal(hashtree.Offer, fmt.Sprint(i), "sdp"))
		given += len(n.Handle(signal(hashtree.Candidates, "0", "", many...)).Candidates)
	}
	if len(n.sessions) != maxAttempts || len(n.early) != maxEarly || given != hashtree.MaxCandidates || n.HasRoom() {
		t.Errorf("it holds %d sessions and %d early lists, and gave %d candidates", len(n.sessions), len(n.early), given)
	}
}
