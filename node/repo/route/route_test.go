package route_test

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
	"github.com/peer/peer/node/repo"
	"github.com/peer/peer/node/repo/route"
)

var at = testgen.Must[hppr.Coordinate]

func key(name string) string { return repotest.Key(name).Verifier().String() }

// world has a root that delegates eu, which delegates lab.eu. Each repository's host name is its name.
type world struct {
	*testing.T
	*route.Resolver
	hosts map[string]*repotest.Host
}

func newWorld(t *testing.T) world {
	w := world{T: t, hosts: map[string]*repotest.Host{}}
	for _, name := range []string{"root", "eu", "lab", "mirror", "home"} {
		w.hosts[name] = repotest.New(t, name, reposerver.Config{})
		testgen.Check(t, w.hosts[name].Owner.Grant(t.Context(), protocol.Role{Name: protocol.Anyone}, repotest.Rule("r.l //")))
	}
	w.Resolver = &route.Resolver{
		Root:  route.Root{Endpoint: route.Endpoint{Via: testgen.Must(protocol.ParseVia("root"))}, Keys: []hppr.Verifier{repotest.Key("old u").Verifier(), repotest.Key("u").Verifier()}},
		Local: w.hosts["home"].Owner, LocalKey: w.hosts["home"].Repo.Verifier(),
		Connect: func(e route.Endpoint, id protocol.Identity) (*repo.Client, error) {
			if w.hosts[e.Via.Host] == nil {
				return nil, errors.New("unreachable")
			}
			return repo.New(repo.Config{Connect: w.hosts[e.Via.Host].Connect, Verifier: e.Verifier, Identity: id})
		},
	}
	w.publish("root", "u", at(route.GroupAt("eu", false)), "Upstream: eu", "Route-Authority-Key: "+key("eu key"))
	w.publish("eu", "eu key", at(route.GroupAt("lab.eu", false)), "Upstream: lab", "Route-Authority-Key: "+key("lab key"), "Home-API: site")
	return w
}

func (w world) publish(host, signer string, c hppr.Coordinate, lines ...string) hppr.Hash {
	w.Helper()
	extra := testgen.Must(protocol.ParseLines([]byte(strings.Join(lines, "\n")), hppr.ParseHeader))
	client := w.hosts[host].Client(repo.Config{Identity: repotest.Identity("root"), Author: repotest.Key(cmp.Or(signer, "unused"))})
	hash, err := route.Publish(w.Context(), client, route.Record{At: c, Extra: extra})
	testgen.Check(w.T, err)
	return hash
}

// leads expects a route to a host with a content authority, or else an error with some words.
func (w world) leads(target string, canonical bool, want string) {
	w.Helper()
	group, api, _ := strings.Cut(target, "/")
	r, err := w.Route(w.Context(), group, api, canonical)
	if got := fmt.Sprint(r.Via.Host, " ", r.API, " ", r.Authority); err == nil && strings.TrimSpace(got) != want || err != nil && !strings.Contains(err.Error(), want) {
		w.Errorf("%s leads to %q, %v; want %s", target, got, err, want)
	}
}

func TestRoutes(t *testing.T) {
	w := newWorld(t)
	w.leads("lab.eu", false, "lab site")
	w.leads("eu/docs", false, "eu docs")
	w.leads("none.eu/docs", false, "no record at //eu/route/group//none")
	w.leads("u/docs", false, "no record at //u/route/api//docs")
	w.publish("eu", "stranger", at(route.GroupAt("lab.eu", false)), "Upstream: mirror", "Route-Authority-Key: "+key("stranger"))
	w.publish("root", "u", at(route.APIAt("u", "docs", false)), "Upstream: root", "Content-Authority: "+key("common"))
	w.leads("lab.eu/docs", false, "lab docs "+key("common"))
	w.publish("lab", "lab key", at(route.APIAt("lab.eu", "docs", false)), "Upstream: mirror", "Content-Authority: "+key("own"))
	w.leads("lab.eu/docs", false, "mirror docs "+key("own"))

	w.publish("home", "", at(route.APIAt("lab.eu", "docs", true)), "Upstream: home")
	w.leads("lab.eu/docs", false, "home docs "+key("own"))
	w.leads("lab.eu/docs", true, "mirror docs "+key("own"))
	w.publish("home", "", at(route.GroupAt("eu", true)), "Upstream: mirror", "Route-Authority-Key: "+key("fork"))
	w.publish("mirror", "fork", at(route.GroupAt("lab.eu", false)), "Upstream: eu", "Route-Authority-Key: "+key("fork"))
	w.leads("lab.eu/other", false, "eu other")
	w.leads("lab.eu/other", true, "lab other")
	w.leads("~mine/docs", false, "not a public one")
	w.publish("home", "", at(route.APIAt("~mine", "docs", true)), "Upstream: home")
	w.leads("~mine/docs", false, "home docs")
	w.leads("~mine/docs", true, "not a public one")

	w.publish("root", "u", at(route.GroupAt("eu", false)), "Upstream: eu", "Route-Authority-Key: "+key("eu key"), "Upstream-Verifier: "+key("another"))
	w.leads("lab.eu/docs", true, "the repository's key is")
	w.publish("root", "u", at(route.GroupAt("eu", false)), "Upstream: unix+/run/service.sock", "Route-Authority-Key: "+key("eu key"))
	w.leads("lab.eu/docs", true, "a socket on this machine")
	w.publish("home", "", at(route.GroupAt("eu", true)), "Upstream: gone", "Route-Authority-Key: "+key("fork"))
	w.leads("lab.eu/docs", false, "unreachable")
}

