package durable

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/testgen"
)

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
