package testgen

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// WriteFile makes a file, and its folders, with n bytes that depend only on its name. It returns path.
func WriteFile(t testing.TB, path string, n int64) string {
	t.Helper()
	Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	f, err := os.Create(path)
	Check(t, err)
	_, err = io.Copy(f, Stream(filepath.Base(path), n))
	Check(t, errors.Join(err, f.Close()))
	return path
}

// Files describes a folder by slash-separated path. A path that ends in a slash
// is a folder. Content that starts with "-> " is a symlink, and with "#!" an executable.
type Files map[string]string

// Write makes the files in dir, and returns dir.
func (f Files) Write(t testing.TB, dir string) string {
	t.Helper()
	Check(t, os.MkdirAll(dir, 0o700))
	for name, content := range f {
		path, mode := filepath.Join(dir, name), fs.FileMode(0o600)
		Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		if strings.HasPrefix(content, "#!") {
			mode = 0o700
		}
		if target, symlink := strings.CutPrefix(content, "-> "); symlink {
			Check(t, os.Symlink(target, path))
		} else if strings.HasSuffix(name, "/") {
			Check(t, os.MkdirAll(path, 0o700))
		} else {
			Check(t, os.WriteFile(path, []byte(content), mode))
		}
	}
	return dir
}

// snapshot describes everything at and below root, by path.
func snapshot(t testing.TB, root string) map[string]string {
	t.Helper()
	all := map[string]string{}
	Check(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		name := strings.TrimPrefix(path, root)
		switch {
		case err != nil:
		case info.IsDir():
			all[name] = "folder"
		case info.Mode().IsRegular():
			var f *os.File
			if f, err = os.Open(path); err == nil { //nolint:gosec // a test's own folder
				sum := sha256.New()
				_, err = io.Copy(sum, f)
				all[name] = fmt.Sprintf("%d bytes, executable %t, hash %x", info.Size(), info.Mode()&0o100 != 0, sum.Sum(nil))
				err = errors.Join(err, f.Close())
			}
		default:
			all[name], err = os.Readlink(path)
		}
		return err
	}))
	return all
}

// SameFiles fails the test unless two files or folders agree in names, kinds,
// content, executable bits and symlink targets.
func SameFiles(t testing.TB, gotPath, wantPath string) {
	t.Helper()
	got, want := snapshot(t, gotPath), snapshot(t, wantPath)
	for _, name := range slices.Concat(slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(got))) {
		if got[name] != want[name] {
			t.Fatalf("%q is %q; want %q", gotPath+name, got[name], want[name])
		}
	}
}

// Expect fails the test unless dir holds exactly the files.
func (f Files) Expect(t testing.TB, dir string) {
	t.Helper()
	SameFiles(t, dir, f.Write(t, t.TempDir()))
}