func TestContentIsOnlyItsAuthoritys(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	lab, page := w.hosts["lab"], repotest.Address("//team/site//v1/index.html").Coordinate
	for _, signer := range []string{"author", "vandal"} {
		testgen.Check(t, lab.Owner.Store(ctx, testgen.Must(lab.As(signer).Seal(page, nil, []byte("by the "+signer)))))
	}
	testgen.Check(t, lab.Owner.Grant(ctx, protocol.Role{Name: protocol.Anyone}, repotest.Rule("ddd //team/")))
	read := func() (string, error) {
		c, a, err := w.Locate(ctx, hppr.Coordinate{Group: "lab.eu"})
		if err != nil {
			return "", err
		}
		defer c.Close()
		var text strings.Builder
		_, err = c.Read(ctx, a, &text)
		return text.String(), err
	}
	expect := func(want error) {
		t.Helper()
		if text, err := read(); !errors.Is(err, want) || err == nil && text != "by the author" {
			t.Errorf("got %q, %v; want %v", text, err, want)
		}
	}
	expect(route.ErrNoRecord)
	w.publish("lab", "", at(route.PointerAt("lab.eu", "site")), "Content-Root: //team/site//v1", "Content-Authority: "+key("author"))
	expect(protocol.Forbidden)
	w.publish("home", "", at(route.AuthAt("lab.eu", "")), "Auth: "+repotest.Key("ada").Reveal())
	expect(nil)
	w.publish("home", "", at(route.AuthAt("lab.eu", "site")), "Auth: anyone")
	expect(protocol.Forbidden)
	w.publish("lab", "lab key", at(route.APIAt("lab.eu", "site", false)), "Content-Authority: "+key("vandal"))
	if _, err := read(); !errors.Is(err, fault.Refused) || !strings.Contains(err.Error(), "allows only") {
		t.Errorf("a pointer against its pin gives %v", err)
	}
}

func TestNames(t *testing.T) {
	w := newWorld(t)
	set := func(signer, name, state, nameKey string) hppr.Hash {
		return w.publish("lab", signer, at(route.NameAt(name)), "State: "+state, "Name-Key: "+key(nameKey), "Current-Key: "+key("phone"))
	}
	resolves := func(name string, want bool) {
		t.Helper()
		if n, err := w.Name(t.Context(), name); want && (err != nil || n.CurrentKeys[0].String() != key("phone")) || !want && !errors.Is(err, route.ErrNoRecord) {
			t.Errorf("%s gives %+v, %v", name, n, err)
		}
	}
	first := set("lab key", "ops@lab.eu", "active", "ops")
	set("lab key", "ops.bob@lab.eu", "active", "bob")
	set("ops", "ops.alice@lab.eu", "active", "alice")
	resolves("ops.alice@lab.eu", true)
	resolves("ops.bob@lab.eu", false)
	resolves("ops.alice.phone@lab.eu", false)
	set("lab key", "ops@lab.eu", "compromised", "ops")
	resolves("ops.alice@lab.eu", false)
	rotated := testgen.Must(w.hosts["lab"].Owner.Get(t.Context(), hppr.Address{Hash: set("lab key", "ops@lab.eu", "active", "new ops")}))
	resolves("ops@lab.eu", true)
	resolves("ops.alice@lab.eu", false)
	if link := rotated.Extra.Get(route.Link); !strings.HasPrefix(link, "supersedes S.") || strings.Contains(link, first.String()) {
		t.Errorf("the new key's record links to %q", link)
	}
}

