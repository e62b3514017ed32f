//go:build interop

package interop

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	"github.com/peer/peer/internal/wire/nostr"
)

// resolver is the reference's resolver, over nostr-tools.
type resolver struct {
	*testproc.Process
	t   *testing.T
	key nostr.SecretKey
}

type rootRequest struct {
	Do         string          `json:"do"`
	Name       string          `json:"name,omitempty"`
	Root       string          `json:"root,omitempty"`
	Visibility string          `json:"visibility,omitempty"`
	LinkSecret string          `json:"linkSecret,omitempty"`
	Filter     json.RawMessage `json:"filter,omitempty"`
	Event      json.RawMessage `json:"event,omitempty"`
	Forge      json.RawMessage `json:"forge,omitempty"`
	From       string          `json:"from,omitempty"`
	Payload    string          `json:"payload,omitempty"`
}

type rootReply struct {
	Accepted                    bool
	Link, Root, Reason, Payload string
	Names                       []string
}

func (r resolver) do(req rootRequest) rootReply {
	r.t.Helper()
	testgen.Check(r.t, json.NewEncoder(r.Stdin).Encode(req))
	return testproc.Next[rootReply](r.Process)
}

// startResolver starts it on a new relay of ours, and returns a home that has the same key.
func startResolver(t *testing.T) (_ resolver, relay, home string) {
	key := testgen.Must(nostr.NewSecretKey(rand.Reader))
	relay = testproc.Start(t, t.TempDir(), "run").Ready().Relay
	return resolver{testproc.Exec(t, "node", "js/roots.js", relay, key.Nsec()), t, key}, relay, testgen.Files{"identity": key.Nsec()}.Write(t, t.TempDir())
}

func addText(t *testing.T, home, text string, flags ...string) (cid string) {
	return testproc.Run(t, home, append([]string{"add", testgen.Files{"a": text}.Write(t, t.TempDir())}, flags...)...).CID
}

func TestTheResolverReadsOurRoots(t *testing.T) {
	js, relay, home := startResolver(t)
	root, plain := addText(t, home, "one"), addText(t, home, "one", "--plain")
	for name, c := range map[string]struct{ root, visibility, verb string }{
		"plain": {plain, "public", "resolve"}, "docs/été \"<&>\u2028\"": {root, "public", "resolve"}, "shared": {root, "link", "open"}, "secret": {root, "private", "open"},
	} {
		_, secret, _ := strings.Cut(testproc.Run(t, home, "publish", name, c.root, "--visibility", c.visibility, "--relay", relay).Link, "?k=")
		if got := js.do(rootRequest{Do: c.verb, Name: name, LinkSecret: secret}); got.Root != c.root {
			t.Errorf("%s gives %+v; want %s", name, got, c.root)
		}
	}
	js.do(rootRequest{Do: "follow", Name: "plain", Root: plain})
	testproc.Run(t, home, "publish", "plain", root, "--relay", relay)
	js.do(rootRequest{Do: "follow", Name: "plain", Root: root})
}

func TestWeReadTheResolversRoots(t *testing.T) {
	js, relay, home := startResolver(t)
	root, stranger := addText(t, home, "one"), t.TempDir()
	for name, c := range map[string]struct{ root, visibility, reader string }{
		"plain": {addText(t, home, "one", "--plain"), "public", stranger}, "docs/travel": {root, "public", stranger},
		"shared": {root, "link-visible", stranger}, "secret": {root, "private", home},
	} {
		published := js.do(rootRequest{Do: "publish", Name: name, Root: c.root, Visibility: c.visibility})
		got := testproc.Next[struct{ Root struct{ CID string } }](testproc.Start(t, c.reader, "resolve", published.Link, "--relay", relay))
		if !published.Accepted || got.Root.CID != c.root {
			t.Errorf("%+v gives %+v; want %s", published, got, c.root)
		}
		if name == "shared" && testproc.Run(t, home, "publish", name, addText(t, home, "two"), "--relay", relay).Link != published.Link {
			t.Error("our next version has another link")
		}
	}
	npub := js.key.Public().Npub()
	testproc.Start(t, stranger, "resolve", npub+"/secret", "--relay", relay).Expect(4, "private")
	js.do(rootRequest{Do: "send", Event: fmt.Appendf(nil, `{"kind":30078,"created_at":1,"tags":[["d","old"]],"content":%q}`, root[:64])})
	testproc.Run(t, stranger, "resolve", npub+"/old", "--relay", relay)
	if !js.do(rootRequest{Do: "delete", Name: "old"}).Accepted {
		t.Error("the deletion was refused")
	}
	testproc.Start(t, stranger, "resolve", npub+"/old", "--relay", relay).Expect(3, "deleted")
}

func TestNostrToolsAgainstOurRelay(t *testing.T) {
	js, _, _ := startResolver(t)
	root := func(kind int, name string, at int) json.RawMessage {
		return fmt.Appendf(nil, `{"kind":%d,"created_at":%d,"tags":[["d",%q],["l","hashtree"],["hash","%064d"]]}`, kind, at, name, at)
	}
	for _, event := range []json.RawMessage{root(30078, "a", 1), root(30078, "a", 3), root(30078, "a", 2), root(30064, "b", 2), root(30078, "c", 4), []byte(`{"kind":25050}`)} {
		if got := js.do(rootRequest{Do: "send", Event: event}); !got.Accepted {
			t.Errorf("%s gives %+v", event, got)
		}
	}
	for want, req := range map[string]rootRequest{
		"invalid:": {Do: "send", Event: root(30078, "a", 5), Forge: []byte(`{"created_at":6}`)}, "blocked:": {Do: "send", Event: []byte(`{"kind":1}`)},
	} {
		if got := js.do(req); !strings.HasPrefix(got.Reason, want) {
			t.Errorf("%s gives %+v", req.Event, got)
		}
	}
	for filter, want := range map[string][]string{
		`{"#l":["hashtree"]}`: {"c", "a", "b"}, `{"kinds":[30078],"limit":1}`: {"c"}, `{"since":3,"until":3}`: {"a"}, `{"#d":["b","x"]}`: {"b"}, `{"limit":0}`: {},
	} {
		if got := js.do(rootRequest{Do: "query", Filter: []byte(filter)}); !slices.Equal(got.Names, want) {
			t.Errorf("%s gives %q", filter, got.Names)
		}
	}

	ours := testgen.Must(nostr.NewSecretKey(rand.Reader))
	for _, text := range []string{"a", "été 🙂", strings.Repeat("x", 31), strings.Repeat("x", 32), strings.Repeat("x", 256), strings.Repeat("x", 1000), strings.Repeat("x", 65534)} {
		got := js.do(rootRequest{Do: "nip44", From: ours.Public().String(), Payload: testgen.Must(ours.Encrypt(js.key.Public(), []byte(text), rand.Reader))})
		if back, err := ours.Decrypt(js.key.Public(), got.Payload); string(back) != text+"!" {
			t.Errorf("%d bytes come back as %d, %v", len(text), len(back), err)
		}
	}
}
