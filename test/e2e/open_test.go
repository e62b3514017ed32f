//go:build unix

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestOpenKeepsTheTokenFromTheBrowsersCommandLine(t *testing.T) {
	home, dir := t.TempDir(), testgen.Files{"browser": "#!/bin/sh\necho \"$@\" >\"$0.got\""}.Write(t, t.TempDir())
	running := testproc.Start(t, home, "open")
	url := testproc.Next[struct {
		URL string `json:"url"`
	}](running).URL
	origin, token, _ := strings.Cut(url, "#token=")

	second := testproc.Exec(t, "env", "BROWSER="+filepath.Join(dir, "browser"), testproc.Path(t), "--home", home, "open")
	if line, _ := second.Stdout.ReadString('\n'); line != url+"\n" || len(token) < 26 {
		t.Errorf("it printed %q, and then %q", url, line)
	}
	second.Expect(0, "")
	testgen.Eventually(t, "the browser", func() error {
		if got, _ := os.ReadFile(filepath.Join(dir, "browser.got")); !strings.HasPrefix(string(got), origin+"#token=") || strings.Contains(string(got), token) {
			return fmt.Errorf("it got %q", got)
		}
		return nil
	})
	running.Stop()
	if strings.Contains(read(t, filepath.Join(home, "logs", "peer.log")), token) {
		t.Error("the log has the token")
	}
}
