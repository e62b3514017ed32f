package node

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const chunk = hashtree.ChunkSize

func open(t *testing.T, cfg Config) *Node {
	t.Helper()
	if cfg.Network = Loopback; cfg.Home == "" {
		cfg.Home = t.TempDir()
	}
	n, err := Open(t.Context(), cfg)
	testgen.Check(t, err)
	t.Cleanup(func() { testgen.Check(t, n.Close()) })
	return n
}

// homeWith returns a new home with a config.toml.
func homeWith(t *testing.T, config string) string {
	return testgen.Files{"config.toml": config}.Write(t, t.TempDir())
}

// onlyNamed is the config of a node that learns of no peer by itself.
const onlyNamed = `discovery = ["tickets", "static"]`

// eitherWay runs a test on a node in this process, and on one that it reaches through the control socket.
func eitherWay(t *testing.T, test func(*testing.T, *Node)) {
	t.Run("local", func(t *testing.T) { test(t, open(t, Config{})) })
	t.Run("attached", func(t *testing.T) {
		n := open(t, Config{Home: string(open(t, Config{}).home)})
		if _, attached := n.Attached(); !attached {
			t.Fatal("two nodes run in one home")
		}
		test(t, n)
	})
}

func share(t *testing.T, path string) Shared {
	t.Helper()
	shared, err := open(t, Config{}).Share(t.Context(), path, ShareOptions{})
	testgen.Check(t, err)
	return shared
}

func get(t *testing.T, n *Node, link string, opts GetOptions) (Got, error) {
	if opts.Path == "" {
		opts.Path = filepath.Join(t.TempDir(), "out")
	}
	return n.Get(t.Context(), link, opts)
}

func expectGet(t *testing.T, n *Node, link, original string, opts GetOptions) Got {
	t.Helper()
	got, err := get(t, n, link, opts)
	testgen.Check(t, err)
	testgen.SameFiles(t, got.Path, original)
	return got
}

func expectError(t *testing.T, err, kind error, words string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want %q with %q", err, kind, words)
	}
}

func sample(t *testing.T) string {
	dir := testgen.Files{"empty": "", "link": "-> run", "run": "#!", "sub/void/": ""}.Write(t, filepath.Join(t.TempDir(), "sample"))
	testgen.WriteFile(t, filepath.Join(dir, "sub", "large"), 8*chunk)
	return dir
}

func TestCatAndListFetchOnlyTheirPart(t *testing.T) {
	src := sample(t)
	ticket, content := share(t, src).Ticket, testgen.Bytes("large", 8*chunk)
	eitherWay(t, func(t *testing.T, n *Node) {
		entries, err := n.List(t.Context(), ticket, FetchOptions{})
		if want := []Entry{{"empty", File, 0, false, ""}, {"link", Symlink, 0, false, "run"}, {"run", File, 2, true, ""}, {"sub", Dir, 8 * chunk, false, ""}}; !reflect.DeepEqual(entries, want) {
			t.Errorf("got %v, %v", entries, err)
		}
		for _, c := range []struct {
			CatOptions
			from, to int
		}{
			{CatOptions{Offset: chunk - 1, Length: 2}, chunk - 1, chunk + 1},
			{CatOptions{Offset: -5}, 8*chunk - 5, 8 * chunk},
			{CatOptions{Offset: 8*chunk - 1, Length: 1 << 63}, 8*chunk - 1, 8 * chunk},
		} {
			var out bytes.Buffer
			if err := n.Cat(t.Context(), ticket+"/sub/large", &out, c.CatOptions); err != nil || !bytes.Equal(out.Bytes(), content[c.from:c.to]) {
				t.Errorf("%+v gives %d bytes, %v", c, out.Len(), err)
			}
		}
		expectError(t, n.Cat(t.Context(), ticket+"/run", io.Discard, CatOptions{Offset: 2}), ErrUsage, "the file has 2")
		expectError(t, n.Cat(t.Context(), ticket+"/sub", io.Discard, CatOptions{}), ErrUsage, "folder")
		expectError(t, n.Cat(t.Context(), ticket+"/link", io.Discard, CatOptions{}), ErrUsage, "symlink")
	})

	// A range is served even though all the rest of the file has changed.
	f, err := os.OpenFile(filepath.Join(src, "sub", "large"), os.O_RDWR|os.O_TRUNC, 0)
	testgen.Check(t, err)
	_, err = f.WriteAt(content[3*chunk:4*chunk], 3*chunk)
	testgen.Check(t, errors.Join(err, f.Close()))
	testgen.Check(t, open(t, Config{}).Cat(t.Context(), ticket+"/sub/large", io.Discard, CatOptions{Offset: 3 * chunk, Length: chunk}))
}

