package client_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

var alice, bob = testdir.Alice, testdir.Bob

// having returns a directory in which the key "name" has had some values, one at each height.
func having(t *testing.T, values ...string) *testdir.Directory {
	d := testdir.New(t)
	for i, v := range values {
		d.Put(testdir.Claim(alice, "name", uint64(i+1), v))
	}
	return d
}

func get(t *testing.T, c *client.Client, s rpc.Service) (client.Entry, error) {
	return c.Session(testdir.Wire(s), client.Options{}).Get(t.Context(), "name")
}

func expectValue(t *testing.T, c *client.Client, s rpc.Service, want string) {
	t.Helper()
	if e, err := get(t, c, s); err != nil || string(e.Value) != want {
		t.Fatalf("got %q, %v, want %q", e.Value, err, want)
	}
}

func expectLie(t *testing.T, err error, lie client.Lie) {
	t.Helper()
	if !errors.Is(err, lie) || fault.Of(err) != fault.Refused || !strings.Contains(err.Error(), string(lie)) {
		t.Fatalf("got %v, want a refusal for %s", err, lie)
	}
}

func expectFork(t *testing.T, err error, a, b directory.Anchor) {
	t.Helper()
	fork, ok := errors.AsType[*directory.Fork](err)
	if !ok || fault.Of(err) != fault.Refused || *fork != (directory.Fork{Ours: a, Theirs: b}) {
		t.Fatalf("got %v, want a fork between heights %d and %d", err, a.Height, b.Height)
	}
}

func TestEachLieIsRefusedByName(t *testing.T) {
	honest := having(t, "old", "new")
	old := testgen.Must(having(t, "old").Item(t.Context(), "name"))
	other := testgen.Must(honest.Item(t.Context(), "another name"))
	item := func(change func(*rpc.Item)) testdir.Liar { return testdir.Liar{OnItem: change} }
	headers := func(change func([]directory.Header) []directory.Header) testdir.Liar {
		return testdir.Liar{OnHeaders: func(h *[]directory.Header) error { *h = change(*h); return nil }}
	}
	for _, c := range []struct {
		name string
		want client.Lie
		liar testdir.Liar
	}{
		{"another value", client.WrongValue, item(func(i *rpc.Item) { i.Leaf = testdir.Claim(bob, "name", 2, "evil").State.Encode() })},
		{"an old value as new", client.WrongValue, item(func(i *rpc.Item) { i.Leaf, i.Proof = old.Leaf, old.Proof })},
		{"no value", client.FalseAbsence, item(func(i *rpc.Item) { i.Leaf = nil })},
		{"another key's absence", client.FalseAbsence, item(func(i *rpc.Item) { *i = other })},
		{"an old value, truly proved", client.OldState, item(func(i *rpc.Item) { *i = old })},
		{"a short proof", client.BadProof, item(func(i *rpc.Item) { i.Proof = i.Proof[:31] })},
		{"an unsigned height", client.BadProof, item(func(i *rpc.Item) { i.Height++ })},
		{"a changed header", client.BrokenChain, headers(func(h []directory.Header) []directory.Header { h[1].Root[0]++; return h })},
		{"a missing header", client.BrokenChain, headers(func(h []directory.Header) []directory.Header { return h[1:] })},
		{"another signer", client.WrongKey, testdir.Liar{OnAnchor: func(a *directory.Anchor) { *a = bob.Anchor(a.ID, a.Height, a.Hash) }}},
		{"a changed anchor", client.WrongKey, testdir.Liar{OnAnchor: func(a *directory.Anchor) { a.Height-- }}},
	} {
		t.Run(c.name, func(t *testing.T) {
			light := testdir.Client(testdir.Home())
			c.liar.Service = honest
			_, err := get(t, light, c.liar)
			expectLie(t, err, c.want)
			expectValue(t, light, honest, "new") // the lie has left nothing behind
		})
	}
}

func TestARollbackIsRefusedAfterARestart(t *testing.T) {
	home := testdir.Home()
	expectValue(t, testdir.Client(home), having(t, "old", "new"), "new")
	home.PowerCut()
	_, err := get(t, testdir.Client(home), having(t, "old"))
	expectLie(t, err, client.Rollback)
}

