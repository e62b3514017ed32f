//go:build unix

package contract

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// matches returns a line for each match of a pattern, with its groups filled into a template.
func matches(text, pattern, template string) (lines []string) {
	re := regexp.MustCompile(pattern)
	for _, match := range re.FindAllStringSubmatchIndex(text, -1) {
		lines = append(lines, strings.Join(strings.Fields(string(re.ExpandString(nil, template, text, match))), " "))
	}
	return lines
}

// The manual has every command and flag that --help shows.
func TestCommandsFlagsAndSettings(t *testing.T) {
	t.Parallel()
	var lines []string
	manual := strings.NewReplacer(`\&`, "", `\-`, "-").Replace(output(t, testproc.Path(t), "man"))
	for section := range strings.SplitSeq(manual, "\n.SS\n") {
		command := cmp.Or(strings.TrimSpace(regexp.MustCompile(`^peer( [a-z][a-z-]*)+`).FindString(section)), "peer")
		lines = append(lines, command)
		lines = append(lines, matches(section, `(?m)^\.B\n(-\w), (--\S+)`, command+" $1 is $2")...)
		lines = append(lines, matches(section, `(?m)^\.B\n(?:-\w, )?(--\S+)$`, command+" $1")...)
		lines = append(lines, matches(section, `(?m)^\.B\n(?:-\w, )?(--\S+) `, command+" $1 VALUE")...)
	}
	settings := output(t, testproc.Path(t), "--home", t.TempDir(), "config", "--json")
	hold(t, "commands.txt", append(lines, matches(settings, `"key":"(\w+)"`, "setting $1")...))
}

// Most of what --json prints is the library's types, whose fields are listed with those. This has the program's own.
func TestJSONFields(t *testing.T) {
	var lines []string
	for _, pattern := range []string{"*.go", "internal/*/*.go"} {
		for _, path := range testgen.Must(filepath.Glob(filepath.Join("../../cmd/peer", pattern))) {
			lines = append(lines, matches(string(testgen.Must(os.ReadFile(path))), "(?m)^\t+\\w+ +(\\S+) +`json:\"(\\w+)", "$2 $1")...)
		}
	}
	hold(t, "fields.txt", lines)
}

func TestRoutes(t *testing.T) {
	t.Parallel()
	home, src := t.TempDir(), testgen.Files{"a.txt": "text"}.Write(t, t.TempDir())
	node := testproc.Start(t, home, "run", "--listen", "hppr=http://:0").Ready()
	run := func(args ...string) testproc.Result { return testproc.Run(t, home, args...) }
	tree, block := run("share", src), run("add", "--plain", filepath.Join(src, "a.txt"))
	run("publish", "site", tree.Link)
	run("repo", "put", "//g/a//a.txt", filepath.Join(src, "a.txt"))
	run("repo", "init")
	run("repo", "grant", "anyone", "rl", "//g/a//")
	directory := testproc.Next[struct{ URL string }](testproc.Start(t, home, "name", "serve", "--effort", "1", "--interval", "20ms")).URL
	run("name", "set", "short", tree.Link)
	fill := strings.NewReplacer("HTTP", node.HTTP, "RELAY", "http"+strings.TrimPrefix(node.Relay, "ws"), "REPO", node.Listeners["hppr"][0], "DIRECTORY", directory,
		"NHASH", tree.Link, "TICKET", tree.Ticket, "CID", tree.CID, "NPUB", node.Npub, "SHA", block.CID, "PUBKEY", strings.Repeat("1", 64),
		"DRIVE", strings.TrimPrefix(run("share", src, "--as", "drive").Link, "dat://"))

	var lines []string
	ask := func(route, body string) string {
		method, url, _ := strings.Cut(route, " ")
		response, err := http.DefaultClient.Do(testgen.Must(http.NewRequestWithContext(t.Context(), method, fill.Replace(url), strings.NewReader(body))))
		testgen.Check(t, err)
		defer response.Body.Close()
		if body == "" {
			lines = append(lines, fmt.Sprint(route, " gives ", response.StatusCode))
		}
		return string(testgen.Must(io.ReadAll(response.Body)))
	}
	for _, site := range []string{"htree/NHASH", "htree/CID", "htree/TICKET", "htree/NPUB/site", "htree/name:short", "name/short", "dat/DRIVE", "hppr/g/a/"} {
		if got := ask("GET HTTP/"+site+"/a.txt", ""); got != "text" {
			t.Errorf("%s gives %q", site, got)
		}
	}
	for _, route := range []string{"GET HTTP/SHA", "HEAD HTTP/SHA", "POST HTTP/SHA", "DELETE HTTP/SHA", "PUT HTTP/upload", "HEAD HTTP/upload", "GET HTTP/list/PUBKEY", "GET RELAY/receive/", "POST REPO/hppr"} {
		ask(route, "")
	}
	lines = append(lines, matches(ask("GET HTTP/health", ""), `"(\w+)":`, "health has $1")...)
	lines = append(lines, matches(ask("GET HTTP/metrics", ""), `# TYPE (peer_\w+) (\w+)`, "metric $1 is a $2")...)
	for _, method := range []string{"get_pow_seed", "get_anchor", "get_headers", "get_chunk", "get_item", "insert_update", "peer_get_history", "no_such_method"} {
		const unknown = "-32601"
		if !strings.Contains(ask("POST DIRECTORY", `{"jsonrpc":"2.0","id":1,"params":[],"method":"`+method+`"}`), unknown) {
			lines = append(lines, "a directory has the method "+method)
		}
	}
	hold(t, "routes.txt", lines)
}
