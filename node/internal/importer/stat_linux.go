package importer

import (
	"io/fs"
	"os"
	"syscall"
)

// A symlink or pipe may have taken a file's place since the walk saw it.
const openFlags = os.O_RDONLY | syscall.O_NOFOLLOW | syscall.O_NONBLOCK

// touched catches a writer that puts the modification time back.
func touched(before, after fs.FileInfo) bool {
	a, okA := before.Sys().(*syscall.Stat_t)
	b, okB := after.Sys().(*syscall.Stat_t)
	return okA && okB && a.Ctim != b.Ctim
}
