package node

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	events "github.com/peer/peer/internal/wire/hashtree"
)

// publishFiles publishes a folder, which only the name then keeps.
func publishFiles(t *testing.T, n *Node, name string, files testgen.Files, who Audience) Published {
	t.Helper()
	added := must(n.Add(t.Context(), files.Write(t, t.TempDir()), AddOptions{}))
	p := must(n.Publish(t.Context(), name, added.Link, PublishOptions{Audience: who}))
	must(n.Unpin(t.Context(), added.Link, FetchOptions{}))
	return p
}

func expectCat(t *testing.T, n *Node, link, want string) {
	t.Helper()
	var out bytes.Buffer
	if err := n.Cat(t.Context(), link, &out, CatOptions{}); err != nil || out.String() != want {
		t.Errorf("%s gives %q, %v; want %q", link, &out, err, want)
	}
}

func resolveError(t *testing.T, n *Node, link string, opts ResolveOptions) error {
	_, err := n.Resolve(t.Context(), link, opts)
	return err
}

func TestANameInItsOwnHome(t *testing.T) {
	t.Parallel()
	eitherWay(t, func(t *testing.T, n *Node) {
		expectError(t, resolveError(t, n, "htree://self/site", ResolveOptions{}), ErrUnpublished, "not published")
		first := publishFiles(t, n, "site", testgen.Files{"docs/a": "one"}, Audience{Visibility: VisibleByLink})
		second := publishFiles(t, n, " site/", testgen.Files{"docs/a": "two"}, Audience{})
		if second.Link != first.Link || !strings.Contains(first.Link, "/site?k=") || second.Version <= first.Version || !second.Served {
			t.Errorf("got %+v and then %+v", first, second)
		}
		if again := must(n.Publish(t.Context(), "site", second.CID, PublishOptions{})); again.Version != second.Version {
			t.Errorf("the same again is version %d", again.Version)
		}
		if gone := must(n.GC(t.Context())); gone.Blocks != 3 {
			t.Errorf("the first version had 3 blocks, and %d were collected", gone.Blocks)
		}
		for _, link := range []string{"htree://self/site", first.Link, first.Ticket, first.Owner + "/site"} {
			expectCat(t, n, link+"/docs/a", "two")
		}
		expectError(t, resolveError(t, n, first.Owner+"/site", ResolveOptions{Stranger: true}), ErrRefused, "secret")
		for _, stale := range []int64{first.Version, NoVersion} {
			_, err := n.Publish(t.Context(), "site", second.CID, PublishOptions{Replaces: stale})
			expectError(t, err, ErrRefused, "meanwhile")
		}

		longer := publishFiles(t, n, "site/docs", testgen.Files{"a": "longer"}, Audience{Secret: events.Secret{1}})
		expectCat(t, n, "htree://self/site/docs/a", "longer")
		expectCat(t, n, "htree://self/site//docs/a", "two")
		if all := must(n.Published(t.Context())); len(all) != 2 || all[1].Link != longer.Owner+"/site/docs?k="+(events.Secret{1}).Hex() {
			t.Errorf("listed %+v", all)
		}
		must(n.Unpublish(t.Context(), "site/docs"))
		expectCat(t, n, "htree://self/site/docs/a", "two")
		must(n.Unpublish(t.Context(), "site"))
		expectError(t, resolveError(t, n, first.Ticket, ResolveOptions{}), ErrUnpublished, "deleted")
		if _, err := n.Unpublish(t.Context(), "site"); !errors.Is(err, ErrNotFound) || len(must(n.Pins(t.Context()))) > 0 {
			t.Errorf("got %v, with the pins %v", err, must(n.Pins(t.Context())))
		}
	})
}

