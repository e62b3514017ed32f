package exporter

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
)

// drawFiles returns a few entries whose paths and kinds often clash with those of another draw.
func drawFiles(t *rapid.T, label string, contents ...string) files {
	all := files{}
	for _, name := range []string{"a", "b.txt", "c"} {
		for _, path := range rapid.SampledFrom([][]string{nil, {name}, {name + "/"}, {name + "/x"}, {name + "/x", name + "/y/z"}}).Draw(t, label) {
			if all[path] = ""; !strings.HasSuffix(path, "/") {
				all[path] = rapid.SampledFrom(contents).Draw(t, path)
			}
		}
	}
	return all
}

func update(t *testing.T, s *source, before, after files, dir string) (conflicts int, err error) {
	var was *Entry
	if before != nil {
		was = new(s.tree("", before))
	}
	err = Mirror(t.Context(), was, s.tree("", after), dir, nil, func(string, string) { conflicts++ })
	return conflicts, err
}

func contentsIn(t *testing.T, dir string) map[string]bool {
	found := map[string]bool{}
	testgen.Check(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			content, _ := fs.ReadFile(os.DirFS(dir), path)
			found[string(content)] = true
		}
		return err
	}))
	return found
}

func TestAMirrorLosesNothingOfTheUsers(t *testing.T) {
	testgen.Property(t, func(r *rapid.T) {
		theirs := []string{"", "old text", "new text", "#!run", "-> c"}
		before, after, dir := drawFiles(r, "before", theirs...), drawFiles(r, "after", theirs...), t.TempDir()
		_, err := update(t, new(source), nil, before, dir)
		testgen.Check(r, err)
		var edits []string
		if rapid.Bool().Draw(r, "edit") {
			for path := range drawFiles(r, "edits", "") {
				if parent := filepath.Dir(filepath.Join(dir, path)); strings.HasSuffix(path, "/") || os.MkdirAll(parent, 0o700) != nil {
					continue
				}
				edit := fmt.Sprintf("%-8.8s", path) // as long as what it may replace
				if _ = os.Remove(filepath.Join(dir, path)); os.WriteFile(filepath.Join(dir, path), []byte(edit), 0o600) == nil {
					edits = append(edits, edit)
				}
			}
		}
		had := contentsIn(t, dir)
		conflicts, err := update(t, new(source), before, after, dir)
		testgen.Check(r, err)
		for _, edit := range edits {
			if had[edit] && !contentsIn(t, dir)[edit] {
				r.Fatalf("the edit of %s is lost", edit)
			}
		}
		if len(edits) == 0 && conflicts > 0 {
			r.Fatalf("%d conflicts with no edit", conflicts)
		}
	})
}

func TestAnUpdateThatIsCutShortIsFinishedByTheNext(t *testing.T) {
	testgen.Property(t, func(r *rapid.T) {
		theirs := []string{"", "old text", "new text", "#!run", "-> c"}
		before, after, dir := drawFiles(r, "before", theirs...), drawFiles(r, "after", theirs...), t.TempDir()
		_, err := update(t, new(source), nil, before, dir)
		testgen.Check(r, err)
		if _, err := update(t, &source{limit: rapid.Int64Range(1, 8).Draw(r, "limit")}, before, after, dir); err != nil && !errors.Is(err, errCut) {
			r.Fatal(err)
		}
		if conflicts, err := update(t, new(source), before, after, dir); err != nil || conflicts > 0 {
			r.Fatalf("got %d conflicts, %v", conflicts, err)
		}
		after.Expect(t, dir)
	})
}

func TestAnEditDuringAnUpdateIsKept(t *testing.T) {
	before, dir := files{"a": "one", "same": "untouched"}, t.TempDir()
	s := &source{before: func() { files{"a": "own", "new": "own too"}.Write(t, dir) }}
	conflicts, err := update(t, s, before, files{"a": "two", "new": "new", "same": "untouched"}, before.Write(t, dir))
	if got := contentsIn(t, dir); err != nil || conflicts != 2 || len(got) != 5 || s.fetched.Load() != 2 {
		t.Errorf("got %d conflicts and %v, %v", conflicts, got, err)
	}
}

func TestAMirrorRemovesNothingThroughASymlink(t *testing.T) {
	own := files{"d": "-> own", "own/x": "same"}
	dir := own.Write(t, t.TempDir())
	_, err := update(t, new(source), files{"d/x": "same"}, files{"d/": ""}, dir)
	testgen.Check(t, err)
	own.Expect(t, dir)
}
