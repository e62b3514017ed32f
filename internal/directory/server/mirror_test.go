package server_test

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

func openMirror(home *store.Memory, origin rpc.Service) *server.Mirror {
	return testgen.Must(server.OpenMirror(home.DirectoryLog(anchorKey), server.MirrorConfig{Client: testdir.Client(home), Origin: testdir.Wire(origin)}))
}

func expectSameAnswers(t *testing.T, mirror, origin rpc.Service) {
	t.Helper()
	for _, call := range []string{
		`"get_anchor","params":[]`, `"get_headers","params":[0,999]`, `"get_chunk","params":[1]`, `"get_chunk","params":[2]`,
		`"get_item","params":["name"]`, `"get_item","params":["nobody"]`,
	} {
		request := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":1,"method":%s}`, call)
		got, want := rpc.Answer(t.Context(), mirror, request).Body, rpc.Answer(t.Context(), origin, request).Body
		if !bytes.Equal(got, want) || !bytes.Contains(got, []byte(`"result"`)) {
			t.Errorf("the mirror answers %s\nand the origin %s", got, want)
		}
	}
}

func TestAMirrorAnswersAsItsOriginDidAfterThatHasGone(t *testing.T) {
	d, home := testdir.New(t), testdir.Home()
	m := openMirror(home, d)
	if _, err := m.Item(t.Context(), "name"); !errors.Is(err, rpc.ErrRetryLater) {
		t.Errorf("an empty mirror answers %v", err)
	}
	for nonce := uint64(1); nonce < 7; nonce += 2 {
		d.Put(testdir.Claim(alice, "name", nonce, "a"), testdir.Claim(bob, "b", nonce, "b"), testdir.Claim(alice, "name", nonce+1, "c"))
		for _, empty := range []int{0, 40, 0} {
			if d.Grow(empty); testgen.Must(m.Sync(t.Context())) != testgen.Must(d.Anchor(t.Context())) {
				t.Fatal("the mirror is not at the origin's anchor")
			}
		}
	}
	home.PowerCut()
	m = openMirror(home, nil)
	expectSameAnswers(t, m, d)
	if got := testgen.Must(reader(m).History(t.Context(), "name")); len(got) != 6 {
		t.Errorf("the history has %d updates", len(got))
	}
}

func TestAMirrorRefusesAFalseChunkAndKeepsItsState(t *testing.T) {
	for name, lie := range map[string]func(*directory.Chunk){
		"a changed value":    func(c *directory.Chunk) { c.Updates[0].Value = []byte("evil") },
		"a stranger's":       func(c *directory.Chunk) { c.Updates[0] = bob.Update("name", c.Updates[0].State) },
		"an update too few":  func(c *directory.Chunk) { c.Updates = c.Updates[:1] },
		"an update too many": func(c *directory.Chunk) { c.Updates = append(c.Updates, testdir.Claim(bob, "more", 1, "")) },
		"swapped updates":    func(c *directory.Chunk) { c.Updates[0], c.Updates[1] = c.Updates[1], c.Updates[0] },
		"another header":     func(c *directory.Chunk) { c.Header.Time++ },
	} {
		d, home := testdir.New(t), testdir.Home()
		d.Put(testdir.Claim(alice, "name", 1, "old"))
		testgen.Must(openMirror(home, d).Sync(t.Context()))
		d.Put(testdir.Claim(alice, "name", 2, "between"), testdir.Claim(alice, "name", 3, "new"))
		m := openMirror(home, testdir.Liar{Service: d, OnChunk: lie})
		if _, err := m.Sync(t.Context()); !errors.Is(err, client.FalseChunk) || string(testgen.Must(reader(m).Get(t.Context(), "name")).Value) != "old" {
			t.Errorf("%s: got %v", name, err)
		}
		m = openMirror(home, d)
		testgen.Must(m.Sync(t.Context()))
		expectSameAnswers(t, m, d)
	}
}

func TestAMirrorRefusesAFalseAnchor(t *testing.T) {
	ours, theirs, home := testdir.New(t), testdir.New(t), testdir.Home()
	sync := func(origin rpc.Service) error {
		_, err := openMirror(home, origin).Sync(t.Context())
		return err
	}
	ours.Put(testdir.Claim(alice, "name", 1, "ours"))
	forged := testdir.Liar{Service: ours, OnAnchor: func(a *directory.Anchor) { *a = bob.Anchor(a.ID, a.Height, a.Hash) }}
	if err := sync(forged); !errors.Is(err, client.WrongKey) {
		t.Errorf("another's anchor gives %v", err)
	}
	testgen.Check(t, sync(ours))
	if err := sync(theirs); !errors.Is(err, client.Rollback) {
		t.Errorf("an older anchor gives %v", err)
	}
	theirs.Grow(3)
	for range 2 { // the second time, only the mirror's own log knows the first history
		if _, forked := errors.AsType[*directory.Fork](sync(theirs)); !forked {
			t.Error("a second history is not reported")
		}
		testgen.Check(t, testdir.Client(home).Forget())
	}
}

func TestALongReplayIsStoredInPartsAndNotServedUntilItEnds(t *testing.T) {
	d, home := testdir.New(t), testdir.Home()
	for nonce := range uint64(3) {
		d.Put(testdir.Claim(alice, "name", nonce+1, "value"))
	}
	fetched := 0
	sync := func(lastGood uint64) (*server.Mirror, error) {
		m := openMirror(home, testdir.Liar{Service: d, OnChunk: func(c *directory.Chunk) {
			if fetched++; c.Updates[0].Nonce > lastGood {
				c.Updates = nil
			}
		}})
		m.SetMaxDraft(0)
		_, err := m.Sync(t.Context())
		return m, err
	}
	m, err := sync(2)
	if _, busy := m.Item(t.Context(), "name"); err == nil || !errors.Is(busy, rpc.ErrRetryLater) {
		t.Fatalf("got %v, and then %v", err, busy)
	}
	home.PowerCut()
	if _, err := server.Open(home.DirectoryLog(anchorKey), server.Config{Signer: testdir.Anchors}); !errors.Is(err, fault.Refused) {
		t.Errorf("serving half a copy as the origin gives %v", err)
	}
	if expectSameAnswers(t, testgen.Must(sync(3)), d); fetched != 4 {
		t.Errorf("%d chunks were fetched", fetched)
	}
}
