package client_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

func session(s rpc.Service, o client.Options) *client.Session {
	return testdir.Client(testdir.Home()).Session(testdir.Wire(s), o)
}

func long(t *testing.T) {
	if t.Parallel(); testing.Short() {
		t.Skip("it signs thousands of headers, on one goroutine")
	}
}

func TestANameChangesHands(t *testing.T) {
	d := testdir.New(t)
	s, a, b := session(d, d.Options()), alice.Key(), bob.Key()
	var want []directory.State
	for i, c := range []struct {
		signer *directory.Signer
		edit   client.Edit
		err    error
		value  string
		owners []directory.PublicKey
	}{
		{signer: alice, edit: client.AddOwners(b), err: fault.NotFound},
		{alice, client.SetValue([]byte("one")), nil, "one", []directory.PublicKey{a}},
		{signer: bob, edit: client.SetValue([]byte("mine")), err: fault.Refused},
		{signer: alice, edit: client.SetValue(make([]byte, directory.MaxValueSize+1)), err: fault.Refused},
		{signer: alice, edit: client.RemoveOwners(a), err: fault.Refused},
		{signer: alice, edit: client.RemoveOwners(b), err: fault.NotFound},
		{alice, client.AddOwners(b, a), nil, "one", []directory.PublicKey{a, b}},
		{bob, client.SetValue(nil), nil, "", []directory.PublicKey{a, b}},
		{bob, client.RemoveOwners(a), nil, "", []directory.PublicKey{b}},
		{bob, client.HandOver(a), nil, "", []directory.PublicKey{a}},
		{alice, client.HandOver(), nil, "", nil},
		{bob, client.SetValue([]byte("two")), nil, "two", []directory.PublicKey{b}},
	} {
		e, err := s.Set(t.Context(), c.signer, "name", c.edit)
		if !errors.Is(err, c.err) || err == nil && (!e.Found || string(e.Value) != c.value || !slices.Equal(e.Owners, directory.NewOwners(c.owners...))) {
			t.Fatalf("step %d gives %+v, %v", i, e, err)
		}
		if err == nil {
			want = append(want, e.State)
			d.Put(testdir.Claim(bob, fmt.Sprint("other ", i), 1, ""))
			d.Grow(1)
		}
	}
	stock := testdir.Liar{Service: d, OnHistory: func(*rpc.History) error { return rpc.ErrUnknownMethod }}
	for _, s := range []*client.Session{s, session(stock, d.Options())} {
		got := testgen.Must(s.History(t.Context(), "name"))
		if !slices.EqualFunc(got, want, func(c client.Change, s directory.State) bool { return c.Equal(s) && c.Height == 3*s.Nonce-2 }) {
			t.Errorf("the history is %+v", got)
		}
	}
	if e := testgen.Must(s.Get(t.Context(), "nobody")); e.Found || !e.Time.Equal(d.Now()) {
		t.Errorf("an absent key is %+v", e)
	}
	if _, err := s.Get(t.Context(), "\xff"); !errors.Is(err, fault.Usage) {
		t.Errorf("a key that is not UTF-8 gives %v", err)
	}
}

func TestALongHistoryComesInPages(t *testing.T) {
	values := slices.Repeat([]string{strings.Repeat("x", directory.MaxValueSize)}, 13)
	pages := 0
	counted := testdir.Liar{Service: having(t, values...), OnHistory: func(*rpc.History) error { pages++; return nil }}
	got := testgen.Must(testdir.Client(testdir.Home()).Session(counted, client.Options{}).History(t.Context(), "name"))
	if len(got) != len(values) || pages != 2 {
		t.Errorf("got %d updates in %d pages", len(got), pages)
	}
}

func TestAnEditKeepsAPendingChangeOfOwners(t *testing.T) {
	d := having(t, "one")
	s := session(d, d.Options())
	testgen.Must(s.Submit(t.Context(), alice, "name", client.AddOwners(bob.Key())))
	if e := testgen.Must(s.Set(t.Context(), alice, "name", client.SetValue([]byte("two")))); len(e.Owners) != 2 || string(e.Value) != "two" {
		t.Errorf("got %+v", e)
	}
}

// inserter has its own answer to an insertion.
type inserter struct {
	rpc.Service
	insert func(directory.Update) error
}

func (i inserter) Insert(_ context.Context, u directory.Update, _ directory.Solution) error {
	return i.insert(u)
}

func TestSetReportsWhatBecameOfTheUpdate(t *testing.T) {
	for name, c := range map[string]struct {
		insert func(d *testdir.Directory, u directory.Update) error
		want   error
		nonce  uint64
	}{
		"dropped": {func(*testdir.Directory, directory.Update) error { return nil }, fault.NotFound, 0},
		"replaced": {func(d *testdir.Directory, _ directory.Update) error {
			d.Put(testdir.Claim(bob, "name", 1, "stolen"))
			return nil
		}, fault.Refused, 1},
		"followed at once": {func(d *testdir.Directory, u directory.Update) error {
			d.Put(u, testdir.Claim(alice, "name", 2, "later"))
			return nil
		}, nil, 2},
		"its reply lost": {func(d *testdir.Directory, u directory.Update) error {
			if err := d.Insert(t.Context(), u, directory.Solution{}); err != nil {
				return err
			}
			return rpc.ErrRetryLater
		}, nil, 1},
	} {
		d := testdir.New(t)
		o := d.Options()
		o.Patience = time.Second / 5
		s := session(inserter{d, func(u directory.Update) error { return c.insert(d, u) }}, o)
		if e, err := s.Set(t.Context(), alice, "name", client.SetValue([]byte("value"))); !errors.Is(err, c.want) || e.Nonce != c.nonce {
			t.Errorf("%s: got %+v, %v", name, e, err)
		}
	}
}

