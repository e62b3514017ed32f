package importer

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hashtree"
)

// The builder is checked against the reference's vectors, and the importer against the builder.
func TestFilesAndStreamsGetTheBuildersRoot(t *testing.T) {
	for _, size := range []int{0, 1, hashtree.ChunkSize, hashtree.ChunkSize + 1, 2 * hashtree.ChunkSize, 30<<20 + 5} {
		content, plain := testgen.Bytes("file", size), size%2 == 1
		want, err := hashtree.Builder{Plain: plain}.File(bytes.NewReader(content))
		testgen.Check(t, err)
		fromFile, err := Path(t.Context(), testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), int64(size)), Options{Plain: plain})
		testgen.Check(t, err)
		fromStream, err := Stream(t.Context(), iotest.HalfReader(bytes.NewReader(content)), Options{Plain: plain})
		if err != nil || fromFile.Root != want || fromStream.Root != want || fromFile.Totals.Size != uint64(size) {
			t.Errorf("%d bytes give %v and %v, %v", size, fromFile, fromStream, err)
		}
	}
}

func TestOnlyContentDecidesTheLink(t *testing.T) {
	content := testgen.Files{"a": "a", "sub/run": "#!", "link": "-> a", "void/": ""}
	want, err := Path(t.Context(), content.Write(t, t.TempDir()), Options{})
	testgen.Check(t, err)

	dir := content.Write(t, t.TempDir())
	testgen.Check(t, os.Chmod(filepath.Join(dir, "a"), 0o644))
	home := testgen.Files{"identity": "secret"}.Write(t, filepath.Join(dir, "home"))
	testgen.Check(t, os.Link(filepath.Join(home, "identity"), filepath.Join(dir, "another name")))
	t.Chdir(dir)
	socket, err := new(net.ListenConfig).Listen(t.Context(), "unix", "socket")
	testgen.Check(t, err)
	defer socket.Close()
	opts := Options{Home: home, Private: []string{filepath.Join(home, "identity")}}
	if got, err := Path(t.Context(), dir, opts); err != nil || got.Root != want.Root || len(got.Skipped) != 3 || got.Totals.Files != 2 {
		t.Errorf("got %+v, %v", got, err)
	}
	for _, path := range []string{home, filepath.Join(home, "identity")} {
		if _, err := Path(t.Context(), path, opts); !errors.Is(err, fault.Refused) {
			t.Errorf("%s gives %v", path, err)
		}
	}
}

func TestAFileThatChangesWhileItIsReadIsAnError(t *testing.T) {
	for name, change := range map[string]func(*os.File) error{
		"grows":   func(f *os.File) error { return f.Truncate(300 << 20) },
		"shrinks": func(f *os.File) error { return f.Truncate(1) },
		"goes":    func(f *os.File) error { return os.Remove(f.Name()) },
		"is edited": func(f *os.File) error {
			_, err := f.WriteAt([]byte("x"), 0)
			return err
		},
	} {
		f, err := os.Create(filepath.Join(t.TempDir(), "file"))
		testgen.Check(t, err)
		testgen.Check(t, errors.Join(f.Truncate(200<<20), os.Chtimes(f.Name(), longAgo, longAgo)))
		_, err = Path(t.Context(), f.Name(), Options{Progress: func(hashtree.Totals) { _ = change(f) }})
		if testgen.Check(t, f.Close()); err == nil || !strings.Contains(err.Error(), "changed while it was being read") {
			t.Errorf("a file that %s gives %v", name, err)
		}
	}
}

var longAgo = time.Unix(1e9, 0)

func TestWhatCannotBeImportedIsNamed(t *testing.T) {
	dir := testgen.Files{"latin/\xe9": "x", strings.Repeat("d/", hashtree.MaxFolderDepth+3): ""}.Write(t, t.TempDir())
	for name, want := range map[string]string{"missing": "there is no file", "latin": `latin/\xe9" is not UTF-8`, "d": "deeper than the limit"} {
		if _, err := Path(t.Context(), filepath.Join(dir, name), Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", name, err)
		}
	}
	cut := io.MultiReader(strings.NewReader("part"), iotest.ErrReader(io.ErrUnexpectedEOF))
	if got, err := Stream(t.Context(), cut, Options{}); err == nil {
		t.Errorf("a stream that was cut short gives %v", got)
	}
}
