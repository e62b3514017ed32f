//go:build unix

package contract

import (
	"archive/zip"
	"encoding/json"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var writeHome = flag.String("write-home", "", "write a home with this program to a new `file`, such as testdata/home-2.zip")

// What each stored home has. The large ones lie outside the index.
var (
	large     = string(testgen.Bytes("large", 70<<10))
	album     = testgen.Files{"notes.txt": "some notes", "2026/large.bin": large}
	firstPlan = "the first version"
)

// links are those that the program printed when it wrote a home.
type links struct{ ID, Npub, Tree, Drive, Feed, First, Verifier string }

func peerIn(t *testing.T, home string) func(args ...string) string {
	return func(args ...string) string {
		t.Helper()
		return output(t, testproc.Path(t), append([]string{"--home", home}, args...)...)
	}
}

func makeHome(t *testing.T, path string) {
	dir := filepath.Join(os.TempDir(), "peer-sample") // a drive remembers its folder
	testgen.Check(t, os.Mkdir(dir, 0o700))
	defer os.RemoveAll(dir)
	home, src := filepath.Join(dir, "home"), album.Write(t, filepath.Join(dir, "album"))
	run := func(args ...string) testproc.Result { return testproc.Run(t, home, args...) }
	text := func(content string) string {
		return filepath.Join(testgen.Files{"f": content}.Write(t, t.TempDir()), "f")
	}
	for _, setting := range [][]string{{"quota", "3GB"}, {"directory_serve", "origin"}, {"directory_effort", "1"}, {"directory_interval", "50ms"}} {
		run(append([]string{"config", "set"}, setting...)...)
	}
	node := testproc.Start(t, home, "run")
	me := node.Ready()
	l := links{ID: me.ID, Npub: me.Npub, Tree: run("add", src).Link, Drive: run("share", src, "--as", "drive").Link, Verifier: run("repo", "init").Verifier}
	run("publish", "site", l.Tree, "--visibility", "private")
	run("feed", "append", "log", text("one\n"))
	l.Feed = run("feed", "append", "log", text(large)).Link
	l.First = run("repo", "put", "//team/docs//plan", text(firstPlan)).Hash
	run("repo", "put", "//team/docs//plan", text(large))
	run("repo", "grant", "anyone", "rl", "//team/docs//")
	run("name", "set", "album", "an earlier value")
	run("name", "set", "album", l.Tree)
	run("forum", "identity", "ada")
	run("forum", "post", run("forum", "post", run("forum", "create", "notes").ID, "a question").ID, "an answer")
	node.Stop()
	run("gc") // opening it again moves the log's rows to a table
	run("feed", "append", "log", text("three\n"))

	for _, passing := range []string{"run", "logs", "ports.json"} {
		testgen.Check(t, os.RemoveAll(filepath.Join(home, passing)))
	}
	testgen.Check(t, errors.Join(os.RemoveAll(src), os.WriteFile(filepath.Join(dir, "links.json"), testgen.Must(json.Marshal(l)), 0o600)))
	f := testgen.Must(os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644))
	archive := zip.NewWriter(f)
	testgen.Check(t, errors.Join(archive.AddFS(os.DirFS(dir)), archive.Close(), f.Close()))
}

// There is a home for each format of the store that was released. Their keys are for tests alone.
func TestStoredHomesOpenWhole(t *testing.T) {
	t.Parallel()
	if *writeHome != "" {
		makeHome(t, *writeHome)
	}
	homes := testgen.Must(filepath.Glob("testdata/home-*.zip"))
	if len(homes) == 0 {
		t.Fatal("there is no home")
	}
	for _, path := range homes {
		t.Run(filepath.Base(path), func(t *testing.T) { checkHome(t, path) })
	}
}

func checkHome(t *testing.T, path string) {
	dir, archive := t.TempDir(), testgen.Must(zip.OpenReader(path))
	testgen.Check(t, errors.Join(os.CopyFS(dir, archive), archive.Close()))
	var l links
	testgen.Check(t, json.Unmarshal(testgen.Must(os.ReadFile(filepath.Join(dir, "links.json"))), &l))
	home := filepath.Join(dir, "home")
	peer := peerIn(t, home)
	says := func(want string, args ...string) {
		t.Helper()
		if got := peer(args...); !strings.Contains(got, want) {
			t.Errorf("peer %s gives %.200q; want %.200q", args, got, want)
		}
	}
	if me := testproc.Start(t, home, "run").Ready(); me.ID != l.ID || me.Npub != l.Npub {
		t.Errorf("it is now %s and %s", me.ID, me.Npub)
	}
	peer("gc")
	says(" 0 corrupt, 0 missing", "verify")
	says("3GB", "config", "get", "quota")
	for _, link := range []string{l.Tree, l.Drive, "htree://self/site", "name:album"} {
		out := filepath.Join(t.TempDir(), "copy")
		peer("get", link, "-o", out, "--timeout", "20s")
		album.Expect(t, out)
	}
	says(l.Drive, "swarms", "--json")
	says("one\n"+large+"three\n", "feed", "read", l.Feed)
	says(large, "repo", "get", "//team/docs//plan", "--verifier", l.Verifier)
	says(firstPlan, "repo", "get", l.First)
	says("//team/docs//", "repo", "show", "anyone")
	says("an earlier value", "name", "history", "album")
	says(`"text":"an answer"`, "forum", "read", "notes", "--json", "--offline")

	// Each key still signs.
	says(`"length":4`, "feed", "append", "log", filepath.Join(dir, "links.json"), "--json")
	says(`"nonce":3`, "name", "set", "album", "a later value", "--json")
	says(`"author_name":"ada"`, "forum", "post", "notes", "more", "--json", "--offline")
}
