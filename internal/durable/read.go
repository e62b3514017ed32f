package durable

import (
	"errors"
	"io"
	"os"
	"slices"
	"syscall"

	"github.com/cockroachdb/pebble/v2/vfs"
)

// ReadFile returns the first limit bytes of a file.
func ReadFile(fs vfs.FS, path string, limit int64) ([]byte, error) {
	f, err := fs.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(f, limit))
	return data, errors.Join(err, f.Close())
}

var errIrregular = errors.New("it is not a regular file")

// Passing reports whether a failure to read says nothing about the file's bytes, which may be whole: the process is short of something, or is not allowed in.
func Passing(err error) bool {
	return slices.ContainsFunc([]error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM, os.ErrPermission}, func(each error) bool { return errors.Is(err, each) })
}

// ReadAt fills into from a regular file, or returns io.EOF if that ends too soon.
// It does not wait for a pipe that has taken the file's place.
func ReadAt(fs vfs.FS, path string, into []byte, offset int64) error {
	if fs == vfs.Default || fs == Private(vfs.Default) {
		return readSystem(path, into, offset)
	}
	return readThrough(fs, path, into, offset)
}

func readThrough(fs vfs.FS, path string, into []byte, offset int64) error {
	if info, err := fs.Stat(path); err != nil {
		return err
	} else if info.Mode().Type() != 0 {
		return errIrregular
	}
	f, err := fs.Open(path)
	if err != nil {
		return err
	}
	if len(into) > 0 {
		_, err = f.ReadAt(into, offset)
	}
	return errors.Join(err, f.Close())
}
