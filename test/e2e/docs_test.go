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
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
	keepsGoing = regexp.MustCompile(`^peer (share|run)\b`)
)

func read(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	testgen.Check(t, err)
	return string(text)
}

// Each line runs in a new home and a new folder, with the words in capitals filled in from a real share.
func TestCommandsInTheDocs(t *testing.T) {
	root, err := filepath.Abs("../..")
	testgen.Check(t, err)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	testgen.Check(t, err)
	ci, photos := read(t, filepath.Join(root, ".ci", "run")), testgen.Files{"notes.txt": "some notes", "2026/a.jpg": "a picture"}
	shared := testproc.Start(t, t.TempDir(), "share", photos.Write(t, filepath.Join(t.TempDir(), "album"))).Ready()
	fill := strings.NewReplacer("TICKET", shared.Ticket, "LINK", shared.Link, "ADDR", shared.Addrs[0], "URL", shared.Relay)

	var lines []string
	for _, page := range append(pages, filepath.Join(root, "README.md")) {
		for _, block := range shellBlock.FindAllStringSubmatch(read(t, page), -1) {
			lines = append(lines, strings.Split(strings.TrimSpace(block[1]), "\n")...)
		}
	}
	if len(lines) < 20 {
		t.Fatalf("found only %d commands", len(lines))
	}
	for _, line := range lines {
		if strings.Contains(ci, "\nstep "+line+"\n") {
			continue // these run the tests themselves
		}
		t.Run(line[:min(len(line), 40)], func(t *testing.T) {
			dir, command := t.TempDir(), fill.Replace(line)
			photos.Write(t, filepath.Join(dir, "photos"))
			switch {
			case strings.HasPrefix(line, "go test ./bench"):
				dir, command = root, line+" -short -benchtime 1x"
			case strings.HasPrefix(line, "go build "):
				dir, command = root, fmt.Sprintf("go build -o %q %s", dir, line[len("go build "):])
			case strings.HasPrefix(line, "go "):
				dir = root
			}
			p := testproc.Exec(t, "sh", "-c", `cd "$0" && export PATH="$1:$PATH" PEER_HOME="$2" && exec `+command, dir, filepath.Dir(testproc.Path(t)), t.TempDir())
			if !keepsGoing.MatchString(line) {
				p.Expect(0, "")
				return
			}
			p.AwaitStderr("Serving")
			p.Stop()
		})
	}
}