func TestADownloadIsServedOnAndAPinOutlivesIt(t *testing.T) {
	src := sample(t)
	shared := share(t, src)
	eitherWay(t, func(t *testing.T, n *Node) {
		first := expectGet(t, n, shared.Ticket, src, GetOptions{})
		info, err := n.Listen(t.Context())
		testgen.Check(t, err)
		if both := expectGet(t, open(t, Config{Home: homeWith(t, onlyNamed), Peers: info.Addrs}), shared.Link, src, GetOptions{}); both.Peers != 1 {
			t.Errorf("got %+v", both)
		}
		if again := expectGet(t, n, shared.Link, src, GetOptions{Path: first.Path, Pin: true}); again.FetchedBytes != 0 {
			t.Errorf("got %+v", again)
		}
	})

	n := open(t, Config{})
	first := expectGet(t, n, shared.Ticket, src, GetOptions{})
	expectGet(t, n, shared.Ticket, src, GetOptions{Path: first.Path, Pin: true})
	testgen.Check(t, errors.Join(n.Close(), os.RemoveAll(first.Path)))
	n = open(t, Config{Home: string(n.home)})
	expectGet(t, n, shared.Link, src, GetOptions{})
	if pins, err := n.local.store.Pins(); len(pins) != 1 || pins[0].Name != "sample" {
		t.Errorf("got %v, %v", pins, err)
	}
}

func TestAGetUsesSeveralPeers(t *testing.T) {
	// Each has half of the content, so one alone will not do.
	a, b := testgen.Files{"a": "1", "b": "2"}, testgen.Files{"c": "3", "d": "4"}
	whole := t.TempDir()
	a.Write(t, filepath.Join(whole, "x"))
	b.Write(t, filepath.Join(whole, "y"))
	one, other := share(t, whole), share(t, b.Write(t, t.TempDir()))
	moved := filepath.Join(t.TempDir(), "y")
	testgen.Check(t, os.Rename(filepath.Join(whole, "y"), moved))
	got, err := get(t, open(t, Config{Peers: other.Addrs}), one.Ticket, GetOptions{})
	testgen.Check(t, errors.Join(err, os.Rename(moved, filepath.Join(whole, "y"))))
	if testgen.SameFiles(t, got.Path, whole); got.Peers != 2 {
		t.Errorf("got %+v", got)
	}
}

func TestATicketNamesTheContentAndItsKind(t *testing.T) {
	const emptyFolder = "\x82\xa1l\x90\xa1t\x02"
	content := testgen.Files{"looks like a node": emptyFolder, "run": "#!", ".profile": "x"}
	src, n, dir := content.Write(t, t.TempDir()), open(t, Config{}), t.TempDir()
	t.Chdir(dir)
	for name := range content {
		if _, err := n.Get(t.Context(), share(t, filepath.Join(src, name)).Ticket, GetOptions{}); name == ".profile" {
			expectError(t, err, ErrRefused, "choose the name with -o")
		} else {
			testgen.Check(t, err)
		}
	}
	delete(content, ".profile")
	content.Expect(t, dir)
}

