package node

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/testgen"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node/internal/names"
)

const quickly = 20 * time.Millisecond

// overHTTP serves a directory that the test controls.
func overHTTP(t *testing.T, s rpc.Service) Directory {
	server := httptest.NewServer(names.Handler(s, slog.New(slog.DiscardHandler)))
	t.Cleanup(server.Close)
	return Directory{server.URL, testdir.Anchors.Key().String()}
}

func using(d Directory) string {
	return fmt.Sprintf("directory = [%q]\nanchor_key = %q\nname_refresh = \"20ms\"\n", d.URL, d.AnchorKey)
}

func expectName(t *testing.T, n *Node, key, want string, d Directory) {
	t.Helper()
	if got, err := n.GetName(t.Context(), key, NameOptions{Directory: d}); err != nil || string(got.Value) != want {
		t.Errorf("got %q, %v; want %q", got.Value, err, want)
	}
}

func TestNamesInTheHomesOwnDirectory(t *testing.T) {
	t.Parallel()
	eitherWay(t, func(t *testing.T, n *Node) {
		must(n.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: quickly}))
		var steps []Step
		opts := NameOptions{Progress: func(p Progress) { steps = append(steps, p.Step) }}
		must(n.SetName(t.Context(), " cafe\u0301 ", []byte("\xffone"), opts))
		if !slices.Contains(steps, StepHeaders) || !slices.Contains(steps, StepWork) || !slices.Contains(steps, StepCommit) {
			t.Errorf("the steps were %v", steps)
		}
		expectName(t, n, "name:caf\u00e9", "\xffone", Directory{})
		bob := testdir.Bob.Key()
		must(n.ChangeOwners(t.Context(), "caf\u00e9", OwnerChange{HandOver: []string{fmt.Sprintf("%X", bob[:])}}, opts))
		_, err := n.SetName(t.Context(), "caf\u00e9", nil, opts)
		expectError(t, err, ErrRefused, "not among its owners")
		_, err = n.SetName(t.Context(), "large", make([]byte, directory.MaxValueSize+1), opts)
		expectError(t, err, ErrRefused, "limit")
		if all := must(n.NameHistory(t.Context(), "caf\u00e9", opts)); len(all) != 2 || all[1].Owners[0] != bob || all[1].Signer.String() != must(n.Identity(t.Context())).Owner {
			t.Errorf("the history is %+v", all)
		}
	})
}

func TestNameLinks(t *testing.T) {
	t.Parallel()
	files := testgen.Files{"a": "first", "sub/b": "second", "sub/c": "third"}.Write(t, filepath.Join(t.TempDir(), "files"))
	d, ticket := testdir.New(t), share(t, files).Ticket
	for key, value := range map[string]string{
		"alice": "a profile", "alice/files": ticket + "\r\n", "short": "name:alice/files/sub", "short/own": ticket + "/a",
		"tick": "name:tock", "tock": "name:tick/deeper",
	} {
		d.Put(testdir.Claim(testdir.Alice, key, 1, value))
	}
	for i := range 10 {
		d.Put(testdir.Claim(testdir.Alice, fmt.Sprint(i), 1, fmt.Sprint("name:", i+1)))
	}
	// Bob claims a path inside Alice's folder, and even hands it to her.
	d.Put(testdir.Claim(testdir.Bob, "short/c", 1, ticket+"/a"))
	d.Put(testdir.Bob.Update("short/c", directory.State{Nonce: 2, Owners: directory.Owners{testdir.Alice.Key()}, Value: []byte(ticket + "/a")}))
	opts := FetchOptions{Directory: overHTTP(t, d)}
	eitherWay(t, func(t *testing.T, n *Node) {
		expectGet(t, n, "name:alice/files", files, GetOptions{FetchOptions: opts})
		for text, want := range map[string]string{"name:alice/files/a": "first", "name:short/b": "second", "name:short/own": "first", "name:short//c": "third", "name:short/c//": "first"} {
			var out bytes.Buffer
			if err := n.Cat(t.Context(), text, &out, CatOptions{FetchOptions: opts}); err != nil || out.String() != want {
				t.Errorf("%s: got %q, %v", text, &out, err)
			}
		}
		for text, words := range map[string]string{"name:short/c": "different owners", "name:tick": "tick -> tock -> tick", "name:0": "more than 8", "name:alice": "not a link"} {
			_, err := n.List(t.Context(), text, opts)
			expectError(t, err, ErrRefused, words)
		}
		_, err := n.List(t.Context(), "name:nobody", opts)
		expectError(t, err, ErrNotFound, "no name")
	})
}

