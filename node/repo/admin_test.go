package repo_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/repository"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
)

func lists(t *testing.T, c *repo.Client, prefix hppr.Prefix, want error) {
	t.Helper()
	if _, err := c.List(t.Context(), prefix); !errors.Is(err, want) {
		t.Errorf("listing %s gives %v; want %v", prefix, err, want)
	}
}

func verifier(name string) hppr.Verifier { return repotest.Key(name).Verifier() }

func TestRoles(t *testing.T) {
	h, ctx := newHost(t, "host"), t.Context()
	root, bob, carl := h.As("root"), h.As("bob"), h.As("ring1:carl")
	h.Put("//club/docs//k", "")
	h.Put("//u/docs//k", "")
	lists(t, bob, "//club/", protocol.Forbidden)
	lists(t, bob, "//u/", nil)
	lists(t, h.Client(repo.Config{Identity: protocol.Identity{Role: protocol.Role{Group: "club"}, Key: repotest.Key("bob")}}), "//club/", protocol.NotFound)
	lists(t, carl, "//u/", protocol.Unauthorized)

	for _, c := range []struct {
		role   protocol.Role
		client *repo.Client
		key    hppr.Verifier
	}{{protocol.Role{Group: "club"}, bob, verifier("bob")}, {protocol.Role{Name: "carl"}, carl, verifier("ring1:carl")}} {
		testgen.Check(t, root.CreateRole(ctx, c.role, time.Time{}))
		testgen.Check(t, root.Grant(ctx, c.role, repotest.Rule("r.l //club/")))
		lists(t, c.client, "//club/", protocol.Unauthorized)
		testgen.Check(t, root.AddMember(ctx, c.role, protocol.Member{Verifier: c.key, Tags: []string{"new"}}))
		lists(t, c.client, "//club/", nil)
		testgen.Check(t, root.CreateRole(ctx, c.role, time.Now().Add(-time.Second)))
		lists(t, c.client, "//club/", protocol.Expired)
		testgen.Check(t, root.CreateRole(ctx, c.role, time.Now().Add(time.Hour)))
		testgen.Check(t, root.Revoke(ctx, c.role, "//club/"))
		lists(t, c.client, "//club/", protocol.Forbidden)
		testgen.Check(t, root.RemoveMember(ctx, c.role, c.key))
		lists(t, c.client, "//club/", protocol.Unauthorized)
	}
	if err := root.Grant(ctx, repotest.Team, repotest.Rule("rwl //club/")); !errors.Is(err, protocol.Invalid) {
		t.Errorf("a rule outside its group gives %v", err)
	}
}

func TestRightsChangeDuringAWatch(t *testing.T) {
	h := newHost(t, "host")
	ctx, stop := context.WithCancel(t.Context())
	var first string
	_ = h.As("ada").Watch(ctx, "//team/docs//", func() {
		testgen.Check(t, h.Owner.RemoveMember(ctx, repotest.Team, verifier("ada")))
		h.Put("//team/docs//missed", "")
		testgen.Check(t, h.Owner.AddMember(ctx, repotest.Team, protocol.Member{Verifier: verifier("ada")}))
		h.Put("//team/docs//seen", "")
	}, func(e protocol.Event) error {
		first = e.Address.Key
		stop()
		return ctx.Err()
	})
	if first != "seen" {
		t.Errorf("the first event is for %q", first)
	}
}

func TestDelegation(t *testing.T) {
	testgen.CapMemory(t, 16)
	h, ctx := newHost(t, "host"), t.Context()
	list := func(signer string, lines ...string) *hppr.Packet {
		extra := hppr.Headers{}.With(protocol.HeaderMember, verifier(signer+"'s").String()+" old kept").With(protocol.HeaderDelegate, lines...)
		p := testgen.Must(h.As(signer).Seal(repotest.Team.At(protocol.MembersFamily), extra, nil))
		testgen.Check(t, h.Owner.Store(ctx, p))
		return p
	}
	to := func(signer string) string { return "|" + verifier(signer).String() }
	pinned := list("pinned").Address()
	list("pinned", to("later"))
	for _, signer := range []string{"later", "odd", "stray"} {
		list(signer)
	}
	list("loop", to("loop"), to("host"), to("absent"))
	for depth := 1; depth < 10; depth++ {
		list(fmt.Sprint(depth), to(fmt.Sprint(depth+1))+" *")
	}
	list("host", fmt.Sprint(to("pinned"), "/", pinned.TAI, "/", pinned.Hash), to("loop")+" * -old +new", to("odd")+" !", to("1"))

	want := []string{verifier("host's").String() + " kept old", verifier("pinned's").String(), verifier("loop's").String() + " kept new"}
	for depth := 1; depth <= 8; depth++ {
		want = append(want, verifier(fmt.Sprint(depth, "'s")).String())
	}
	slices.Sort(want)
	if got := protocol.JoinLines(testgen.Must(h.As("8's").Members(ctx, "team"))); string(got) != strings.Join(want, "\n")+"\n" {
		t.Errorf("got\n%s", got)
	}
	lists(t, h.As("9's"), "//team/", protocol.Unauthorized)
}

