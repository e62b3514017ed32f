package exporter

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// quickOpen means nothing to a regular file, and spares package os four system calls for each.
const quickOpen = unix.O_NONBLOCK

// startWriteBack lets the disk work during the download, and not only in the sync after it.
func startWriteBack(f *os.File, offset, size int64) {
	_ = unix.SyncFileRange(int(f.Fd()), offset, size, unix.SYNC_FILE_RANGE_WRITE) // the sync reports errors
}

// renameNew moves an entry between folders unless its name is taken.
func renameNew(from, to *os.File, name string) error {
	switch err := unix.Renameat2(int(from.Fd()), name, int(to.Fd()), name, unix.RENAME_NOREPLACE); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EINVAL): // the file system lacks the flag
		return errors.ErrUnsupported
	default:
		return &fs.PathError{Op: "rename", Path: filepath.Join(to.Name(), name), Err: err}
	}
}
