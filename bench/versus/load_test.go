//go:build versus && linux

package versus

import (
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// scaled makes a size much smaller under -short, which only checks that everything runs.
func scaled(n int64) int64 {
	if testing.Short() {
		return max(1, n/512)
	}
	return n
}

// load is a folder to move.
type load struct {
	dir     string
	changes bool // a turn goes on to move a change of it
}

// changed ends the name of the job that follows a load's first copy.
const changed = ", 1% changed"

func newLoad(t *testing.T) load { return load{dir: filepath.Join(t.TempDir(), "load")} }

func oneFile(t *testing.T, size int64) load {
	l := newLoad(t)
	testgen.WriteFile(t, l.file(), size)
	return l
}

func (l load) file() string { return filepath.Join(l.dir, "file") }

func bigFile(t *testing.T) load { return oneFile(t, scaled(1<<30)) }

// sourceTree is that of Go's standard library.
func sourceTree(t *testing.T) load {
	l := newLoad(t)
	src := filepath.Join(strings.TrimSpace(string(testgen.Must(exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output()))), "src")
	if testing.Short() {
		src = filepath.Join(src, "container")
	}
	testgen.Check(t, os.CopyFS(l.dir, os.DirFS(src)))
	return l
}

// smallFiles has files of 100 to 4,100 bytes, a hundred to a folder.
func smallFiles(t *testing.T, count int64) load {
	l := newLoad(t)
	for i := range count {
		testgen.WriteFile(t, filepath.Join(l.dir, fmt.Sprint(i/100), fmt.Sprintf("%06d.txt", i)), 100+i*7919%4000)
	}
	return l
}

// deepTree has folders eight deep, each with some folders and one small file.
func deepTree(t *testing.T, branches int) load {
	l := newLoad(t)
	var fill func(dir string, depth int)
	fill = func(dir string, depth int) {
		testgen.Check(t, os.MkdirAll(dir, 0o700))
		testgen.Check(t, os.WriteFile(filepath.Join(dir, "file"), []byte(dir), 0o600))
		for i := 0; i < branches && depth < 8; i++ {
			fill(filepath.Join(dir, fmt.Sprint(i)), depth+1)
		}
	}
	fill(l.dir, 1)
	return l
}

func (l load) walk(t *testing.T, visit func(path string, size int64)) {
	testgen.Check(t, filepath.WalkDir(l.dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.Type().IsRegular() {
			visit(path, testgen.Must(e.Info()).Size())
		}
		return err
	}))
}

func (l load) size(t *testing.T) (total int64) {
	l.walk(t, func(_ string, size int64) { total += size })
	return total
}

// warm reads the load, so that no entrant pays for bringing it into memory.
func (l load) warm(t *testing.T) {
	l.walk(t, func(path string, _ int64) {
		f := testgen.Must(os.Open(path))
		defer f.Close()
		testgen.Must(io.Copy(io.Discard, f))
	})
}

// change adds a line to one file in a hundred. Of a lone file it also rewrites a hundredth, in the middle.
func (l load) change(t *testing.T) {
	seen := 0
	l.walk(t, func(path string, size int64) {
		if seen++; seen%100 != 1 {
			return
		}
		f := testgen.Must(os.OpenFile(path, os.O_WRONLY, 0))
		if path == l.file() {
			testgen.Must(f.WriteAt(testgen.Bytes(fmt.Sprint(size), int(size/100)), size/2))
		}
		testgen.Must(f.WriteAt([]byte("// changed\n"), size))
		testgen.Check(t, f.Close())
	})
}

// move times bring, which makes the folders in copies the same as the load, and checks that it has.
func (r *turn) move(l load, copies []string, bring func()) {
	once := func() {
		l.warm(r.T)
		r.timed(bring)
		for _, dir := range copies {
			testgen.SameFiles(r, dir, l.dir)
		}
	}
	if once(); l.changes {
		l.change(r.T)
		r.job += changed
		once()
	}
}

func (r *turn) folders(n int) (dirs []string) {
	for range n {
		dirs = append(dirs, filepath.Join(r.TempDir(), "copy"))
	}
	return dirs
}
