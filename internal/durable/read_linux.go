package durable

import (
	"errors"
	"io"
	"io/fs"

	"golang.org/x/sys/unix"
)

// readSystem makes four system calls where package os would make about ten, for each small file that is served.
func readSystem(path string, into []byte, offset int64) error {
	fd, err := uninterrupted(func() (int, error) {
		return unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	})
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd) //nolint:errcheck // it was only read
	var stat unix.Stat_t
	if _, err = uninterrupted(func() (int, error) { return 0, unix.Fstat(fd, &stat) }); err == nil && stat.Mode&unix.S_IFMT != unix.S_IFREG {
		return errIrregular
	}
	for err == nil && len(into) > 0 {
		var n int
		if n, err = uninterrupted(func() (int, error) { return unix.Pread(fd, into, offset) }); n == 0 {
			return io.EOF
		} else if n > 0 {
			into, offset = into[n:], offset+int64(n)
		}
	}
	if err != nil {
		return &fs.PathError{Op: "read", Path: path, Err: err}
	}
	return nil
}

func uninterrupted(call func() (int, error)) (int, error) {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}
