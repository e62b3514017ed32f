package roots

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/coder/websocket"
	"go.uber.org/goleak"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/relay"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
	tree "github.com/peer/peer/merkle/hashtree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	quiet = slog.New(slog.DiscardHandler)
	owner = keyFrom("owner")
	site  = hashtree.RootID{Owner: owner.Public(), Name: "site"}
)

func keyFrom(seed string) nostr.SecretKey {
	return testgen.Must(nostr.NewSecretKey(testgen.Stream(seed, 32)))
}

func version(name string, at int64) hashtree.Root {
	return testgen.Must(hashtree.Draft{Name: name, Time: at, Root: tree.CID{Hash: tree.Hash{byte(at)}}}.Sign(owner, nil))
}

// rows stores nothing, and begins with some.
type rows []store.Root

func (r rows) Roots() ([]store.Root, error)          { return r, nil }
func (rows) PutRoot(store.Root, ...store.Root) error { return nil }

func newArchive(initial ...store.Root) *Archive { return NewArchive(nostr.PublicKey{}, rows(initial)) }

func dial(ctx context.Context, s Source) (*relay.Client, error) {
	return relay.Dial(ctx, swarm.Loopback, s.URL, nil)
}

func listen(t *testing.T, a *Archive, port uint16, open bool) (Source, *relay.Server) {
	s := testgen.Must(a.Relay.Listen(swarm.Loopback, port, func() bool { return open }, nil))
	t.Cleanup(func() { _ = s.Close() })
	return Source{URL: s.URLs()[0]}, s
}

// mock is a relay that answers a subscription with some events after a delay, and takes nothing.
func mock(t *testing.T, delay time.Duration, events ...nostr.Event) Source {
	var serving sync.WaitGroup
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		serving.Add(1)
		defer serving.Done()
		ws := testgen.Must(websocket.Accept(w, r, nil))
		defer ws.CloseNow() //nolint:errcheck // the client has gone
		_, data, _ := ws.Read(r.Context())
		req, _ := nostr.Decode(data)
		ctx := ws.CloseRead(r.Context())
		select {
		case <-time.After(delay):
		case <-ctx.Done():
		}
		for _, e := range events {
			_ = ws.Write(ctx, websocket.MessageText, nostr.Message{Verb: nostr.VerbEvent, Subscription: req.Subscription, Event: e}.Encode())
		}
		_ = ws.Write(ctx, websocket.MessageText, nostr.Message{Verb: nostr.VerbEOSE, Subscription: req.Subscription}.Encode())
		<-ctx.Done()
	}))
	t.Cleanup(func() {
		server.Close()
		serving.Wait()
	})
	return Source{URL: strings.Replace(server.URL, "http", "ws", 1)}
}

func down(t *testing.T) Source {
	server := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(server.Close)
	return Source{URL: strings.Replace(server.URL, "http", "ws", 1)}
}

func searchOf(timeout time.Duration, sources ...Source) Search {
	return Search{IDs: []hashtree.RootID{site}, Timeout: timeout, Dial: dial, Waiting: func(string) {}, Prospects: func() Prospects { return Prospects{Named: sources} }}
}

func expectVersion(t *testing.T, a *Archive, want int64) {
	t.Helper()
	if r, _ := a.Get(site); r.Event.CreatedAt != want {
		t.Errorf("it has version %d; want %d", r.Event.CreatedAt, want)
	}
}

func awaitVersion(t *testing.T, a *Archive, id hashtree.RootID, want int64) {
	t.Helper()
	testgen.Eventually(t, id.Name, func() error {
		if r, _ := a.Get(id); r.Event.CreatedAt != want {
			return fmt.Errorf("it has version %d", r.Event.CreatedAt)
		}
		return nil
	})
}

func TestASearchSurvivesRelaysThatAreDownSlowStaleOrLying(t *testing.T) {
	t.Parallel()
	forged, stolen, malformed := version("site", 5).Event, testgen.Must(keyFrom("thief").Sign(version("site", 9).Event)), version("site", 7).Event
	forged.CreatedAt, malformed.Tags[2][1] = 8, "xyz"
	liar := mock(t, 0, forged, stolen, testgen.Must(owner.Sign(malformed)), version("other", 9).Event)
	a := newArchive()
	search := searchOf(time.Minute, down(t), mock(t, time.Hour), mock(t, 0, version("site", 1).Event), liar, mock(t, 50*time.Millisecond, version("site", 2).Event))
	if confirmed, err := a.Search(t.Context(), search); !confirmed || err != nil || a.Ignored() < 2 || len(a.Find(nostr.Filter{})) != 1 {
		t.Errorf("got %v, %v, with %d ignored", confirmed, err, a.Ignored())
	}
	expectVersion(t, a, 2)

	for _, source := range []Source{down(t), liar, mock(t, 0, version("site", 1).Event)} {
		if confirmed, err := a.Search(t.Context(), searchOf(time.Minute, source)); confirmed || err != nil {
			t.Errorf("got %v, %v", confirmed, err)
		}
		expectVersion(t, a, 2)
	}
}

