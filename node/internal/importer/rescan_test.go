package importer

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

func TestRescanReadsOnlyWhatHasChanged(t *testing.T) {
	dir := testgen.Files{"a": "1", "sub/b": "2", "sub/link": "-> b"}.Write(t, filepath.Join(testgen.Must(filepath.EvalSymlinks(t.TempDir())), "src"))
	a, b, blocks := filepath.Join(dir, "a"), filepath.Join(dir, "sub", "b"), testgen.Must(store.Open(vfs.Default, t.TempDir(), slog.New(slog.DiscardHandler)))
	defer blocks.Close()
	rescan := func(before Scanned) (Result, Scanned) {
		result, now, err := Rescan(t.Context(), testgen.Must(Find(dir, "", nil)), before, Options{Store: blocks, Refer: true})
		testgen.Check(t, err)
		return result, now
	}
	first, seen := rescan(nil)
	if whole := testgen.Must(Path(t.Context(), dir, Options{})); first.Root != whole.Root || first.Totals != whole.Totals {
		t.Fatalf("got %+v; want %+v", first, whole)
	}

	// A record that lies shows whether the file is read.
	lie := seen[b]
	for _, lie.Settled = range []bool{false, true} {
		lie.Link.Hash = hashtree.Hash{1}
		if _, now := rescan(Scanned{b: lie}); (now[b].Link == lie.Link) != lie.Settled {
			t.Errorf("%+v gives %+v", lie, now[b])
		}
	}

	testgen.Files{"a": "edited"}.Write(t, dir)
	_, seen = rescan(seen)
	testgen.Files{"a": "edited again"}.Write(t, dir)
	block, err := blocks.Get(store.HashtreeKey(seen[a].Link.Hash))
	if block.Data.Release(); err != nil || seen[a].Link.Size != 6 {
		t.Errorf("an edited file's version gives %+v, %v", seen[a], err)
	}
}

func TestAFileThatChangesDuringARescanStaysAsItWas(t *testing.T) {
	dir := testgen.Files{"log": "1"}.Write(t, testgen.Must(filepath.EvalSymlinks(t.TempDir())))
	path, source := filepath.Join(dir, "log"), testgen.Must(Find(dir, "", nil))
	stale := item{FileInfo: testgen.Must(os.Lstat(path)), path: path}
	testgen.Files{"log": "1 2"}.Write(t, dir)
	source.Live = true
	for _, before := range []Scanned{nil, {path: {Link: hashtree.Link{Size: 7}}}} {
		source.Unsettled = false
		result, err := run(t.Context(), Options{}, func(im *importer, done func(hashtree.Link)) error {
			im.source, im.before, im.now = source, before, Scanned{}
			return im.entry(stale, done)
		})
		if err != nil || result.Root != before[path].Link || !source.Unsettled {
			t.Errorf("got %+v, %v", result, err)
		}
	}
}
