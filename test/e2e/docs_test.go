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
	keepsGoing = regexp.MustCompile(`^peer (share|run)\b`)
)

func read(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	testgen.Check(t, err)
	return string(text)
}

// Each line runs in a new home, and each block in a new folder, with the words in capitals filled in from a real share.
func TestCommandsInTheDocs(t *testing.T) {
	root, err := filepath.Abs("../..")
	testgen.Check(t, err)
	pages, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	testgen.Check(t, err)
	ci, photos := read(t, filepath.Join(root, ".ci", "run")), testgen.Files{"notes.txt": "some notes", "2026/a.jpg": "a picture"}
	shared := testproc.Start(t, t.TempDir(), "share", photos.Write(t, filepath.Join(t.TempDir(), "album"))).Ready()
	fill := strings.NewReplacer("TICKET", shared.Ticket, "LINK", shared.Link, "ADDR", shared.Addrs[0], "URL", shared.Relay)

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
		folder := t.TempDir()
		photos.Write(t, filepath.Join(folder, "photos"))
		for line := range strings.SplitSeq(block, "\n") {
			line, _, _ = strings.Cut(line, "  #")
			if strings.Contains(ci, "\nstep "+line+"\n") {
				continue // these run the tests themselves
			}
			t.Log(line)
			dir, command := folder, fill.Replace(line)
			switch { // what takes minutes is run small
			case strings.HasPrefix(line, "go test ./bench"):
				dir, command = root, line+" -short -benchtime 1x"
			case strings.HasPrefix(line, "peer sim sweep"):
				command += " --nodes 12 --seeds 1"
			case strings.HasPrefix(line, "peer sim run") && !strings.Contains(line, ".toml"):
				command += " --nodes 12"
			case strings.HasPrefix(line, "go build "):
				dir, command = root, fmt.Sprintf("go build -o %q %s", dir, line[len("go build "):])
			case strings.HasPrefix(line, "go "):
				dir = root
			}
			p := testproc.Exec(t, "sh", "-c", `cd "$0" && export PATH="$1:$PATH" PEER_HOME="$2" && exec `+command, dir, filepath.Dir(testproc.Path(t)), t.TempDir())
			if keepsGoing.MatchString(line) {
				p.AwaitStderr("Serving")
				p.Stop()
			}
			p.Expect(0, "")
		}
	}
}
