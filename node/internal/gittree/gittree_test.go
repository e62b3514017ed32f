package gittree

import (
	"bytes"
	"context"
	"crypto/sha1" //nolint:gosec // git's names
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os/exec"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

type blocks map[hashtree.Hash][]byte

func (b blocks) Get(_ context.Context, h hashtree.Hash) ([]byte, error) {
	if b[h] == nil {
		return nil, fault.NotFound
	}
	return b[h], nil
}

func (blocks) Prefetch(hashtree.Hash) {}

func (b blocks) builder() hashtree.Builder {
	return hashtree.Builder{Put: func(c hashtree.CID, stored []byte) error {
		b[c.Hash] = bytes.Clone(stored)
		return nil
	}}
}

func (b blocks) open(root hashtree.Link) Repo {
	return testgen.Must(Open(context.Background(), hashtree.Reader{Source: b}, root))
}

func blob(content, rest string) (ID, string) {
	id := ID(sha1.Sum(fmt.Appendf(nil, "blob %d\x00%s", len(content), content))) //nolint:gosec // git's names
	return id, fmt.Sprintf("%s blob %d %s\n%s\n", id, len(content), rest, content)
}

func TestNamesAreThoseThatGitTakes(t *testing.T) {
	for _, tail := range []string{"a", "a/b", "é", "a.b", "a@b", "-a", "a.lock", "a.lock/b", ".a", "a/.b", "a.", "a..b", "a//b", "a/", "a b", "a\nb", "a\x7f", "a~", "a^{}", "a:b", "a?", "a*", "a[", `a\b`, "a@{b", ""} {
		name := Branches + tail
		err := exec.CommandContext(t.Context(), "git", "check-ref-format", name).Run()
		if exit := new(exec.ExitError); err != nil && !errors.As(err, &exit) {
			t.Fatal(err)
		} else if ValidName(name) != (err == nil) {
			t.Errorf("%q: git says %v", name, err)
		}
	}
}

func TestPushesReadBack(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		ctx, b, repo, want := context.Background(), blocks{}, Repo{}, map[ID]bool{}
		for range rapid.IntRange(1, 3).Draw(t, "pushes") {
			c := Change{Refs: Refs{Head: Branches + "main", Tips: map[string]ID{}}, Whole: rapid.Bool().Draw(t, "whole")}
			if c.Whole {
				clear(want)
			}
			var batch strings.Builder
			for name, content := range rapid.MapOfN(rapid.StringMatching(`refs/(heads|notes)/[ab](/[ab]){0,2}`), rapid.String(), 0, 5).Draw(t, "refs") {
				id, item := blob(content, "")
				c.Refs.Tips[name], want[id] = id, true
				batch.WriteString(item)
			}
			repo = b.open(testgen.Must(repo.Apply(ctx, b.builder(), c, testgen.Must(Import(strings.NewReader(batch.String()), b.builder())))))
			refs, got := testgen.Must(repo.Refs(ctx)), map[ID]bool{}
			for _, id := range testgen.Must(repo.Stock(ctx)).Loose {
				got[id] = true
			}
			if refs.Head != c.Refs.Head || !maps.Equal(refs.Tips, c.Refs.Tips) || !maps.Equal(got, want) {
				t.Fatalf("got %v and %v, want %v and %v", refs, got, c.Refs, want)
			}
		}
	})
}

// The reference gives folders and refs a size of 0, and a chunked file the type of a blob.
func TestTheReferencesLabels(t *testing.T) {
	b, id := blocks{}, ID{0xab, 1}
	dir := func(name string, entries ...hashtree.Link) hashtree.Link {
		return hashtree.Link{CID: testgen.Must(b.builder().Dir(entries)).CID, Type: hashtree.Dir, Name: name}
	}
	file := func(name, content string, size uint64) hashtree.Link {
		return hashtree.Link{CID: testgen.Must(b.builder().File(strings.NewReader(content))).CID, Name: name, Size: size}
	}
	const large = hashtree.ChunkSize + 1
	object := file(id.String()[2:], strings.Repeat("x", large), large)
	object.Meta = hashtree.SymlinkMeta("elsewhere")
	repo := b.open(dir("", dir(".git", file("HEAD", "ref: refs/heads/feature/x\n", 0),
		dir("refs", dir("heads", file("feature/x", id.String(), 0), file("x\n@evil", id.String(), 0), file("short", "ab", 0))),
		dir("objects", dir("ab", object)))))

	refs := testgen.Must(repo.Refs(t.Context()))
	if !maps.Equal(refs.Tips, map[string]ID{"refs/heads/feature/x": id}) || refs.Head != "refs/heads/feature/x" {
		t.Errorf("got %+v", refs)
	}
	files := testgen.Must(repo.Select(t.Context(), testgen.Must(repo.Stock(t.Context()))))["ab"]
	if len(files) != 1 || files[0].Type != hashtree.File || files[0].Size != large || files[0].Meta != "" {
		t.Errorf("got %+v", files)
	}
}

func TestRefsThatUnfoldAreRefused(t *testing.T) {
	b := blocks{}
	dir := testgen.Must(b.builder().Dir(nil))
	for _, names := range []string{"100", "100", "100", "100", "refs", ".git"} {
		entries := []hashtree.Link{dir}
		entries[0].Name = names
		for i := 0; names == "100" && i < 99; i++ {
			entries = append(entries, hashtree.Link{CID: dir.CID, Type: hashtree.Dir, Name: fmt.Sprint(i)})
		}
		dir = testgen.Must(b.builder().Dir(entries))
	}
	if _, err := b.open(dir).Refs(t.Context()); !errors.Is(err, ErrTooManyRefs) {
		t.Errorf("got %v", err)
	}
}

// Whatever is imported can be applied, and a batch that is cut short is never taken for whole.
func FuzzImport(f *testing.F) {
	for _, rest := range []string{"", "100755 a%2Fb", "120000 link", "100644 .git%2FHEAD"} {
		_, item := blob("content", rest)
		f.Add(item + item)
	}
	f.Fuzz(func(t *testing.T, batch string) {
		b := blocks{}
		parts, err := Import(strings.NewReader(batch), b.builder())
		if err != nil || batch == "" {
			return
		}
		repo := b.open(testgen.Must(Repo{}.Apply(t.Context(), b.builder(), Change{Refs: Refs{Head: Branches + "main"}, Checkout: true}, parts)))
		if head := testgen.Must(repo.Refs(t.Context())).Head; head != Branches+"main" {
			t.Errorf("the head is %q", head)
		}
		if _, err := Import(strings.NewReader(batch[:len(batch)-1]), b.builder()); err == nil {
			t.Error("a cut batch was taken")
		}
	})
}

// A name that is taken is one for git too, which has the last word.
func FuzzRefNames(f *testing.F) {
	for _, name := range []string{"main", "a/b", "é", "-x", "@", "a@{1}", "a.lock/b", "../x", "a b", "a\nb", "a.", "a//b", "\xff"} {
		f.Add(Branches + name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if !ValidName(name) {
			return
		}
		if err := exec.CommandContext(t.Context(), "git", "check-ref-format", name).Run(); err != nil || !fs.ValidPath(strings.ToValidUTF8(name, "x")) {
			t.Errorf("it was taken, and git says %v", err)
		}
	})
}