func TestAJoinedNameFollowsItsChanges(t *testing.T) {
	t.Parallel()
	d, origin, mirror := testdir.New(t), lasting(t, ""), filepath.Join(t.TempDir(), "mirror")
	member, nonce := lasting(t, using(overHTTP(t, d))), uint64(0)
	point := func(value string) {
		nonce++
		d.Put(testdir.Claim(testdir.Alice, "site", nonce, value))
	}
	publish := func(as Format, files testgen.Files) (dir string) {
		dir = files.Write(t, filepath.Join(t.TempDir(), "site"))
		shared := must(origin.Share(t.Context(), dir, ShareOptions{As: as}))
		if point(shared.Ticket); nonce == 1 {
			must(member.Join(t.Context(), "name:site", JoinOptions{Mirror: mirror}))
		}
		awaitSwarms(t, member, func(s Swarm) bool { return s.Link == shared.Link && s.Complete })
		return dir
	}
	testgen.SameFiles(t, mirror, publish("", testgen.Files{"index": "one", "same": "same", "old/gone": "gone"}))
	testgen.SameFiles(t, mirror, publish(Drive, testgen.Files{"index": "two", "same": "same", "new": "new"}))
	member = restart(t, member)
	testgen.SameFiles(t, mirror, publish("", testgen.Files{"index": "three", "same": "same"}))

	point("name:site")
	awaitSwarms(t, member, waitingFor("loop"))
	testgen.Check(t, os.WriteFile(filepath.Join(mirror, "index"), []byte("edited"), 0o600))
	publish("", testgen.Files{"index": "four"})
	awaitContent(t, filepath.Join(mirror, "index"), "four")
	if kept := must(filepath.Glob(filepath.Join(mirror, "*"))); len(kept) != 2 {
		t.Errorf("the mirror has %v", kept)
	} else {
		awaitContent(t, kept[1], "edited")
	}
	if must(member.Leave(t.Context(), "name:site")); len(must(member.Pins(t.Context()))) > 0 {
		t.Error("something is still kept")
	}
}

func TestNamesResolveThroughPeersWhileTheOriginIsDown(t *testing.T) {
	t.Parallel()
	for _, transport := range []Transport{Libp2p, WebRTC} {
		t.Run(string(transport), func(t *testing.T) {
			t.Parallel()
			origin := lasting(t, "")
			s := must(origin.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: quickly}))
			d := Directory{s.URL, s.AnchorKey.String()}
			mirror := must(lasting(t, "").ServeDirectory(t.Context(), ServeDirectoryOptions{Mirror: d, Interval: quickly}))
			cfg, keyOnly := Config{Transports: []Transport{transport}, Peers: mirror.Addrs[:1]}, Directory{AnchorKey: d.AnchorKey}
			if transport == WebRTC {
				cfg.Peers, cfg.Relays = nil, []string{mirror.Relay}
			}
			must(open(t, cfg).SetName(t.Context(), "alice", []byte("one"), NameOptions{Directory: keyOnly}))
			testgen.Check(t, origin.Close())
			expectName(t, open(t, cfg), "alice", "one", d)
			_, err := open(t, Config{}).GetName(t.Context(), "alice", NameOptions{Directory: d})
			expectError(t, err, ErrNotFound, "cannot be reached")
		})
	}
}

func TestAPrivateDirectoryAnswersOnlyItsAllowList(t *testing.T) {
	t.Parallel()
	origin := lasting(t, "")
	s := must(origin.ServeDirectory(t.Context(), ServeDirectoryOptions{}))
	friend, opts := open(t, Config{Peers: s.Addrs[:1]}), NameOptions{Directory: Directory{s.URL, s.AnchorKey.String()}}
	set(t, origin, "allow", must(friend.Identity(t.Context())).ID)
	must(friend.DirectoryStatus(t.Context(), opts))
	if _, err := open(t, Config{}).DirectoryStatus(t.Context(), opts); err == nil || !strings.Contains(err.Error(), "is private") {
		t.Errorf("a stranger got %v", err)
	}
}

