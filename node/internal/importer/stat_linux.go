package importer

import (
	"io/fs"
	"os"
	"syscall"
	"time"
)

// A symlink or pipe may have taken a file's place since the walk saw it.
const openFlags = os.O_RDONLY | syscall.O_NOFOLLOW | syscall.O_NONBLOCK

// changeTime returns when a file last changed in any way, which no writer can set.
func changeTime(info fs.FileInfo) time.Time {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return time.Unix(stat.Ctim.Unix())
	}
	return time.Time{}
}
