package exporter

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
)

type files = testgen.Files

const pieceSize = 4

var errCut = errors.New("the source has gone")

// source makes trees whose pieces are four bytes, and counts those that are fetched.
type source struct {
	fetched atomic.Int64
	limit   int64  // if not 0, fetches past it fail
	before  func() // if set, runs before each fetch
}

type piece struct {
	*source
	offset  uint64
	content string
}

func (p piece) Span() (offset, size uint64)        { return p.offset, uint64(len(p.content)) }
func (p piece) Claim(content []byte) (bool, error) { return string(content) == p.content, nil }
func (piece) Placed(string, string)                {}

func (p piece) Fetch(context.Context) (*wire.Buffer, error) {
	if p.before != nil {
		p.before()
	}
	if n := p.fetched.Add(1); p.limit > 0 && n > p.limit {
		return nil, errCut
	}
	return wire.Copy([]byte(p.content)), nil
}

func (s *source) file(name, content string) Entry {
	if target, symlink := strings.CutPrefix(content, "-> "); symlink {
		return Entry{Name: name, Target: target, Stamp: content}
	}
	size := uint64(len(content))
	return Entry{Name: name, Size: size, Stamp: "file " + content, Executable: strings.HasPrefix(content, "#!"), Pieces: func(_ context.Context, from, to uint64, visit func(Piece) error) (err error) {
		for at := from / pieceSize * pieceSize; from < to && at < to && err == nil; at += pieceSize {
			err = visit(piece{s, at, content[at:min(at+pieceSize, size)]})
		}
		return err
	}}
}

func folder(name string, entries ...Entry) Entry {
	return Entry{Name: name, Children: func(_ context.Context, visit func(Entry) error) error {
		for _, e := range entries {
			if err := visit(e); err != nil {
				return err
			}
		}
		return nil
	}}
}

func (s *source) tree(name string, f files) Entry {
	var entries []Entry
	below := map[string]files{}
	for _, path := range slices.Sorted(maps.Keys(f)) {
		if first, rest, nested := strings.Cut(path, "/"); nested {
			if below[first] == nil {
				below[first] = files{}
			}
			below[first][rest] = f[path]
		} else if path != "" {
			entries = append(entries, s.file(path, f[path]))
		}
	}
	for _, first := range slices.Sorted(maps.Keys(below)) {
		entries = append(entries, s.tree(first, below[first]))
	}
	return folder(name, entries...)
}

func write(t *testing.T, tree Entry, target string, opts Options) error {
	opts.Verified = func(uint64) {}
	return Export(t.Context(), tree, target, opts)
}

func expectRefusal(t *testing.T, err error, words string) {
	t.Helper()
	if !errors.Is(err, fault.Refused) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v; want a refusal with %q", err, words)
	}
}

var sample = files{
	"a.txt": "some content", "empty": "", "run": "#!/bin/sh", "void/": "", "link": "-> ../../outside",
	"deep/er/写真.jpg": "more content here", "é": "composed", "e\u0301": "decomposed", "Maße": "1", "Masse": "2", `back\slash`: "3",
}

func TestTreesRoundTripAndASecondExportFetchesNothing(t *testing.T) {
	many := files{}
	for i := range 3 * maxSyncs {
		many[fmt.Sprint(i%7, "/", i)] = fmt.Sprint(i)
	}
	for _, want := range []files{sample, many, {}} {
		target, second := filepath.Join(t.TempDir(), "new", "out"), new(source)
		testgen.Check(t, write(t, new(source).tree("", want), target, Options{}))
		testgen.Check(t, write(t, second.tree("", want), target, Options{Guessed: true}))
		if want.Expect(t, target); second.fetched.Load() > 0 {
			t.Errorf("fetched %d pieces again", second.fetched.Load())
		}
	}
}

