//go:build unix

package e2e

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func TestCommandsUseTheRunningNode(t *testing.T) {
	t.Parallel()
	home := filepath.Join(t.TempDir(), strings.Repeat("too long for a socket ", 6))
	src, out := sample(t), filepath.Join(t.TempDir(), "out")
	running := testproc.Start(t, home, "run")
	id := running.Ready().ID
	testproc.Start(t, home, "run").Expect(1, "already runs")
	shared := testproc.Run(t, home, "share", src)
	testproc.Run(t, t.TempDir(), "get", shared.Ticket, "-o", out)
	testgen.SameFiles(t, out, src)
	testproc.Start(t, home, "ls", shared.Link+"/nothing").Expect(3, `no "/nothing"`)

	running.Kill()
	if again := testproc.Start(t, home, "run").Ready(); again.ID != id || shared.ID != id {
		t.Errorf("the ids are %s, %s and %s", id, shared.ID, again.ID)
	}
	testgen.Check(t, filepath.Walk(home, func(path string, info fs.FileInfo, err error) error {
		if errors.Is(err, fs.ErrNotExist) && path != home { // the store has just removed it
			return nil
		} else if err == nil && info.IsDir() && info.Mode().Perm() != 0o700 || filepath.Base(path) == "identity" && info.Mode().Perm() != 0o600 {
			t.Errorf("%s has mode %s", path, info.Mode())
		}
		return err
	}))
}

func TestCommandsRunSideBySideInOneHome(t *testing.T) {
	t.Parallel()
	home, src := t.TempDir(), filepath.Join(sample(t), "large")
	var adds []*testproc.Process
	for range 6 {
		adds = append(adds, testproc.Start(t, home, "add", src))
	}
	link := adds[0].Finish().Link
	for _, add := range adds[1:] {
		if got := add.Finish().Link; got != link {
			t.Errorf("got %s and %s", got, link)
		}
	}
	script := `set -o pipefail; "$0" --home "$1" cat "$2" | "$0" --home "$1" --json add -`
	for range 4 { // either side may be the one that runs the node
		if got := testproc.Exec(t, "bash", "-c", script, testproc.Path(t), home, link).Finish().Link; got != link {
			t.Errorf("got %s; want %s", got, link)
		}
	}
}

func TestWhatWasAddedSurvivesAKill(t *testing.T) {
	t.Parallel()
	home, src, out := t.TempDir(), sample(t), filepath.Join(t.TempDir(), "out")
	running := testproc.Start(t, home, "run")
	running.Ready()
	link := testproc.Run(t, home, "add", src).Link
	running.Kill()
	if got := testproc.Run(t, home, "get", link, "-o", out); got.FetchedBytes != 0 || got.Transports == nil {
		t.Errorf("got %+v", got)
	}
	testgen.SameFiles(t, out, src)
}
