package durable

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/testgen"
)

func TestWritesOfAnyAlignmentAndOrderMakeTheFile(t *testing.T) {
	want, path := testgen.Bytes("content", 12<<20), filepath.Join(t.TempDir(), "file")
	f := testgen.Must(os.Create(path))
	defer f.Close()
	filler := Filler{File: f, Size: int64(len(want))}
	cuts := []int{0, 2 << 20, 4<<20 + 16, 6 << 20, 6<<20 + 5, 8 << 20, 10 << 20, len(want)}
	for i := len(cuts) - 1; i > 0; i-- {
		data := bytes.Clone(want[cuts[i-1]:cuts[i]])
		if i == len(cuts)-1 { // memory that the disk cannot take as it is
			data = append([]byte{0}, data...)[1:]
		}
		testgen.Check(t, filler.Put(data, int64(cuts[i-1])))
		testgen.Must(os.ReadFile(path)) // what this puts in the cache must not outlive the next write
	}
	if !bytes.Equal(testgen.Must(os.ReadFile(path)), want) {
		t.Error("the file differs")
	}
	full := Filler{File: testgen.Must(os.OpenFile("/dev/full", os.O_WRONLY, 0))}
	if full.Put(want, 0) == nil {
		t.Error("a write that failed was not reported")
	}
}

func TestBothWaysToReadAgree(t *testing.T) {
	dir := testgen.Files{"file": "0123456789"}.Write(t, t.TempDir())
	testgen.Check(t, syscall.Mkfifo(filepath.Join(dir, "pipe"), 0o600))
	for _, c := range []struct {
		name   string
		offset int64
		want   error
	}{{"file", 6, nil}, {"file", 7, io.EOF}, {"absent", 0, os.ErrNotExist}, {"pipe", 0, errIrregular}, {".", 0, errIrregular}} {
		for _, read := range []func(vfs.FS, string, []byte, int64) error{ReadAt, readThrough} {
			into := make([]byte, 4)
			if err := read(vfs.Default, filepath.Join(dir, c.name), into, c.offset); !errors.Is(err, c.want) || err == nil && string(into) != "6789" {
				t.Errorf("%+v gave %q, %v", c, into, err)
			}
		}
	}
}