func TestASearchTellsNoSuchNameFromNoAnswer(t *testing.T) {
	t.Parallel()
	if _, err := newArchive().Search(t.Context(), searchOf(time.Minute, down(t), mock(t, 0))); err != nil {
		t.Errorf("one relay has answered, and yet: %v", err)
	}
	brief, since, bystander := searchOf(time.Minute, down(t)), searchOf(time.Second, mock(t, 0, version("site", 1).Event)), searchOf(200*time.Millisecond)
	brief.Brief, since.Since = true, 2
	p := Prospects{Named: []Source{down(t)}, Others: []Source{mock(t, 0)}}
	bystander.Prospects = func() Prospects { return p }
	for _, search := range []Search{brief, since, bystander, searchOf(200*time.Millisecond, mock(t, time.Hour))} {
		if _, err := newArchive().Search(t.Context(), search); !errors.Is(err, fault.NotFound) {
			t.Errorf("got %v", err)
		}
	}
}

func TestWhatIsAcknowledgedSurvivesAPowerCut(t *testing.T) {
	fs := vfs.NewCrashableMem()
	disk := testgen.Must(store.Open(fs, "store", quiet))
	defer disk.Close()
	a := NewArchive(nostr.PublicKey{}, disk)
	testgen.Check(t, errors.Join(a.Keep(version("site", 2).Event), a.Keep(version("site", 1).Event), a.Put(version("own", 1))))
	// The cut comes after a version's pin, and before the archive has heard of it.
	testgen.Check(t, disk.Pin(store.Pin{Root: store.SwarmKey([32]byte{}), Swarm: &store.Swarm{Published: new(version("own", 2).Event)}}))
	after := testgen.Must(store.Open(fs.CrashClone(vfs.CrashCloneCfg{}), "store", quiet))
	defer after.Close()
	if all := NewArchive(nostr.PublicKey{}, after).Find(nostr.Filter{}); len(all) != 2 || all[0].CreatedAt != 2 || all[1].CreatedAt != 2 {
		t.Errorf("got %v", all)
	}
}

func TestATieGoesToTheLargerIDInEitherOrder(t *testing.T) {
	one, other := version("site", 1), testgen.Must(hashtree.Draft{Name: "site", Time: 1, Deleted: true}.Sign(owner, nil))
	for _, order := range [][2]hashtree.Root{{one, other}, {other, one}} {
		a := newArchive()
		testgen.Check(t, errors.Join(a.Keep(order[0].Event), a.Keep(order[1].Event)))
		if r, _ := a.Get(site); string(r.Event.ID[:]) != max(string(one.Event.ID[:]), string(other.Event.ID[:])) {
			t.Errorf("it kept %v", r.Event)
		}
	}
}

func TestGuestsAreLimited(t *testing.T) {
	testgen.CapMemory(t, 64)
	guests := func(n, perOwner int, since time.Time) (all []store.Root) {
		e := version("site", 1).Event
		for i := range n { // the store is trusted, so these need no signature
			e.Pubkey[0], e.Tags = owner.Public()[0]+byte(i/perOwner), []nostr.Tag{{"d", fmt.Sprint(i)}, e.Tags[1], e.Tags[2]}
			all = append(all, store.Root{Event: e, Guest: since.Unix() + int64(i)})
		}
		return all
	}
	for want, a := range map[string]*Archive{
		"for one key": newArchive(guests(maxGuestsOfOwner, maxGuests, time.Now())...), "is full": newArchive(guests(maxGuests, 100, time.Now())...),
	} {
		if err := a.Keep(version("site", 1).Event); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
		testgen.Check(t, errors.Join(a.Keep(version("0", 2).Event), a.Put(version("site", 1)), a.Keep(version("site", 2).Event)))
		expectVersion(t, a, 2)
	}

	a := newArchive(guests(maxGuests, 100, time.Now().Add(-2*guestStay))...)
	_, _, err := a.Use(hashtree.RootID{Owner: site.Owner, Name: "0"})
	testgen.Check(t, errors.Join(err, a.Keep(version("a", 1).Event), a.Keep(version("b", 1).Event)))
	for name, want := range map[string]bool{"0": true, "1": false, "2": true, "a": true, "b": true} {
		if _, found := a.Get(hashtree.RootID{Owner: site.Owner, Name: name}); found != want {
			t.Errorf("%s is there: %v", name, found)
		}
	}
}

