package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
	"github.com/peer/peer/node/repo/route"
)

func repoOf(t *testing.T, n *Node, opts RepoOptions) *Repo {
	r := must(n.Repo(t.Context(), opts))
	t.Cleanup(func() { testgen.Check(t, r.Close()) })
	return r
}

func putText(t *testing.T, r *Repo, at, text string) *hppr.Packet {
	return must(r.Put(t.Context(), repotest.Address(at).Coordinate, strings.NewReader(text), nil))
}

// team makes the group in a repository, with some homes as its members.
func team(t *testing.T, r *Repo, members ...*Repo) {
	testgen.Check(t, r.CreateRole(t.Context(), repotest.Team, time.Time{}))
	for _, m := range members {
		testgen.Check(t, r.AddMember(t.Context(), repotest.Team, protocol.Member{Verifier: m.Home}))
	}
}

// trial is one command's turn on one transport. Owner is the repository's own client.
type trial struct {
	*testing.T
	*Repo
	owner *Repo
	at    hppr.Coordinate // that no other trial uses
	known *hppr.Packet    // there
}

func (tr trial) equal(got, want any) {
	tr.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		tr.Errorf("got %.300v; want %.300v", got, want)
	}
}

func (tr trial) fresh(key string, size int) *hppr.Packet {
	return must(tr.Seal(tr.at.Child(key), nil, testgen.Bytes(tr.at.Key+key, size)))
}

func (tr trial) has(p *hppr.Packet) {
	tr.equal(must(tr.owner.Get(tr.Context(), p.Tip())).Hash(), p.Hash())
}

var errEnough = errors.New("enough")

func (tr trial) ends(err error) {
	tr.Helper()
	if !errors.Is(err, errEnough) {
		tr.Errorf("it ends with %v", err)
	}
}

var trials = map[protocol.Command]func(context.Context, trial){
	protocol.Hello: func(ctx context.Context, tr trial) { tr.equal(must(tr.Hello(ctx)).Verifier, tr.owner.Home) },
	protocol.Get: func(ctx context.Context, tr trial) {
		tr.equal(must(tr.Get(ctx, tr.at.Tip())).Bytes(), tr.known.Bytes())
		_, err := tr.Get(ctx, tr.at.Child("none").Tip())
		expectError(tr.T, err, ErrNotFound, "NOT_FOUND")
	},
	protocol.Headers: func(ctx context.Context, tr trial) {
		tr.equal(must(tr.Headers(ctx, hppr.Address{Hash: tr.known.Hash()})).Bytes(), tr.known.Head())
	},
	protocol.List: func(ctx context.Context, tr trial) {
		tr.equal(must(tr.List(ctx, tr.at.Tip().Prefix())), "[plex/ seal/]")
	},
	protocol.Tips: func(ctx context.Context, tr trial) {
		tr.equal(must(tr.Tips(ctx, tr.at.Below())), []hppr.Address{tr.known.Address()})
	},
	protocol.Store: func(ctx context.Context, tr trial) {
		p := tr.fresh("stored", 1<<20)
		testgen.Check(tr.T, errors.Join(tr.Store(ctx, p.Layer(hppr.Plex)), tr.StoreThin(ctx, p)))
		tr.has(p)
	},
	protocol.Add: func(ctx context.Context, tr trial) {
		hashes := must(tr.Add(ctx, protocol.Draft{Coordinate: tr.at.Child("added"), Reference: tr.known.Blob, ByRepo: true}))
		tr.equal(hashes, must(tr.owner.Get(ctx, tr.at.Child("added").SealedBy(tr.owner.Home))).Hashes())
	},
	protocol.Ingest: func(ctx context.Context, tr trial) {
		p := tr.fresh("ingested", 100)
		testgen.Check(tr.T, tr.Ingest(ctx, p))
		tr.has(p)
	},
	protocol.Detach: func(ctx context.Context, tr trial) {
		testgen.Check(tr.T, tr.Detach(ctx, tr.known.Hash()))
		tr.equal(len(must(tr.owner.Tips(ctx, tr.at.Below()))), 0)
	},
	protocol.Members: func(ctx context.Context, tr trial) {
		tr.equal(slices.ContainsFunc(must(tr.Members(ctx, "team")), func(m protocol.Member) bool { return m.Verifier == tr.Home }), true)
	},
	protocol.Watch: func(ctx context.Context, tr trial) {
		tr.ends(tr.Watch(ctx, tr.at.Below(), func() { testgen.Check(tr.T, tr.owner.Detach(ctx, tr.known.Hash())) }, func(e protocol.Event) error {
			tr.equal(e, "- "+tr.known.Address().String())
			return errEnough
		}))
	},
	protocol.Audit: func(ctx context.Context, tr trial) {
		tr.ends(tr.Audit(ctx, "GET OK "+tr.at.String(), func() { must(tr.owner.Get(ctx, tr.at.Tip())) }, func(line string) error {
			tr.equal(line[21:], "local GET OK "+tr.at.String()+" by owner")
			return errEnough
		}))
	},
	protocol.Exchange: func(ctx context.Context, tr trial) { // more each way than any buffer holds
		up, down := tr.fresh("up", 6<<20), tr.fresh("down", 6<<20)
		testgen.Check(tr.T, tr.owner.Store(ctx, down))
		absent, got := tr.fresh("absent", 0).Address(), make(chan hppr.Hash, 1)
		tr.equal(must(tr.Exchange(ctx, repo.Exchange{
			Need: []hppr.Address{down.Address(), absent}, Have: []hppr.Address{up.Address(), tr.known.Address()},
			Source: func(hppr.Address) (*hppr.Packet, error) { return up, nil },
			Sink:   func(packets []*hppr.Packet) error { got <- packets[0].Hash(); return nil },
		})), []repo.Outcome{{Address: down.Address()}, {Address: absent, Denied: true}, {Address: up.Address()}, {Address: tr.known.Address(), Known: true}})
		tr.equal(<-got, down.Hash())
		tr.has(up)
	},
	protocol.StreamPub: func(ctx context.Context, tr trial) { tr.stream(ctx, tr.Repo, tr.owner) },
	protocol.StreamSub: func(ctx context.Context, tr trial) { tr.stream(ctx, tr.owner, tr.Repo) },
}