func TestStatementsAndTheirConditions(t *testing.T) {
	w := newWorld(t)
	issuer, about := repotest.Key("issuer").Verifier(), at(route.StatementAt("ops@lab.eu", "", "works-here"))
	w.publish("lab", "lab key", at(route.NameAt("ops@lab.eu")), "State: active", "Name-Key: "+key("ops"), "Current-Key: "+key("phone"))
	other := at(route.StatementAt(key("phone"), "", "checked"))
	w.publish("root", "auditor", other, "State: yes")
	w.publish("root", "u", at(route.GroupAt("loop", false)), "Upstream: eu", "Route-Authority-Key: "+key("loop"), "Condition-Route-Authority-Key: loop "+key("loop"))
	w.publish("home", "", at(route.GroupAt("eu", true)), "Upstream: mirror", "Route-Authority-Key: "+key("fork"))
	audited := other.SealedBy(repotest.Key("auditor").Verifier()).String()
	says := func(want route.Verdict, why string) {
		t.Helper()
		if got := testgen.Must(w.Statement(t.Context(), nil, about, issuer)); got.Verdict != want {
			t.Errorf("with %s it says %+v", why, got)
		}
	}
	says(route.None, "nothing")
	for line, want := range map[string]route.Verdict{
		"Condition-Route-Authority-Key: eu " + key("eu key"): route.Yes, "Condition-Route-Authority-Key: eu " + key("fork"): route.None,
		"Condition-Route-Authority-Key: u " + key("old u"): route.Yes, "Condition-Route-Authority-Key: loop " + key("loop"): route.None,
		"Condition-Name-Key: ops@lab.eu " + key("ops"): route.Yes, "Condition-Name-Key: ops@lab.eu " + key("phone"): route.None,
		"Condition-Current-Key: ops@lab.eu " + key("phone"): route.Yes, "Condition-Current-Key: none@lab.eu " + key("phone"): route.None,
		"Condition-State: yes " + audited: route.Yes, "Condition-State: no " + audited: route.None,
		"Expires: " + string(hppr.NewTAI(time.Now().Add(time.Hour))): route.Yes, "Expires: " + string(hppr.NewTAI(time.Now())): route.None,
	} {
		w.publish("root", "issuer", about, "State: yes", "Target-Name: ops@lab.eu", line)
		says(want, line)
	}
	for state, want := range map[string]route.Verdict{"no": route.No, "withdrawn": route.None} {
		w.publish("root", "issuer", about, "State: "+state, "Target-Name: ops@lab.eu")
		says(want, state)
	}
	for _, bad := range []hppr.Header{{Name: "Condition-Weather", Value: "fair"}, {Name: route.State, Value: "yes"}} {
		extra := append(hppr.Headers{}.With(route.State, "yes").With(route.TargetName, "ops@lab.eu"), bad)
		root := w.hosts["root"]
		if _, err := route.Publish(t.Context(), root.As("root"), route.Record{At: about, Extra: extra}); !errors.Is(err, fault.Usage) {
			t.Errorf("publishing %v gives %v", bad, err)
		}
		w.publish("root", "issuer", about, "State: yes", "Target-Name: ops@lab.eu")
		testgen.Check(t, root.Owner.Store(t.Context(), testgen.Must(root.As("issuer").Seal(about, extra, nil))))
		says(route.None, bad.Name)
	}
}

func TestConditionsAreLimitedInDepthAndNumber(t *testing.T) {
	if testing.Short() {
		t.Skip("it verifies hundreds of records, on one goroutine")
	}
	testgen.CapMemory(t, 32)
	w, issuer := newWorld(t), repotest.Key("issuer").Verifier()
	about := func(n int) hppr.Coordinate { return at(route.StatementAt(key("subject"), "", fmt.Sprint("r", n))) }
	needs := func(n int) string { return "Condition-State: yes " + about(n).SealedBy(issuer).String() }
	w.publish("root", "issuer", about(0), "State: yes")
	for n, conditions := 0, []string(nil); n < 9; n++ {
		name := fmt.Sprint("n", n, "@lab.eu")
		w.publish("lab", "lab key", at(route.NameAt(name)), append(conditions, "State: active", "Name-Key: "+key("ops"), "Current-Key: "+key("ops"))...)
		conditions = []string{"Condition-Name-Key: " + name + " " + key("ops")}
		w.publish("root", "issuer", about(1), "State: yes", conditions[0])
		if got, err := w.Statement(t.Context(), nil, about(1), issuer); (got.Verdict == route.Yes) != (n < 8) {
			t.Errorf("%d deep it says %+v, %v", n+1, got, err)
		}
	}
	w.publish("root", "issuer", about(10), append(slices.Repeat([]string{needs(0)}, 300), "State: yes")...)
	if got, err := w.Statement(t.Context(), nil, about(10), issuer); !strings.Contains(fmt.Sprint(got, err), "limit of 256") {
		t.Errorf("with 300 it says %+v, %v", got, err)
	}
}