// hardAtFirst asks for work that takes hours, once.
type hardAtFirst struct {
	rpc.Service
	asked *int
}

func (h hardAtFirst) Puzzle(ctx context.Context) (directory.Puzzle, error) {
	p, err := h.Service.Puzzle(ctx)
	if *h.asked++; *h.asked == 1 {
		p.Effort = 1 << 20
	}
	return p, err
}

func TestASeedIsRenewedBeforeItExpires(t *testing.T) {
	t.Parallel()
	d := testdir.New(t, func(c *server.Config) { c.NoWork, c.Effort = false, 1 })
	o, asked := d.Options(), 0
	o.NoWork, o.Progress = false, func(p client.Progress) {
		if p.Stage == client.Working && p.Done == 1 && asked == 1 {
			d.Seconds.Add(116)
		}
	}
	testgen.Must(session(hardAtFirst{d, &asked}, o).Set(t.Context(), alice, "name", client.SetValue(nil)))
	if asked != 2 {
		t.Errorf("it took %d seeds", asked)
	}
}

func TestACatchUpResumesAndFetchesEachHeaderOnce(t *testing.T) {
	long(t)
	d, home, fetched, limit := having(t, "value"), testdir.Home(), 0, 1
	d.Grow(2100)
	var last client.Progress
	sync := func() error {
		counted := testdir.Liar{Service: d, OnHeaders: func(h *[]directory.Header) error {
			if fetched >= limit {
				return errors.New("the connection broke")
			}
			fetched += len(*h)
			return nil
		}}
		_, err := testdir.Client(home).Session(counted, client.Options{Progress: func(p client.Progress) { last = p }}).Sync(t.Context())
		return err
	}
	if err := sync(); err == nil || last != (client.Progress{Stage: client.CatchingUp, Done: 2102 - 2048, Total: 2102}) {
		t.Fatalf("got %v after %+v", err, last)
	}
	if _, ok := testdir.Client(home).Head(); ok {
		t.Fatal("there is a head before its chain is complete")
	}
	limit = 1 << 20
	for _, more := range []int{7, 0, 70} {
		d.Grow(more)
		testgen.Check(t, sync())
	}
	want := testgen.Must(d.Headers(t.Context(), 0, 4000))
	if got := testgen.Must(testdir.Client(home).Headers(0, 2178)); fetched != len(want) || !slices.Equal(got, want) || last.Done != last.Total {
		t.Errorf("fetched %d of %d headers, and ended at %+v", fetched, len(want), last)
	}
}

func TestAForkIsFoundAmongManyAnchorsAndManyHeaders(t *testing.T) {
	long(t)
	d, light := testdir.New(t), testdir.Client(testdir.Home())
	theirs := testdir.Anchors.Anchor("", 2050, directory.Hash{1})
	testgen.Check(t, light.Witness(theirs))
	for i := range 80 {
		if err := light.Witness(d.Grow(1)); errors.Is(err, client.ErrBehind) != (i >= 63) {
			t.Fatalf("anchor %d gives %v", i, err)
		}
	}
	ours := d.Grow(1971)
	_, err := light.Session(d, client.Options{}).Sync(t.Context())
	expectFork(t, err, ours, theirs)
}

func TestReadersSeeNoLieInAnHonestServerThatCommits(t *testing.T) {
	d, light := having(t, "0"), testdir.Client(testdir.Home())
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for e, err := (client.Entry{}), error(nil); e.Nonce < 20; {
				if e, err = light.Session(d, client.Options{}).Get(t.Context(), "name"); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	for nonce := uint64(2); nonce <= 20; nonce++ {
		testgen.Check(t, light.Witness(d.Put(testdir.Claim(alice, "name", nonce, "value"))))
	}
	readers.Wait()
}

// excessive asks for too much work, and tells a history that never ends.
type excessive struct{ rpc.Service }

func (excessive) Puzzle(context.Context) (directory.Puzzle, error) {
	return directory.Puzzle{Effort: client.MaxEffort + 1}, nil
}

func (excessive) History(_ context.Context, key string, cursor directory.Serial) (rpc.History, error) {
	u := directory.Update{Key: key}
	u.Value = make([]byte, 1<<20)
	return rpc.History{Changes: []rpc.Change{{Update: u}}, Next: cmp.Or(cursor, 1<<40) - 1}, nil
}

func TestAServerCannotCostAClientWithoutLimit(t *testing.T) {
	testgen.CapMemory(t, 160)
	d := having(t, "one")
	o := d.Options()
	o.NoWork = false
	s := testdir.Client(testdir.Home()).Session(excessive{d}, o)
	_, long := s.History(t.Context(), "name")
	_, hard := s.Set(t.Context(), alice, "name", client.SetValue([]byte("two")))
	_, large := rpc.NewRemote(func(context.Context, []byte) ([]byte, error) { return make([]byte, rpc.MaxResponseSize+1), nil }).Anchor(t.Context())
	for want, err := range map[string]error{"limit of 64 MiB": long, "the limit is 1048576": hard, "limit of 16777216": large} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %s", err, want)
		}
	}
}