// stream expects a subscriber that is ready to get the next segment, and then to see a clean end.
func (tr trial) stream(ctx context.Context, publisher, subscriber *Repo) {
	expectError(tr.T, subscriber.Subscribe(ctx, tr.at.Below(), nil, nil), ErrNotFound, "nobody is publishing")
	var subscribing errgroup.Group
	p, got, ready := tr.fresh("segment", 100<<10), make(chan hppr.Hash, 1), make(chan struct{}, 2)
	testgen.Check(tr.T, publisher.Publish(ctx, tr.at.Below(), func(send func(*hppr.Packet) error) error {
		subscribing.Go(func() error {
			defer close(got)
			defer close(ready)
			return subscriber.Subscribe(ctx, tr.at.Below(), func() { ready <- struct{}{} }, func(p *hppr.Packet) error {
				got <- p.Hash()
				return nil
			})
		})
		<-ready
		return send(p)
	}))
	testgen.Check(tr.T, subscribing.Wait())
	tr.equal(<-got, p.Hash())
	tr.has(p)
}

func TestEveryCommandOverEveryTransport(t *testing.T) {
	listen := []string{"hppr=tcp://:0", "hppr=ws://:0", "hppr=unix://" + filepath.Join(t.TempDir(), "s"), "hppr=http://:0", "hppr=udp://:0"}
	host, ctx := open(t, Config{Listen: listen}), t.Context()
	owner, info := repoOf(t, host, RepoOptions{}), must(host.Listen(ctx))
	token := "ring1:ring0|" + must(host.InitRepo(ctx, InitRepoOptions{})).Token
	admin := must(repoOf(t, host, RepoOptions{Identity: token}).Key(ctx, "")).Reveal()
	team(t, owner, owner)
	testgen.Check(t, owner.Grant(ctx, protocol.Role{Name: protocol.Anyone}, repotest.Rule("r.l //team/docs//")))
	ticket, urls := must(host.Join(ctx, "hppr://team/none//", JoinOptions{})).Ticket, info.Listeners["hppr"]

	all := slices.DeleteFunc(slices.Clone(protocol.SessionCommands), func(c protocol.Command) bool { return c == protocol.Reconcile })
	if len(all) != 15 || len(trials) != 15 {
		t.Fatalf("there are %d commands, and %d trials", len(all), len(trials))
	}
	for name, c := range map[string]struct {
		via      string
		cfg      Config
		commands []protocol.Command
	}{
		"tcp": {urls[0], Config{}, all}, "auto": {strings.TrimPrefix(urls[0], "tcp://"), Config{}, all}, "ws": {urls[1], Config{}, all}, "unix": {urls[2], Config{}, all},
		"http": {urls[3], Config{}, protocol.HTTPCommands}, "udp": {urls[4], Config{}, protocol.UDPCommands},
		"libp2p": {info.Addrs[0], Config{Transports: []Transport{Libp2p}}, all}, "webrtc": {ticket, Config{Transports: []Transport{WebRTC}}, all},
		"control": {"", Config{Home: string(host.home)}, all},
	} {
		t.Run(name, func(t *testing.T) {
			opts := RepoOptions{Via: c.via, Identity: "ring1:ring0|" + admin, Author: repotest.Key(name).Reveal()}
			if c.via == "" {
				opts.Identity = ""
			}
			client := repoOf(t, open(t, c.cfg), opts)
			client.Home = repotest.Key(name).Verifier()
			team(t, owner, client)
			for _, command := range c.commands {
				t.Run(command.Name(), func(t *testing.T) {
					known := putText(t, owner, "//team/docs//"+name+"/"+command.Name(), "text")
					trials[command](t.Context(), trial{t, client, owner, known.Coordinate, known})
				})
			}
		})
	}
}