func TestANameKeepsWhatAFileIs(t *testing.T) {
	t.Parallel()
	const emptyFolder = "\x82\xa1l\x90\xa1t\x02"
	n, dir := open(t, Config{}), testgen.Files{"node": emptyFolder, "run": "#!/bin/sh"}.Write(t, t.TempDir())
	folder := must(n.Add(t.Context(), dir, AddOptions{})).Link
	for _, name := range []string{"node", "run"} {
		expectGet(t, n, must(n.Publish(t.Context(), name, folder+"/"+name, PublishOptions{})).Link, filepath.Join(dir, name), GetOptions{})
	}
	expectCat(t, n, "htree://self/node", emptyFolder)
	must(n.Unpin(t.Context(), "htree://self/node", FetchOptions{}))
	if all := must(n.Published(t.Context())); all[0].Served || !all[1].Served {
		t.Errorf("got %+v", all)
	}
}

func TestWhoCanReadAName(t *testing.T) {
	t.Parallel()
	owner, files := lasting(t, ""), testgen.Files{"a": "text"}
	all := map[Visibility]Published{}
	for _, v := range []Visibility{VisiblePublic, VisibleByLink, VisiblePrivate} {
		all[v] = publishFiles(t, owner, string(v), files, Audience{Visibility: v})
	}
	plain := must(owner.Add(t.Context(), files.Write(t, t.TempDir()), AddOptions{Plain: true})).Link
	_, err := owner.Publish(t.Context(), "plain", plain, PublishOptions{Audience: Audience{Visibility: VisiblePrivate}})
	expectError(t, err, ErrUsage, "not encrypted")
	if p := must(owner.Publish(t.Context(), "plain", plain, PublishOptions{})); p.Visibility != VisibleUnencrypted {
		t.Errorf("got %+v", p)
	}

	npub := all[VisiblePublic].Owner
	n := open(t, Config{Home: homeWith(t, `petnames = ["Ann=`+npub+`"]`), Peers: addrs(t, owner)})
	for _, link := range []string{npub + "/plain", "htree://ann/public", all[VisibleByLink].Link, "htree://" + strings.Replace(all[VisibleByLink].Link, "?", "#", 1)} {
		expectCat(t, n, link+"/a", "text")
	}
	expectError(t, resolveError(t, n, npub+"/link", ResolveOptions{}), ErrRefused, "?k=")
	expectError(t, resolveError(t, n, npub+"/link?k="+(events.Secret{1}).Hex(), ResolveOptions{}), ErrRefused, "not the one")
	expectError(t, resolveError(t, n, all[VisiblePrivate].Ticket, ResolveOptions{}), ErrRefused, "private")
	expectError(t, resolveError(t, n, "htree://bob/public", ResolveOptions{}), ErrUsage, "petname")
	expectError(t, resolveError(t, n, npub+"/other", ResolveOptions{}), ErrUnpublished, "not published")

	alone := open(t, Config{})
	if err := resolveError(t, alone, npub+"/public", ResolveOptions{}); !errors.Is(err, ErrNotFound) || errors.Is(err, ErrUnpublished) {
		t.Errorf("with nobody to ask: %v", err)
	}
	files.Expect(t, must(get(t, alone, all[VisibleByLink].Ticket, GetOptions{})).Path)
}

