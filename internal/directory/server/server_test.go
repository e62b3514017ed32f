package server_test

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

var alice, bob, anchorKey = testdir.Alice, testdir.Bob, testdir.Anchors.Key()

func openDisk(fs vfs.FS, dir string) *store.Disk {
	return testgen.Must(store.Open(fs, dir, slog.New(slog.DiscardHandler)))
}

func reader(s rpc.Service) *client.Session {
	return testdir.Client(testdir.Home()).Session(s, client.Options{})
}

func TestAPowerCutAtAnyWriteLeavesOneHistoryAndEveryAcceptedUpdate(t *testing.T) {
	type cut struct {
		fs       *vfs.MemFS
		accepted int
		shown    directory.Anchor
	}
	var (
		mem, random = vfs.NewCrashableMem(), rand.New(rand.NewPCG(1, 2))
		mu          sync.Mutex
		now         *cut
		cuts        []cut
	)
	note := func(change func()) {
		mu.Lock()
		defer mu.Unlock()
		change()
	}
	disk := openDisk(errorfs.Wrap(mem, errorfs.InjectorFunc(func(op errorfs.Op) error {
		note(func() {
			for _, kept := range []int{0, 50, 100} {
				if now != nil && op.Kind.ReadOrWrite() == errorfs.OpIsWrite {
					cuts = append(cuts, cut{mem.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: kept, RNG: random}), now.accepted, now.shown})
				}
			}
		})
		return nil
	})), "/store")
	d := testdir.Open(t, disk.DirectoryLog(anchorKey))
	var crowd []directory.Update // so that a commit is several blocks of the disk
	for i := range 150 {
		crowd = append(crowd, directory.Update{Key: fmt.Sprint(i), State: directory.State{Nonce: 1}})
	}
	first := d.Grow(1)
	testgen.Check(t, d.Load(crowd))
	note(func() { now = &cut{shown: first} })
	for n := 1; n <= 2; n++ {
		testgen.Check(t, d.Insert(t.Context(), testdir.Claim(alice, "name", uint64(n), "value"), directory.Solution{}))
		note(func() { now.accepted = n })
		shown := d.Grow(1)
		note(func() { now.shown = shown })
	}
	note(func() {
		cuts, now = append(cuts, cut{mem.CrashClone(vfs.CrashCloneCfg{}), now.accepted, now.shown}), nil
	})
	testgen.Check(t, disk.Close())

	var lost, kept int // commits that were under way
	for _, c := range cuts {
		disk := openDisk(c.fs, "/store")
		d, light := testdir.Open(t, disk.DirectoryLog(anchorKey)), testdir.Client(testdir.Home())
		testgen.Check(t, light.Witness(c.shown))
		s := light.Session(d, client.Options{})
		e := testgen.Must(s.Get(t.Context(), "name"))
		switch {
		case e.Nonce != e.Height:
			t.Fatalf("height %d has update %d", e.Height, e.Nonce)
		case e.Height > c.shown.Height:
			kept++
		case int(e.Nonce) < c.accepted:
			lost++
		}
		d.Grow(1)
		if got := testgen.Must(s.History(t.Context(), "name")); len(got) < c.accepted || !testgen.Must(s.Get(t.Context(), "149")).Found {
			t.Fatalf("%d of %d accepted updates are left", len(got), c.accepted)
		}
		testgen.Check(t, disk.Close())
	}
	if lost == 0 || kept == 0 {
		t.Errorf("of %d cuts, %d undid a commit and %d completed one", len(cuts), lost, kept)
	}
}