func TestAnAllowListClosesTheListeners(t *testing.T) {
	host, client := open(t, Config{Lasting: true, Listen: []string{"hppr=tcp://:0", "hppr=ws://:0", "hppr=http://:0"}}), open(t, Config{})
	info := must(host.Listen(t.Context()))
	for _, allow := range [][]string{nil, {info.ID}} {
		set(t, host, "allow", allow...)
		for _, via := range info.Listeners["hppr"] {
			if _, err := repoOf(t, client, RepoOptions{Via: via}).Hello(t.Context()); (err == nil) != (allow == nil) {
				t.Errorf("with the list %v, %s gives %v", allow, via, err)
			}
		}
	}
}

func TestUDPFallsBackToTCP(t *testing.T) {
	h := repotest.New(t, "host", reposerver.Config{})
	via, large := h.Via(protocol.TCP), h.Put("//u/docs//large", strings.Repeat("x", 5000))
	via.Scheme = protocol.UDP
	for range 2 { // with silence, and then with a refusal
		if got := must(h.Client(repo.Config{Via: via}).Get(t.Context(), large.Tip())); got.Hash() != large.Hash() {
			t.Errorf("got %s", got.Hash())
		}
		_ = h.Listen(via) // if another has that port, there is silence again
	}
}

func TestFilesAndFoldersInARepository(t *testing.T) {
	eitherWay(t, func(t *testing.T, n *Node) {
		r, ctx, at := repoOf(t, n, RepoOptions{}), t.Context(), hppr.Coordinate{Group: "team", API: "docs"}
		src := testgen.Files{"a.txt": "text", "sub/empty": "", "sub/run": "#!/bin/sh"}.Write(t, t.TempDir())
		testgen.Check(t, os.Chmod(src+"/sub/run", 0o755))
		size := int64(hppr.MaxData + 1)
		large := must(os.ReadFile(testgen.WriteFile(t, src+"/sub/large", size)))
		for _, unchanged := range []uint64{0, 4} {
			if put := must(r.PutPath(ctx, at, src, nil)); put.Files != 4 || put.Unchanged != unchanged || put.Size != uint64(size)+13 {
				t.Errorf("put %+v", put)
			}
		}
		expectGet(t, n, "hppr://team/docs//", src, GetOptions{})
		var part bytes.Buffer
		testgen.Check(t, n.Cat(ctx, "hppr://team/docs//sub/large", &part, CatOptions{Offset: chunk - 2, Length: 5}))
		want := []Entry{{Name: "empty", Type: File}, {Name: "large", Type: File, Size: uint64(size)}, {Name: "run", Type: File, Size: 9, Executable: true}}
		if got := must(n.List(ctx, "hppr://team/docs//sub", FetchOptions{})); !slices.Equal(got, want) || !bytes.Equal(part.Bytes(), large[chunk-2:chunk+3]) {
			t.Errorf("got %+v, and %x", got, part.Bytes())
		}

		_, err := r.PutPath(ctx, at.Child("bad"), testgen.Files{"a": "", "b|c": ""}.Write(t, t.TempDir()), nil)
		expectError(t, err, ErrRefused, `"b|c" cannot be a Key`)
		_, err = get(t, n, "hppr://team/docs//bad", GetOptions{})
		expectError(t, err, ErrNotFound, "has nothing at")
		putText(t, r, "//team/docs//A.TXT", "")
		_, err = get(t, n, "hppr://team/docs//", GetOptions{})
		expectError(t, err, ErrRefused, "case collision")
	})
}