func TestANameIsFollowedAndOutlastsItsOwner(t *testing.T) {
	t.Parallel()
	owner, member := lasting(t, ""), lasting(t, "")
	p := publishFiles(t, owner, "site", testgen.Files{"same": "same", "gone": "gone", "edited": "1", "changed": "1"}, Audience{Visibility: VisibleByLink})
	mirror := filepath.Join(t.TempDir(), "mirror")
	must(member.Join(t.Context(), p.Ticket, JoinOptions{Mirror: mirror}))
	awaitSwarms(t, member, complete)
	testgen.Check(t, os.WriteFile(filepath.Join(mirror, "same"), []byte("mine"), 0o644))
	testgen.Check(t, os.WriteFile(filepath.Join(mirror, "edited"), []byte("mine"), 0o644))
	member = restart(t, member)
	for _, text := range []string{"2", "3", "4"} {
		p = publishFiles(t, owner, "site", testgen.Files{"same": "same", "edited": "2", "changed": text}, Audience{})
	}
	awaitContent(t, filepath.Join(mirror, "changed"), "4")
	swarm := awaitSwarms(t, member, complete)
	copies := must(filepath.Glob(filepath.Join(mirror, "edited.conflict-*")))
	if len(copies) != 1 || swarm.Link != p.Link || swarm.Topic != p.Topic {
		t.Fatalf("got %v and %+v", copies, swarm)
	}
	testgen.Files{"same": "mine", "edited": "2", filepath.Base(copies[0]): "mine", "changed": "4"}.Expect(t, mirror)

	testgen.Check(t, owner.Close())
	member = restart(t, member)
	info := must(member.Listen(t.Context()))
	for _, cfg := range []Config{{Peers: info.Addrs}, {Relays: []string{info.Relay}}} {
		expectCat(t, open(t, cfg), p.Link+"/changed", "4")
	}
	expectCat(t, open(t, Config{}), awaitSwarms(t, member, complete).Ticket+"/changed", "4")

	owner = open(t, Config{Home: string(owner.home), Lasting: true, Peers: info.Addrs})
	must(owner.Unpublish(t.Context(), "site"))
	awaitSwarms(t, member, waitingFor("deleted"))
	awaitContent(t, filepath.Join(mirror, "changed"), "4")
	must(member.Leave(t.Context(), p.Link))
}

func TestARelayServesANameAfterItsRestartAndCannotTakeItBack(t *testing.T) {
	t.Parallel()
	fresh, stale := lasting(t, ""), lasting(t, "")
	relays := []string{must(fresh.Listen(t.Context())).Relay, must(stale.Listen(t.Context())).Relay}
	home, quiet := t.TempDir(), []Transport{Libp2p}
	var p Published
	for i, text := range []string{"old", "new"} {
		owner := open(t, Config{Home: home, Relays: relays[:2-i], Transports: quiet})
		if p = publishFiles(t, owner, "site", testgen.Files{"a": text}, Audience{}); len(p.Accepted) != 2-i || len(p.Failures) > 0 {
			t.Errorf("got %+v", p)
		}
		testgen.Check(t, owner.Close())
	}
	relays[0], home = must(restart(t, fresh).Listen(t.Context())).Relay, t.TempDir()
	for i, relay := range relays {
		n := open(t, Config{Home: home, Relays: []string{relay}, Transports: quiet})
		opts := ResolveOptions{NameOptions: NameOptions{Timeout: time.Duration(i) * time.Second}}
		if r := must(n.Resolve(t.Context(), p.Link, opts)).Root; r.CID != p.CID || r.Unconfirmed != (i == 1) {
			t.Errorf("relay %d gives %+v", i, r)
		}
		testgen.Check(t, n.Close())
	}
}

func TestAnotherHomeWithTheKeyKeepsTheLink(t *testing.T) {
	t.Parallel()
	relay := []string{must(lasting(t, "").Listen(t.Context())).Relay}
	laptop := open(t, Config{Relays: relay})
	first := publishFiles(t, laptop, "site", testgen.Files{"a": "1"}, Audience{Visibility: VisibleByLink})
	testgen.Check(t, laptop.Close())
	identity := testgen.Files{"identity": string(must(os.ReadFile(filepath.Join(string(laptop.home), "identity"))))}
	desk := open(t, Config{Home: identity.Write(t, t.TempDir()), Relays: relay})
	if next := publishFiles(t, desk, "site", testgen.Files{"a": "2"}, Audience{}); next.Link != first.Link || next.Version <= first.Version {
		t.Errorf("got %+v after %+v", next, first)
	}
	if next := publishFiles(t, desk, "site", testgen.Files{"a": "3"}, Audience{NewSecret: true}); next.Link == first.Link {
		t.Error("the link is the same")
	}
	expectError(t, resolveError(t, desk, first.Link, ResolveOptions{}), ErrRefused, "not the one")
}