func TestALieIsRefusedThoughAnHonestServerIsNext(t *testing.T) {
	t.Parallel()
	d := testdir.New(t)
	d.Put(testdir.Claim(testdir.Alice, "alice", 1, "one"))
	honest, liar := overHTTP(t, d), overHTTP(t, testdir.Liar{Service: d, OnItem: func(i *rpc.Item) { i.Leaf = nil }})
	n := open(t, Config{Home: homeWith(t, using(honest))})
	set(t, n, "directory", liar.URL, honest.URL)
	_, err := n.GetName(t.Context(), "alice", NameOptions{})
	expectError(t, err, ErrRefused, "false absence")
	expectName(t, n, "alice", "one", honest)
}

func TestPeersCatchTwoHistories(t *testing.T) {
	t.Parallel()
	left, right := testdir.New(t), testdir.New(t)
	left.Put(testdir.Claim(testdir.Alice, "alice", 1, "hers"))
	right.Put(testdir.Claim(testdir.Bob, "alice", 1, "his"))
	right.Grow(3)
	one, other := overHTTP(t, left), overHTTP(t, right)
	a := lasting(t, using(one))
	expectName(t, a, "alice", "hers", Directory{})
	at := must(a.Listen(t.Context())).Addrs[:1]
	awaitFork := func(n *Node) {
		testgen.Eventually(t, "the fork", func() error {
			if problems := must(n.Status(t.Context())).Problems; !strings.Contains(fmt.Sprint(problems), "two histories") {
				return errors.New("it is not reported")
			}
			return nil
		})
		s := must(n.DirectoryStatus(t.Context(), NameOptions{}))
		if key := testdir.Anchors.Key(); s.Fork == nil || !s.Fork.Ours.SignedBy(key) || !s.Fork.Theirs.SignedBy(key) || s.Fork.Ours.Hash == s.Fork.Theirs.Hash {
			t.Errorf("the evidence is %+v", s.Fork)
		}
	}

	// A single look-up catches it, though the two chains differ in length.
	_, err := open(t, Config{Peers: at}).GetName(t.Context(), "alice", NameOptions{Directory: other})
	expectError(t, err, ErrRefused, "two histories")

	// So do two nodes that only stay connected.
	b := lasting(t, using(other))
	expectName(t, b, "alice", "his", Directory{})
	set(t, b, "peers", at...)
	awaitFork(a)
	awaitFork(b)

	set(t, b, "peers")
	b = restart(t, b)
	_, err = b.GetName(t.Context(), "alice", NameOptions{})
	expectError(t, err, ErrRefused, "two histories")
	testgen.Check(t, a.Close())
	testgen.Check(t, b.Close())
	b = open(t, Config{Home: string(b.home)})
	testgen.Check(t, b.ForgetDirectory(t.Context(), Directory{}))
	expectName(t, b, "alice", "his", Directory{})
}

func TestARestoredKeyDoesNotSignASecondHistory(t *testing.T) {
	t.Parallel()
	origin, restored := open(t, Config{}), t.TempDir()
	must(origin.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: quickly}))
	must(origin.SetName(t.Context(), "alice", []byte("one"), NameOptions{}))
	testgen.Check(t, origin.Close())
	origin = open(t, Config{Home: string(origin.home)}) // one that went on signing could end a header ahead of its mirror
	s := must(origin.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: time.Hour}))
	d := Directory{s.URL, s.AnchorKey.String()}
	must(ImportKeys(restored, must(origin.ExportKeys(t.Context())), false))
	n := open(t, Config{Home: restored})
	expectName(t, n, "alice", "one", d)
	_, err := n.ServeDirectory(t.Context(), ServeDirectoryOptions{})
	expectError(t, err, ErrRefused, "second history")

	must(n.ServeDirectory(t.Context(), ServeDirectoryOptions{Mirror: d}))
	testgen.Check(t, errors.Join(origin.Close(), n.Close()))
	n = open(t, Config{Home: restored})
	must(n.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: quickly}))
	if got := must(n.SetName(t.Context(), "alice", []byte("two"), NameOptions{})); got.Nonce != 2 {
		t.Errorf("got %+v", got)
	}
}