func TestNoOtherProtocolReachesAPacket(t *testing.T) {
	host, ctx := open(t, Config{Listen: []string{"hppr=tcp://:0"}}), t.Context()
	text := string(testgen.Bytes("secret", 100<<10))
	secret, info := putText(t, repoOf(t, host, RepoOptions{}), "//team/docs//secret", text), must(host.Listen(ctx))
	must(host.InitRepo(ctx, InitRepoOptions{}))
	shared := must(host.Share(ctx, testgen.Files{"f": "shared"}.Write(t, t.TempDir())+"/f", ShareOptions{AddOptions: AddOptions{Plain: true}}))
	other := open(t, Config{Peers: info.Addrs})
	must(get(t, other, shared.Link, GetOptions{}))
	for _, sum := range []hashtree.Hash{secret.Blob.Sum, hashtree.Sum([]byte(text))} {
		_, err := get(t, other, sum.String(), GetOptions{FetchOptions: FetchOptions{Timeout: 200 * time.Millisecond}})
		expectError(t, err, ErrNotFound, "gave up")
	}
	for _, h := range []hppr.Hash{hppr.NewBlob([]byte("shared")).Blob, {Kind: hppr.Blob, Sum: hashtree.Sum([]byte("shared"))}} {
		_, err := repoOf(t, host, RepoOptions{}).Get(ctx, hppr.Address{Hash: h})
		expectError(t, err, ErrNotFound, "NOT_FOUND")
	}
}

func TestAPublicRouteDoesNotLeadToThisMachine(t *testing.T) {
	root, ctx := repotest.New(t, "root", reposerver.Config{}), t.Context()
	via := root.Via(protocol.TCP).String()
	root.Put("//u/pages//index.html", "the page")
	testgen.Check(t, root.Owner.Grant(ctx, protocol.Role{Name: protocol.Anyone}, repotest.Rule("r.l //lab/")))
	for _, r := range []route.Record{
		{At: must(route.GroupAt("lab", false)), Extra: hppr.Headers{}.With(route.Upstream, via).With(route.AuthorityKey, root.Repo.Verifier().String())},
		{At: must(route.PointerAt("lab", "home")), Extra: hppr.Headers{}.With(route.ContentRoot, "//u/pages//").With(route.ContentAuthority, root.Repo.Verifier().String())},
	} {
		must(route.Publish(ctx, root.Owner, r))
	}
	n := open(t, Config{Home: homeWith(t, fmt.Sprintf("hppr_root = %q\nhppr_root_keys = [%q]", via, root.Repo.Verifier()))})
	var page strings.Builder
	expectError(t, n.Cat(ctx, "hppr://lab", &page, CatOptions{}), ErrRefused, "set hppr_private_upstreams")
	set(t, n, "hppr_private_upstreams", "true")
	if testgen.Check(t, n.Cat(ctx, "hppr://lab", &page, CatOptions{})); page.String() != "the page" {
		t.Errorf("got %q", &page)
	}
}