func TestHostileNamesWriteNothing(t *testing.T) {
	s, dir := new(source), t.TempDir()
	cases := map[string][]Entry{
		"duplicate name": {s.file("a", "-> "+dir), folder("a", s.file("x", "evil"))},
		"case collision": {s.file("ÉA", "-> .."), folder("éa", s.file("x", "evil"))},
		"over the limit": {s.file(strings.Repeat("n", 256), "")},
	}
	for _, name := range []string{"", ".", "..", "../x", "a/b", filepath.Join(dir, "x"), "a\x00b", "\xff"} {
		cases[fmt.Sprintf("unsafe name: %q", name)] = []Entry{folder("sub", s.file(name, "evil"))}
	}
	for want, entries := range cases {
		expectRefusal(t, write(t, folder("", entries...), filepath.Join(dir, "out"), Options{Force: true}), want)
		files{}.Expect(t, dir)
	}
}

func TestNothingIsReplacedWithoutForce(t *testing.T) {
	outside := files{"keep": "mine"}.Write(t, t.TempDir())
	for name, c := range map[string]struct{ old, next files }{
		"content":             {files{"x": "old content"}, files{"x": "new content"}},
		"size":                {files{"x": "content and more"}, files{"x": "content"}},
		"file to folder":      {files{"x": "old"}, files{"x/keep": "new"}},
		"folder to file":      {files{"x/": ""}, files{"x": "new"}},
		"symlink":             {files{"x": "-> a"}, files{"x": "-> b"}},
		"symlinked file":      {files{"x": "-> " + outside + "/keep"}, files{"x": "new"}},
		"symlinked parent":    {files{"x": "-> " + outside}, files{"x/keep": "new"}},
		"symlinked inside it": {files{"x": "-> own"}, files{"x/keep": "new"}},
	} {
		t.Run(name, func(t *testing.T) {
			c.next["added"] = "new"
			tree := new(source).tree("", c.next)
			c.old["own/keep"], c.next["own/keep"] = "mine", "mine"
			target := c.old.Write(t, t.TempDir())
			expectRefusal(t, write(t, tree, target, Options{}), "--force")
			c.old.Expect(t, target)
			testgen.Check(t, write(t, tree, target, Options{Force: true}))
			c.next.Expect(t, target)
			files{"keep": "mine"}.Expect(t, outside)
		})
	}
}

func TestForceReusesTheOldFileAndKeepsItPrivate(t *testing.T) {
	s, dir := new(source), files{"x": "aaaabbbbcccc"}.Write(t, t.TempDir())
	testgen.Check(t, write(t, s.file("", "aaaaBBBBcccc"), filepath.Join(dir, "x"), Options{Force: true}))
	files{"x": "aaaaBBBBcccc"}.Expect(t, dir)
	if info, _ := os.Stat(filepath.Join(dir, "x")); s.fetched.Load() != 1 || info.Mode().Perm() != 0o600 {
		t.Errorf("fetched %d pieces, and the mode is %s", s.fetched.Load(), info.Mode())
	}
}

func TestWhatForceStillRefuses(t *testing.T) {
	s, old := new(source), files{"x/keep": "mine"}
	dir := old.Write(t, t.TempDir())
	expectRefusal(t, write(t, s.file("", "new"), filepath.Join(dir, "x"), Options{Force: true}), "is a folder")
	huge := s.tree("", files{"a": "a"})
	huge.Size = 1 << 50
	expectRefusal(t, write(t, huge, filepath.Join(dir, "huge"), Options{Force: true}), "needs 1.0 PiB")
	old.Expect(t, dir)
}

func TestAGuessedTargetIsNotMergedIntoOrFollowed(t *testing.T) {
	old, tree := files{"x/keep": "mine", "y": "-> x"}, new(source).tree("", files{"new": "new"})
	dir := old.Write(t, t.TempDir())
	for _, name := range []string{"x", "y"} {
		expectRefusal(t, write(t, tree, filepath.Join(dir, name), Options{Guessed: true}), "already exists")
	}
	old.Expect(t, dir)
	testgen.Check(t, write(t, tree, filepath.Join(dir, "y"), Options{}))
	files{"x/keep": "mine", "x/new": "new", "y": "-> x"}.Expect(t, dir)
}