func TestLimits(t *testing.T) {
	if testgen.CapMemory(t, 64); testing.Short() {
		t.Skip("it encodes megabytes of JSON, on one goroutine")
	}
	home := testdir.Home()
	d := testdir.Open(t, home.DirectoryLog(anchorKey))
	d.Grow(1)
	insert := func(u directory.Update) error { return d.Insert(t.Context(), u, directory.Solution{}) }
	crowd := directory.Owners{alice.Key()}
	for i := range byte(directory.MaxOwners) {
		crowd = append(crowd, directory.NewSigner([32]byte{9, i}).Key())
	}
	key, value := strings.Repeat("\x00", directory.MaxKeySize), make([]byte, directory.MaxValueSize)
	largest := func(nonce uint64) directory.Update {
		return alice.Update(key, directory.State{Nonce: nonce, Owners: crowd[:directory.MaxOwners], Value: value})
	}
	for _, u := range []directory.Update{
		testdir.Claim(alice, key+"k", 1, ""), testdir.Claim(alice, "k", 1, string(value)+"v"), alice.Update("k", directory.State{Nonce: 1, Owners: crowd}),
	} {
		if reason, _ := errors.AsType[rpc.Rejection](insert(u)); !strings.Contains(string(reason), "the limit is") {
			t.Errorf("an update over a limit gets %q", reason)
		}
	}
	testgen.Check(t, testdir.Wire(d).Insert(t.Context(), largest(1), directory.Solution{}))
	nonce := uint64(2)
	for nonce < 100 && insert(largest(nonce)) == nil {
		nonce++
	}
	home.PowerCut()
	d = testdir.Open(t, home.DirectoryLog(anchorKey))
	if err := insert(largest(nonce)); !errors.Is(err, rpc.ErrRetryLater) {
		t.Fatalf("a full mempool answers %v", err)
	}
	d.Grow(1)
	testgen.Check(t, insert(largest(nonce)))
	chunk := rpc.Answer(t.Context(), d, []byte(`{"jsonrpc":"2.0","method":"get_chunk","params":[1],"id":1}`)).Body
	if len(chunk) > rpc.StockResponseSize || len(chunk) < rpc.StockResponseSize*3/4 {
		t.Errorf("a full chunk is %d bytes", len(chunk))
	}
	for _, cursor := range []directory.Serial{1, directory.Serial(nonce), 1 << 60} { // another key's, one that is pending, and none
		if _, err := d.History(t.Context(), "k", cursor); !errors.Is(err, rpc.Rejection("unknown cursor")) {
			t.Errorf("cursor %d gives %v", cursor, err)
		}
	}
}

func TestARangeOfHeadersIsCutShort(t *testing.T) {
	t.Parallel()
	disk := testdir.Home().DirectoryLog(anchorKey)
	testgen.Check(t, emptyChain(disk, rpc.MaxHeaders+2))
	if got := testgen.Must(testdir.Open(t, disk).Headers(t.Context(), 1, 1<<64-1)); len(got) != rpc.MaxHeaders || got[0].Time != 1 {
		t.Errorf("got %d headers", len(got))
	}
}

// emptyChain gives a log headers without signing each.
func emptyChain(log *store.DirectoryLog, headers uint64) (err error) {
	var tip store.DirectoryTip
	for prev := (directory.Hash{}); tip.Headers < headers && err == nil; {
		d := log.Draft()
		for end := min(headers, tip.Headers+50_000); tip.Headers < end; prev = tip.Last.Hash() {
			tip = testgen.Must(d.AddHeader(tip, directory.Header{Prev: prev, Time: tip.Headers}, 0, nil))
		}
		tip.Anchor = new(testdir.Anchors.Anchor("", tip.Headers-1, prev))
		d.SetTip(tip)
		err = d.Commit()
	}
	return err
}

func TestWorkIsSpentOnlyByAnAcceptedUpdate(t *testing.T) {
	t.Parallel()
	d := testdir.New(t, func(c *server.Config) { c.NoWork, c.Effort, c.SingleUse = false, 1, true })
	mirror := testdir.Wire(openMirror(testdir.Home(), d)) // passes on seeds, updates and refusals
	puzzle := testgen.Must(mirror.Puzzle(t.Context()))
	if again := testgen.Must(d.Puzzle(t.Context())); again != puzzle {
		t.Error("each request takes a seed of its own")
	}
	work, _ := puzzle.Solve(0, 1, func() bool { return true })
	for nonce, want := range []error{rpc.Rejection("nonce 0 must be greater than current nonce 0"), nil, rpc.SpentWork} {
		if err := mirror.Insert(t.Context(), testdir.Claim(alice, "name", uint64(nonce), ""), work); !errors.Is(err, want) {
			t.Errorf("update %d gets %v, want %v", nonce, err, want)
		}
	}
}

func TestRivalClaimsDuringCommitsHaveOneWinner(t *testing.T) {
	d := testdir.New(t)
	const keys = 15
	var (
		group sync.WaitGroup
		won   [2][keys]bool
	)
	for i, signer := range []*directory.Signer{alice, bob} {
		group.Go(func() {
			for k := range keys {
				won[i][k] = d.Insert(t.Context(), testdir.Claim(signer, fmt.Sprint(k), uint64(1+i), fmt.Sprint(i)), directory.Solution{}) == nil
				d.Grow(1)
			}
		})
	}
	group.Wait()
	m := openMirror(testdir.Home(), d)
	testgen.Must(m.Sync(t.Context()))
	s := reader(m)
	for k := range keys {
		if e := testgen.Must(s.Get(t.Context(), fmt.Sprint(k))); won[0][k] == won[1][k] || !won[e.Value[0]-'0'][k] {
			t.Errorf("key %d went to %s", k, e.Value)
		}
	}
}
