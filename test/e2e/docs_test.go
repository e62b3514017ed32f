//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

var (
	codeBlock  = regexp.MustCompile("(?s)```(sh|toml)\n(.*?)```")
	keepsGoing = regexp.MustCompile(`^peer (share|run|join)\b|^tail -f`)
	staysHome  = regexp.MustCompile(`(?m)^peer (start|publish|pin|config|keys|feed|repo|name|forum)\b`)
)

func read(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	testgen.Check(t, err)
	return string(text)
}

// placeholders starts a node that has the photos in every form, and fills in the words in capitals from it.
func placeholders(t *testing.T, photos testgen.Files) *strings.Replacer {
	home, album := t.TempDir(), photos.Write(t, filepath.Join(t.TempDir(), "album"))
	shared := testproc.Start(t, home, "share", album, "--listen", "hypercore=tcp://:0", "--listen", "hppr=tcp://:0").Ready()
	testproc.Run(t, home, "repo", "put", "//team/docs//", album)
	verifier := testproc.Run(t, home, "repo", "init").Verifier
	testproc.Run(t, home, "repo", "group", "create", "team", "--requests")
	testproc.Run(t, home, "repo", "grant", "anyone", "rwl", "//team/docs//")
	feed, drive := testproc.Append(t, home, "logs", "a line"), testproc.Run(t, home, "share", album, "--as", "drive")
	_, names := serveNames(t, t.TempDir(), "--effort", "1")
	return strings.NewReplacer("DIRECTORY", names.URL, "ANCHOR", names.AnchorKey.String(), "TICKET", shared.Ticket, "LINK", shared.Link, " ID", " "+shared.ID, "ADDR", shared.Addrs[0], "URL", shared.Relay,
		"FEED", feed.Ticket, "KEY", feed.Key, "DRIVE", drive.Ticket, "tcp://HOST:PORT", shared.Listeners["hypercore"][0], ":3282", ":0",
		"push LINK", "push "+shared.Link+" --home "+home, "SERVER", shared.HTTP, "writers NPUB", "writers "+shared.Npub,
		"VERIFIER", verifier, "tcp+HOST:4777", shared.Listeners["hppr"][0], ":4777", ":0")
}

// Each block runs in a new folder. Each line has a new home, unless the block has commands that build on each other.
func TestCommandsInTheDocs(t *testing.T) {
	root, err := filepath.Abs("../..")
	testgen.Check(t, err)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	testgen.Check(t, err)
	ci, photos := read(t, filepath.Join(root, ".ci", "run")), testgen.Files{"notes.txt": "some notes", "2026/a.jpg": "a picture"}
	fill := placeholders(t, photos)

	var blocks []string
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, block := range codeBlock.FindAllStringSubmatch(read(t, page), -1) {
			if block[1] == "toml" {
				block[2] = "peer sim run " + filepath.Join(testgen.Files{"mine.toml": block[2]}.Write(t, t.TempDir()), "mine.toml")
			}
			blocks = append(blocks, strings.TrimSpace(block[2]))
		}
	}
	if len(blocks) < 10 {
		t.Fatalf("found only %d blocks", len(blocks))
	}
	for _, block := range blocks {
		folder, home, running := t.TempDir(), t.TempDir(), false
		t.Cleanup(func() { testproc.Run(t, home, "stop") })
		photos.Write(t, filepath.Join(folder, "photos"))
		if strings.Contains(block, "git -C project") {
			u := newGitUser(t)
			testgen.Check(t, os.Rename(u.project(), filepath.Join(folder, "project")))
		}
		for line := range strings.SplitSeq(block, "\n") {
			line, _, _ = strings.Cut(line, "  #")
			if regexp.MustCompile(`(?m)^\t?step ` + regexp.QuoteMeta(line) + `( -short)?$`).MatchString(ci) {
				continue // these run the tests themselves, or need what only CI installs
			}
			t.Log(line)
			dir, command := folder, fill.Replace(line)
			switch { // what takes minutes is run small
			case strings.HasPrefix(line, "go test ./bench"):
				dir, command = root, line+" -short -benchtime 1x"
			case strings.HasPrefix(line, "go test ./test/stress"): // whose tests run small by themselves
				dir, command = root, line+" -list ."
			case strings.HasPrefix(line, "peer sim sweep"):
				command += " --nodes 12 --seeds 1"
			case strings.HasPrefix(line, "peer sim run") && !strings.Contains(line, ".toml"):
				command += " --nodes 12"
			case strings.HasPrefix(line, "go build "):
				dir, command = root, fmt.Sprintf("go build -o %q %s", dir, line[len("go build "):])
			case strings.HasPrefix(line, "go "):
				dir = root
			}
			if staysHome.MatchString(block) {
				runLine(t, dir, home, command, running)
			} else {
				runLine(t, dir, t.TempDir(), command, false)
			}
			running = running || strings.HasPrefix(line, "peer start")
		}
		testproc.Run(t, home, "stop")
	}
}

// runLine runs a command, or a pipe of two. One that keeps going is stopped once it works, unless it hands over to a running node.
func runLine(t *testing.T, dir, home, line string, running bool) {
	var p *testproc.Process
	for command := range strings.SplitSeq(line, " | ") {
		source := p
		p = testproc.Exec(t, "sh", "-c", `cd "$0" && export PATH="$1:$PATH" PEER_HOME="$2" && exec `+command, dir, filepath.Dir(testproc.Path(t)), home)
		if source != nil {
			go source.Stdout.WriteTo(p.Stdin) //nolint:errcheck // it ends with the processes
		}
	}
	switch {
	case keepsGoing.MatchString(line) && !running:
		p.AwaitStderr("Serving")
		p.Stop()
	case strings.Contains(line, "--follow"):
		_, err := p.Stdout.ReadByte()
		testgen.Check(t, err)
		p.Stop()
	}
	p.Expect(0, "")
}