func TestAFileThatAppearsMeanwhileIsKept(t *testing.T) {
	dir := t.TempDir()
	s := &source{before: func() { files{"x": "mine"}.Write(t, dir) }}
	expectRefusal(t, write(t, s.file("", "new"), filepath.Join(dir, "x"), Options{}), "already exists")
	if got, _ := os.ReadFile(filepath.Join(dir, "x")); string(got) != "mine" {
		t.Errorf("got %q", got)
	}
}

func TestAnExportThatIsCutShortShowsNothingAndResumes(t *testing.T) {
	whole := new(source)
	testgen.Check(t, write(t, whole.tree("", sample), t.TempDir(), Options{}))
	for limit := int64(1); limit < whole.fetched.Load(); limit++ {
		target, second := t.TempDir(), new(source)
		if err := write(t, (&source{limit: limit}).tree("", sample), target, Options{}); !errors.Is(err, errCut) {
			t.Fatalf("got %v", err)
		}
		if names, _ := os.ReadDir(target); len(names) != 1 || names[0].Name() != stageName(nil) {
			t.Fatalf("the target has %v", names)
		}
		testgen.Check(t, write(t, second.tree("", sample), target, Options{Guessed: true}))
		if sample.Expect(t, target); limit+second.fetched.Load() != whole.fetched.Load() {
			t.Errorf("fetched %d and then %d of %d pieces", limit, second.fetched.Load(), whole.fetched.Load())
		}
	}
}

func TestTheStageIsNotTrusted(t *testing.T) {
	outside, stage, tree := t.TempDir(), stageName(nil), new(source).tree("", sample)
	target := files{
		stage + "/data/a.txt": "SOME content and more", stage + "/data/stray": "x", stage + "/data/void/stray": "x",
		stage + "/data/deep": "-> " + outside, stage + "/data/empty": "-> " + outside + "/x", stage + "/data/link": "-> other",
		stage + "/data/run": "not executable",
	}.Write(t, t.TempDir())
	testgen.Check(t, write(t, tree, target, Options{}))
	sample.Expect(t, target)
	for _, path := range []string{stage, stage + "/lock", stage + "/data"} {
		expectRefusal(t, write(t, tree, files{path: "-> " + outside + "/x"}.Write(t, t.TempDir()), Options{}), "remove it")
	}
	files{}.Expect(t, outside)
}

func TestTwoExportsDoNotShareAStage(t *testing.T) {
	var second error
	target := t.TempDir()
	first := &source{before: func() { second = write(t, new(source).tree("", files{"a": "a"}), target, Options{}) }}
	testgen.Check(t, write(t, first.tree("", files{"a": "a"}), target, Options{}))
	if (files{"a": "a"}).Expect(t, target); second == nil || !strings.Contains(second.Error(), "another get") {
		t.Errorf("got %v", second)
	}
}

func TestStreamWritesExactlyTheRange(t *testing.T) {
	const content = "abcdefghijklmnopqrstuvw"
	testgen.Property(t, func(t *rapid.T) {
		from := rapid.Uint64Max(uint64(len(content))).Draw(t, "from")
		to := rapid.Uint64Range(from, uint64(len(content))).Draw(t, "to")
		var out bytes.Buffer
		testgen.Check(t, Stream(t.Context(), new(source).file("", content), from, to, &out, func(uint64) {}))
		if out.String() != content[from:to] {
			t.Fatalf("got %q", &out)
		}
	})
}

func FuzzNames(f *testing.F) {
	f.Add("Straße", "STRASSE")
	f.Add("..", "a/b")
	f.Fuzz(func(t *testing.T, a, b string) {
		var names Names
		if names.Add(a) != nil {
			return
		} else if path := filepath.Join("dir", a); filepath.Dir(path) != "dir" || filepath.Base(path) != a {
			t.Errorf("it leads to %q", path)
		}
		if err := names.Add(b); CheckName(b) == nil && (err != nil) != strings.EqualFold(a, b) {
			t.Errorf("the second gives %v", err)
		}
	})
}
