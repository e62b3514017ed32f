//go:build linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// asSaved returns text as editors and shells save it.
func asSaved(text string) map[string]string {
	wide := func(high int) string {
		var b []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))) {
			b = append(b, byte(unit>>(8-8*high)), byte(unit>>(8*high)))
		}
		return string(b)
	}
	return map[string]string{
		"a BOM": "\ufeff" + text, "CRLF": strings.ReplaceAll(text, "\n", "\r\n"), "UTF-16BE": wide(0), "UTF-16LE": wide(1),
		"stray spaces": "\n  " + strings.ReplaceAll(text, "\n", " \t\n  "),
	}
}

func TestEveryKindOfFileIsReadHoweverItWasSaved(t *testing.T) {
	t.Parallel()
	first, dir := t.TempDir(), t.TempDir()
	testproc.Run(t, first, "feed", "create", "log")
	testproc.Run(t, first, "repo", "key", "new", filepath.Join(dir, "hppr.key"))
	testproc.Exec(t, testproc.Path(t), "--home", first, "keys", "export", filepath.Join(dir, "keys.json")).Expect(0, "")
	for _, c := range []struct{ file, clean, script string }{
		{"home/config.toml", "quota = \"10 GiB\"\nupload_limit = \"1.5g\"\n", `peer config get quota; peer config get upload_limit`},
		{"home/identity", read(t, filepath.Join(first, "identity")), `peer id`},
		{"keys.json", read(t, filepath.Join(dir, "keys.json")), `peer keys import keys.json; peer feed list`},
		{"hppr.key", read(t, filepath.Join(dir, "hppr.key")), `peer repo key show --identity-file hppr.key`},
		{"photos/.peerignore", "*.tmp\n.peerignore\n", `touch photos/a.tmp photos/b; peer add --hash-only photos`},
		{"mine.toml", "[[group]]\nname = \"all\"\ncount = 3\n", `peer sim show mine.toml --seed 2`},
		{"link", "2cf24dba5fb0a30e26e83b2ac5b9e29e\n1b161e5c1fa7425e73043362938b9824\n", `printf hello | peer add - --plain; peer cat - <link`},
	} {
		result := func(content string) string {
			dir := testgen.Files{c.file: content}.Write(t, t.TempDir())
			testproc.Exec(t, "sh", "-ec", `cd "$0"; PATH=$1:$PATH; export PEER_HOME=home; exec >out; `+c.script, dir, filepath.Dir(testproc.Path(t))).Expect(0, "")
			return read(t, filepath.Join(dir, "out"))
		}
		want := result(c.clean)
		for how, content := range asSaved(c.clean) {
			if got := result(content); got != want || want == "" {
				t.Errorf("%s with %s gives %q; want %q", c.file, how, got, want)
			}
		}
	}
}

func TestPathsAsPeopleHaveThem(t *testing.T) {
	t.Parallel()
	files := testgen.Files{"my notes.txt": "text"}
	for _, odd := range []string{"with  spaces ", "latin-1 \xe9t\xe9"} {
		dir := filepath.Join(t.TempDir(), odd)
		src, home, out := files.Write(t, filepath.Join(dir, odd)), filepath.Join(dir, "home")+"/", filepath.Join(dir, "copy "+odd)
		testproc.Start(t, home, "run").Ready()
		for _, as := range []string{"hashtree", "drive"} {
			ticket := testproc.Run(t, home, "share", src+"/", "--as", as).Ticket
			testproc.Run(t, filepath.Join(dir, "other"), "get", "<"+strings.ToUpper(ticket)+">", "-o", out+"/")
			files.Expect(t, out)
			testgen.Check(t, os.RemoveAll(out))
		}
	}
	inside := testgen.Files{"\xe9t\xe9": ""}.Write(t, t.TempDir())
	testproc.Start(t, t.TempDir(), "add", inside).Expect(4, `\xe9t\xe9" is not UTF-8`)
}