func TestRequests(t *testing.T) {
	h, ctx := newHost(t, "host"), t.Context()
	root := h.As("root")
	password := func(text string) *repo.Client {
		return h.Client(repo.Config{Identity: testgen.Must(protocol.ParseIdentity(text))})
	}
	bob, carl := password("ring2:/bob|two words"), password("ring1:carl|two words")
	decide := func(c *repo.Client, r repo.Request, approve bool) repo.Request {
		t.Helper()
		if all := testgen.Must(root.Requests(ctx)); !slices.ContainsFunc(all, func(each repo.Request) bool { return each.Hash == r.Hash && each.Status == repo.Pending }) {
			t.Errorf("%s is not pending among %+v", r.Hash, all)
		}
		decided := make(chan error)
		go func() { _, err := root.Decide(ctx, r.Hash, approve); decided <- err }()
		r = testgen.Must(c.Await(ctx, r))
		if testgen.Check(t, <-decided); (r.Status == repo.Approved) != approve {
			t.Errorf("it is %s", r.Status)
		}
		return r
	}
	if _, err := bob.AskToJoin(ctx, repotest.Team, ""); !errors.Is(err, fault.Refused) {
		t.Errorf("asking a closed group gives %v", err)
	}
	testgen.Check(t, root.OpenGroup(ctx, "team"))
	decide(bob, testgen.Must(bob.AskToJoin(ctx, repotest.Team, "")), false)
	lists(t, bob, "//team/", protocol.Unauthorized)
	again := testgen.Must(bob.AskToJoin(ctx, repotest.Team, "please"))
	forged := hppr.Headers{}.With("+Link", "request "+again.Hash.String()).With("Request-Status", "approved")
	testgen.Must(h.As("ada").Put(ctx, repotest.Address("//team/admin/request//join/"+again.Signer.String()+"/reply").Coordinate, strings.NewReader(""), forged))
	decide(bob, again, true)
	lists(t, bob, "//team/", nil)

	name := protocol.Role{Name: "carl"}
	decide(carl, testgen.Must(carl.AskToJoin(ctx, name, "", repotest.Rule("rwl //"))), true)
	lists(t, carl, "//team/", protocol.Forbidden)
	lists(t, h.As(protocol.Anyone), "//repo/admin/request//join/", protocol.Forbidden)
	if _, err := root.Decide(ctx, testgen.Must(h.As("eve").AskToJoin(ctx, name, "")).Hash, true); !errors.Is(err, fault.Refused) {
		t.Errorf("a second claim to the name gives %v", err)
	}
	for argument, want := range map[string]string{"//team/": "admin/\n", "//none/": "ERROR NOT_FOUND"} {
		if r := decide(carl, testgen.Must(carl.AskRing0(ctx, protocol.List, argument)), true); !strings.HasPrefix(r.Result, want) {
			t.Errorf("LIST %s by ring0 gives %q", argument, r.Result)
		}
	}
}

func TestANameWithATokenIsNotGivenToWhoeverAsks(t *testing.T) {
	h, ctx, role := newHost(t, "host"), t.Context(), repo.Role{Name: "carl"}
	testgen.Check(t, h.Repo.Write(repository.Record{At: role.At(protocol.AuthFamily), Extra: hppr.Headers{role.NameHeader()}.With(protocol.HeaderToken, "word word")}))
	asked := testgen.Must(h.As("ring1:carl").AskToJoin(ctx, role, ""))
	if _, err := h.As("root").Decide(ctx, asked.Hash, true); !errors.Is(err, fault.Refused) || len(testgen.Must(h.Owner.Setup(ctx, role)).Members) > 0 {
		t.Errorf("got %v", err)
	}
}

func TestMembersAndTheirListsAreLimited(t *testing.T) {
	if testing.Short() {
		t.Skip("it signs hundreds of lists, on one goroutine")
	}
	testgen.CapMemory(t, 64)
	h, ctx := newHost(t, "host"), t.Context()
	list := func(signer string, extra hppr.Headers) {
		at, when := repotest.Team.At(protocol.MembersFamily), hppr.NewTAI(time.Now().Add(time.Second))
		testgen.Check(t, h.Repo.Owner().Put([]*hppr.Packet{testgen.Must(testgen.Must(hppr.NewBlob(nil).At(at, when, extra)).SealWith(repotest.Key(signer), rand.Reader))})[0])
	}
	var top hppr.Headers
	for i := range hppr.MaxExtra { // each leads to three lists
		name := fmt.Sprint(i)
		top = top.With(protocol.HeaderDelegate, "|"+verifier(name).String())
		list(name, hppr.Headers{}.With(protocol.HeaderMember, verifier(name).String()).With(protocol.HeaderDelegate, "|"+verifier("a").String(), "|"+verifier("b").String()))
	}
	list("host", top)
	if got := len(testgen.Must(h.Owner.Members(ctx, "team"))); got < 1024/3 || got > 1024/3+1 {
		t.Errorf("it found %d members", got)
	}
	if err := h.Owner.AddMember(ctx, repotest.Team, repo.Member{Verifier: verifier("one more")}); !errors.Is(err, fault.Refused) {
		t.Errorf("one more gives %v", err)
	}
}