func TestAMissingOrWrongKeyIsNamed(t *testing.T) {
	shared := share(t, sample(t))
	hash, _, _ := strings.Cut(shared.CID, ":")
	n := open(t, Config{Peers: shared.Addrs})
	_, err := get(t, n, hash, GetOptions{})
	expectError(t, err, ErrRefused, "the link has no key")
	_, err = get(t, n, hash+":"+hash, GetOptions{})
	expectError(t, err, ErrRefused, "the key does not decrypt")
	var raw bytes.Buffer
	if err := n.Cat(t.Context(), hash, &raw, CatOptions{FetchOptions: FetchOptions{Raw: true}}); hashtree.Sum(raw.Bytes()).String() != hash {
		t.Errorf("got %d bytes, %v", raw.Len(), err)
	}
	_, err = get(t, open(t, Config{}), hash, GetOptions{})
	expectError(t, err, ErrNotFound, "no peer is known")
}

// waitingGet starts a Get that no peer can answer, and returns once it has said so.
func waitingGet(ctx context.Context, t *testing.T, n *Node, link string) <-chan error {
	_, err := n.Listen(ctx)
	testgen.Check(t, err)
	waiting, stop := context.WithCancel(ctx)
	done, opts := make(chan error, 1), GetOptions{Path: filepath.Join(t.TempDir(), "out")}
	opts.Progress = func(p Progress) {
		if p.Waiting != "" {
			stop()
		}
	}
	go func() {
		defer stop()
		_, err := n.Get(ctx, link, opts)
		done <- err
	}()
	<-waiting.Done()
	return done
}

func TestAWaitingGetEndsWithItsContentItsContextOrItsNode(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		t.Parallel()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		found := waitingGet(t.Context(), t, n, hashtree.Sum([]byte("late")).String())
		cancelled := waitingGet(ctx, t, n, hashtree.Hash{}.String())
		closed := waitingGet(t.Context(), t, n, hashtree.Hash{}.String())
		_, err := n.AddReader(t.Context(), strings.NewReader("late"), AddOptions{Plain: true})
		testgen.Check(t, errors.Join(err, <-found))
		cancel()
		expectError(t, <-cancelled, context.Canceled, "")
		testgen.Check(t, n.Close())
		expectError(t, <-closed, ErrClosed, "")
		_, err = n.Listen(t.Context())
		expectError(t, err, ErrClosed, "")
	})
}

func TestAnInputThatFailsIsNotAdded(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		r, w := io.Pipe()
		w.CloseWithError(io.ErrUnexpectedEOF)
		_, err := n.AddReader(t.Context(), io.MultiReader(strings.NewReader("part"), r), AddOptions{})
		expectError(t, err, io.ErrUnexpectedEOF, "read the input")
	})
}

func TestALastingNodeWaitsForOneThatIsNot(t *testing.T) {
	brief := open(t, Config{})
	cfg := Config{Home: string(brief.home), Network: Loopback, Lasting: true}
	cfg.Log = slog.New(slog.NewTextHandler(onWrite(func() { testgen.Check(t, brief.Shutdown(t.Context())) }), nil))
	if _, attached := open(t, cfg).Attached(); attached {
		t.Error("it attached to a node that was about to stop")
	}
}

type onWrite func()

func (f onWrite) Write(p []byte) (int, error) {
	f()
	return len(p), nil
}

func TestANodeThatReachesFurtherIsNotUsed(t *testing.T) {
	err := host{Network: swarm.Public}.suits(Config{Network: LAN}, swarm.LAN)
	expectError(t, err, ErrRefused, "--network public")
	testgen.Check(t, host{Network: swarm.Public}.suits(Config{}, swarm.LAN))
}

func TestTheMeterGivesRateAndTimeLeft(t *testing.T) {
	var got []Progress
	m, now := meter{report: func(p Progress) { got = append(got, p) }}, time.Unix(1, 0)
	for tenth := range uint64(101) { // 500 bytes were there already, and 10 come each second
		m.update(now.Add(time.Duration(tenth)*time.Second/10), Progress{Verified: 500 + tenth, Size: 1000}, tenth)
	}
	if last := got[len(got)-1]; len(got) != 51 || last.Rate != 10 || last.Left != 40*time.Second {
		t.Errorf("got %d reports, and last %+v", len(got), last)
	}
}