func TestTheRelayRefusesWhatItShould(t *testing.T) {
	t.Parallel()
	a := newArchive()
	open, _ := listen(t, a, 0, true)
	closed, _ := listen(t, a, 0, false)
	forged, note := version("site", 2), version("site", 3)
	forged.Event.Sig[0]++
	note.Event = testgen.Must(owner.Sign(nostr.Event{Kind: 1}))
	for want, err := range map[string]error{
		"invalid:": a.Offer(t.Context(), dial, open, forged), "blocked:": a.Offer(t.Context(), dial, open, note), "restricted:": a.Offer(t.Context(), dial, closed, version("site", 4)),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v; want %q", err, want)
		}
	}
	testgen.Check(t, a.Offer(t.Context(), dial, open, version("site", 1)))
	if expectVersion(t, a, 1); a.Ignored() != 3 {
		t.Errorf("%d were counted", a.Ignored())
	}
	if confirmed, err := newArchive().Search(t.Context(), searchOf(time.Minute, closed)); confirmed || err != nil {
		t.Errorf("a relay that is closed to strangers gives %v, %v", confirmed, err)
	}

	c, e := testgen.Must(dial(t.Context(), open)), version("site", 1).Event
	defer c.Close()
	for sent := 0; ; sent++ {
		testgen.Check(t, c.Publish(t.Context(), e))
		if m := testgen.Must(c.Read(t.Context())); !m.Accepted {
			if sent < relay.KeepBurst || !strings.HasPrefix(m.Text, "rate-limited:") {
				t.Errorf("event %d gives %q", sent, m.Text)
			}
			break
		}
	}
	for err := error(nil); err == nil; { // one that keeps on is disconnected
		if err = c.Publish(t.Context(), e); err == nil {
			_, err = c.Read(t.Context())
		}
	}
}

func TestATrackerHearsAndGivesAcrossReconnections(t *testing.T) {
	t.Parallel()
	ours, theirs, duty := newArchive(), newArchive(), Duty{site: true}
	for i := range 200 { // more than one subscription holds
		duty[hashtree.RootID{Owner: site.Owner, Name: fmt.Sprintf("%040d", i)}] = false
	}
	heard, withheld := version(fmt.Sprintf("%040d", 199), 1), version(fmt.Sprintf("%040d", 0), 1)
	testgen.Check(t, errors.Join(ours.Put(version("site", 1)), ours.Put(withheld)))
	source, server := listen(t, theirs, 0, true)
	var dials atomic.Int64
	tracker := ours.NewTracker(func(ctx context.Context, s Source) (*relay.Client, error) {
		dials.Add(1)
		return dial(ctx, s)
	}, quiet)
	defer tracker.Close()
	tracker.Assign(t.Context(), map[Source]Duty{source: duty})
	awaitVersion(t, theirs, site, 1)
	testgen.Check(t, errors.Join(theirs.Put(heard), ours.Put(version("site", 2))))
	awaitVersion(t, ours, heard.RootID, 1)
	awaitVersion(t, theirs, site, 2)
	if _, given := theirs.Get(withheld.RootID); given || dials.Load() != 1 {
		t.Errorf("given: %v, in %d connections", given, dials.Load())
	}

	testgen.Check(t, server.Close())
	forgetful := newArchive()
	if again, _ := listen(t, forgetful, server.Port(), true); again != source { // something else has taken the port
		tracker.Assign(t.Context(), map[Source]Duty{again: duty})
	}
	awaitVersion(t, forgetful, site, 2)
}

func TestTooManyNamesDoNotStopTheRest(t *testing.T) {
	testgen.CapMemory(t, 32)
	ours, theirs, duty := newArchive(), newArchive(), Duty{site: true}
	for i := range 400 {
		duty[hashtree.RootID{Owner: site.Owner, Name: fmt.Sprintf("%0250d", i)}] = false
	}
	heard := version(fmt.Sprintf("%0250d", 200), 1)
	testgen.Check(t, errors.Join(ours.Put(version("site", 1)), theirs.Put(heard)))
	source, _ := listen(t, theirs, 0, true)
	tracker := ours.NewTracker(dial, quiet)
	defer tracker.Close()
	tracker.Assign(t.Context(), map[Source]Duty{source: duty})
	awaitVersion(t, theirs, site, 1)
	awaitVersion(t, ours, heard.RootID, 1)
}