func TestAnAnchorFromAnotherNodeShowsAFrozenServer(t *testing.T) {
	light := testdir.Client(testdir.Home())
	testgen.Check(t, light.Witness(having(t, "old").Grow(1)))
	_, err := get(t, light, having(t, "old"))
	expectLie(t, err, client.Rollback)
	expectLie(t, light.Witness(bob.Anchor("", 9, directory.Hash{})), client.WrongKey)
}

func TestAMirrorMayLagOnlyWhileNothingChanges(t *testing.T) {
	origin, light := having(t, "old"), testdir.Client(testdir.Home())
	mirror := light.Session(having(t, "old"), client.Options{Mirror: true})
	origin.Grow(3)
	expectValue(t, light, origin, "old")
	testgen.Must(mirror.Get(t.Context(), "name"))
	origin.Put(testdir.Claim(alice, "name", 2, "new"))
	expectValue(t, light, origin, "new")
	_, err := mirror.Get(t.Context(), "name")
	expectLie(t, err, client.OldState)
}

func TestAnAnswerMayBeTooOldByTheClock(t *testing.T) {
	d := having(t, "value")
	s := testdir.Client(testdir.Home()).Session(d, client.Options{Now: d.Now, MaxAge: time.Minute})
	d.Seconds.Add(60)
	testgen.Must(s.Get(t.Context(), "name"))
	d.Seconds.Add(1)
	_, err := s.Get(t.Context(), "name")
	expectLie(t, err, client.OldState)
}

func TestTwoHistoriesAreReportedWithBothAnchors(t *testing.T) {
	for _, longer := range []int{-1, 0, 1, 100} {
		first, second := having(t, "same", "for us"), having(t, "same", "for them")
		ours, theirs := first.Grow(2), second.Grow(2+longer)
		for _, gossip := range []bool{false, true} {
			home := testdir.Home()
			light := testdir.Client(home)
			expectValue(t, light, first, "for us")
			var err error
			switch {
			case !gossip:
				_, err = get(t, light, second)
			case longer <= 0:
				err = light.Witness(theirs)
			default: // it is past the head, so only a later sync can tell
				testgen.Check(t, light.Witness(theirs))
				ours = first.Grow(longer + 70)
				_, err = get(t, light, first)
			}
			expectFork(t, err, ours, theirs)
			home.PowerCut()
			light = testdir.Client(home)
			_, err = get(t, light, first)
			expectFork(t, err, ours, theirs)
			testgen.Check(t, light.Forget())
			expectValue(t, light, second, "for them")
		}
	}
}

func TestTwoAnchorsOfOneHeightAreAForkWithoutAnyHeader(t *testing.T) {
	light, a, b := testdir.Client(testdir.Home()), having(t, "a").Grow(1), having(t, "b").Grow(1)
	testgen.Check(t, errors.Join(light.Witness(a), light.Witness(a)))
	expectFork(t, light.Witness(b), a, b)
}

func TestAFalseHistoryIsRefused(t *testing.T) {
	d := having(t, "one", "two", "three")
	for name, lie := range map[string]func(*rpc.History){
		"without its newest": func(h *rpc.History) { h.Changes = h.Changes[1:] },
		"with a change":      func(h *rpc.History) { h.Changes[1].Value = []byte("evil") },
		"with a stranger's":  func(h *rpc.History) { h.Changes[1].Update = testdir.Claim(bob, "name", 2, "evil") },
		"with another key's": func(h *rpc.History) { h.Changes[1].Update = testdir.Claim(alice, "other", 2, "two") },
		"backwards":          func(h *rpc.History) { slices.Reverse(h.Changes) },
		"without end":        func(h *rpc.History) { h.Next = 1 },
	} {
		t.Run(name, func(t *testing.T) {
			liar := testdir.Liar{Service: d, OnHistory: func(h *rpc.History) error { lie(h); return nil }}
			_, err := testdir.Client(testdir.Home()).Session(testdir.Wire(liar), client.Options{}).History(t.Context(), "name")
			expectLie(t, err, client.FalseHistory)
		})
	}
}
