package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
)

// resultFile is where a result will be written, if its flag was given.
type resultFile struct{ path string }

// check finds out before a long run whether the file can be written, and leaves it as it is.
func (r resultFile) check() error {
	if r.path == "" {
		return nil
	}
	_, missing := os.Lstat(r.path)
	f, err := os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE, 0o666) //nolint:gosec // the umask decides
	if err != nil {
		return fmt.Errorf("%w; name a file in a folder that you can write to", err)
	}
	if err = f.Close(); missing != nil {
		return errors.Join(err, os.Remove(r.path))
	}
	return err
}

func (r resultFile) write(content func(io.Writer) error) error {
	if r.path == "" {
		return nil
	}
	f, err := os.Create(r.path)
	if err != nil {
		return err
	}
	buffered := bufio.NewWriter(f)
	return errors.Join(content(buffered), buffered.Flush(), f.Close())
}
