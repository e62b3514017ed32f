//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestMain(m *testing.M) { testproc.Main(m) }

const chunk = 2 << 20

// sample makes a folder with every kind of entry. Folders with other names share no large block.
func sample(t *testing.T, name string) string {
	dir := testgen.Files{
		"a.txt": name, "B.txt": "b", "empty": "", "void/": "", "run": "#!/bin/sh", "link": "-> a.txt", "été/写真/🙂": "deep",
	}.Write(t, t.TempDir())
	testgen.WriteFile(t, filepath.Join(dir, name+".bin"), 2*chunk+12345)
	return dir
}

func TestSameRoots(t *testing.T) {
	same := func(path string, flags ...string) {
		t.Helper()
		want := testproc.Exec(t, "node", append([]string{"js/root.js", path}, flags...)...).Finish()
		got := testproc.Run(t, t.TempDir(), append([]string{"add", "--hash-only", path}, flags...)...)
		if got.Link != want.Link || got.Size != want.Size {
			t.Errorf("%s %v: got %+v; want %+v", filepath.Base(path), flags, got, want)
		}
	}
	file := func(size int64) string {
		return testgen.WriteFile(t, filepath.Join(t.TempDir(), fmt.Sprint(size)), size)
	}
	wide := testgen.Files{} // its listing takes more than one chunk
	for i := range 9000 {
		wide[fmt.Sprint(strings.Repeat("n", 200), i)] = fmt.Sprint(i)
	}
	for _, path := range []string{file(0), file(1), file(chunk), file(chunk + 1), sample(t, "sample"), wide.Write(t, t.TempDir())} {
		same(path)
		same(path, "--plain")
	}
	same(file(174 * chunk))
	same(file(174*chunk+1), "--flat")
}

// stock is the reference's WebRTC peer.
type stock struct {
	*testproc.Process
	t *testing.T
}

type reply struct {
	Link, Npub string
	Answered   bool
}

// Our node offers if its session sorts lower. The reference offers always, and gives way to an offer.
const (
	sortsFirst = "0"
	sortsLast  = "zzzzzzzzzzzzzzzzzzzzzzzzzzzzzz"
)

func startStock(t *testing.T, relay, session string) stock {
	return stock{testproc.Exec(t, "node", "js/peer.js", relay, session), t}
}

func (s stock) do(verb, link, path string) reply {
	s.t.Helper()
	testgen.Check(s.t, json.NewEncoder(s.Stdin).Encode(map[string]string{"do": verb, "link": link, "path": path}))
	return testproc.Next[reply](s.Process)
}

func (s stock) expectCopy(link, original string) {
	s.t.Helper()
	out := filepath.Join(s.t.TempDir(), "copy")
	s.do("get", link, out)
	testgen.SameFiles(s.t, out, original)
}

func expectCopy(t *testing.T, home, link, original, transport string, flags ...string) {
	t.Helper()
	out := filepath.Join(t.TempDir(), "copy")
	got := testproc.Run(t, home, append([]string{"get", link, "-o", out}, flags...)...)
	if testgen.SameFiles(t, out, original); fmt.Sprint(got.Peers, got.Transports) != "1 ["+transport+"]" {
		t.Errorf("got %+v", got)
	}
}

func TestEachFetchesFromTheOther(t *testing.T) {
	for name, session := range map[string]string{"it offers": sortsFirst, "we offer": sortsLast} {
		t.Run(name, func(t *testing.T) {
			home, ours, theirs := t.TempDir(), sample(t, "ours"), sample(t, "theirs")
			shared := testproc.Start(t, home, "share", ours).Ready()
			js := startStock(t, shared.Relay, session)
			if got := js.do("connect", "", ""); got.Answered != (session == sortsLast) || got.Npub != shared.Npub {
				t.Fatalf("got %+v", got)
			}
			js.expectCopy(shared.Link, ours)
			expectCopy(t, home, js.do("add", "", theirs).Link, theirs, "webrtc")
		})
	}
}

// The far node speaks only libp2p, so the stock peer cannot reach it.
func TestThroughOurForwarder(t *testing.T) {
	home, ours, theirs := t.TempDir(), sample(t, "ours"), sample(t, "theirs")
	far := testproc.Start(t, home, "share", ours, "--transport", "libp2p").Ready()
	middle := testproc.Start(t, t.TempDir(), "run", "--peer", far.Addrs[0]).Ready()
	js := startStock(t, middle.Relay, sortsFirst)
	js.do("connect", "", "")
	js.expectCopy(far.Link, ours)
	expectCopy(t, home, js.do("add", "", theirs).Link, theirs, "libp2p")
}

// The two stock peers are on different relays, and only our node is on both.
func TestBetweenTwoStockPeers(t *testing.T) {
	other := testproc.Start(t, t.TempDir(), "run").Ready()
	middle := testproc.Start(t, t.TempDir(), "run", "--relay", other.Relay).Ready()
	holder, asker, content := startStock(t, other.Relay, sortsLast), startStock(t, middle.Relay, sortsFirst), sample(t, "theirs")
	holder.do("connect", "", "")
	asker.do("connect", "", "")
	asker.expectCopy(holder.do("add", "", content).Link, content)
}