func TestADirectoryNameLeadsThroughAMutableRoot(t *testing.T) {
	t.Parallel()
	owner := lasting(t, "")
	served := must(owner.ServeDirectory(t.Context(), ServeDirectoryOptions{Effort: 1, Interval: quickly}))
	p := publishFiles(t, owner, "site", testgen.Files{"docs/a#1": "1"}, Audience{Visibility: VisibleByLink})
	for key, value := range map[string]string{"ann": p.Link, "trap": "htree://self/site"} {
		must(owner.SetName(t.Context(), key, []byte(value), NameOptions{}))
	}
	member, mirror := lasting(t, using(Directory{served.URL, served.AnchorKey.String()}), addrs(t, owner)...), filepath.Join(t.TempDir(), "mirror")
	expectCat(t, member, "name:ann/docs/a#1", "1")
	expectError(t, resolveError(t, member, "name:trap", ResolveOptions{}), ErrRefused, "npub")
	must(member.Join(t.Context(), "name:ann/docs", JoinOptions{Mirror: mirror}))
	awaitContent(t, filepath.Join(mirror, "a#1"), "1")
	publishFiles(t, owner, "site", testgen.Files{"docs/a#1": "2"}, Audience{})
	awaitContent(t, filepath.Join(mirror, "a#1"), "2")

	p = publishFiles(t, owner, "other", testgen.Files{"docs/b": "3"}, Audience{})
	must(owner.SetName(t.Context(), "ann", []byte(p.Link), NameOptions{}))
	awaitContent(t, filepath.Join(mirror, "b"), "3")
	publishFiles(t, owner, "other", testgen.Files{"docs/b": "4"}, Audience{})
	awaitContent(t, filepath.Join(mirror, "b"), "4")
	awaitSwarms(t, member, complete)
	testgen.Files{"b": "4"}.Expect(t, mirror)
}

func TestEachWatchedFolderGetsANameOfItsOwn(t *testing.T) {
	t.Parallel()
	n, watched := lasting(t, ""), ShareOptions{As: Hashtree, Watch: true}
	one, two := testgen.Files{"a": "1"}.Write(t, filepath.Join(t.TempDir(), "photos")), testgen.Files{"a": "2"}.Write(t, filepath.Join(t.TempDir(), "photos"))
	first, second := must(n.Share(t.Context(), one, watched)), must(n.Share(t.Context(), two, watched))
	if again := must(n.Share(t.Context(), one, watched)); again.Link != first.Link || !strings.Contains(first.Link, "/photos?k=") || !strings.Contains(second.Link, "/photos-2?k=") {
		t.Errorf("got %s, %s and %s", first.Link, second.Link, again.Link)
	}
	must(n.Unpublish(t.Context(), "photos"))
	if left := awaitSwarms(t, n, complete); left.Path != must(filepath.EvalSymlinks(two)) || len(must(n.Swarms(t.Context()))) != 1 {
		t.Errorf("got %+v", left)
	}
}

func TestAWatchedFolderDoesNotRunAheadOfTheClock(t *testing.T) {
	t.Parallel()
	n, src := lasting(t, ""), testgen.Files{"a": "first"}.Write(t, t.TempDir())
	for i := range 20 {
		publishFiles(t, n, "site", testgen.Files{"a": strings.Repeat("x", i)}, Audience{})
	}
	began, first := time.Now(), must(n.Share(t.Context(), src, ShareOptions{Name: "site", Watch: true})).Published.Version
	testgen.Files{"a": "second"}.Write(t, src)
	testgen.Eventually(t, "the next version", func() error {
		if must(n.Published(t.Context()))[0].Version == first {
			return errors.New("there is none")
		}
		return nil
	})
	if ahead := time.Until(time.Unix(first, 0)); ahead > maxAhead && time.Since(began) < time.Second {
		t.Errorf("it did not wait, though it is %s ahead", ahead)
	}
}
