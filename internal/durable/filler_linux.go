package durable

import (
	"strconv"

	"golang.org/x/sys/unix"
)

// directAlign suits every disk's sectors.
const directAlign = 4096

// putDirect writes as much of data as it can past the page cache. It keeps to the file systems where
// that is quicker and changes nothing else: btrfs would stop compressing, and NFS would sync each write.
func (f *Filler) putDirect(data []byte, offset int64) int {
	var disk unix.Statfs_t
	fd := int(f.File.Fd())
	if offset%directAlign != 0 || unix.Fstatfs(fd, &disk) != nil || disk.Type != unix.EXT4_SUPER_MAGIC && disk.Type != unix.XFS_SUPER_MAGIC {
		return 0
	}
	direct, err := unix.Open("/proc/self/fd/"+strconv.Itoa(fd), unix.O_WRONLY|unix.O_DIRECT|unix.O_CLOEXEC, 0)
	if err != nil {
		return 0
	}
	f.mu.Lock()
	if end := offset + int64(len(data)); end > f.reserved { // writes that need not allocate run side by side
		end = min(f.Size, end+reserveAhead)
		_ = unix.Fallocate(fd, 0, f.reserved, end-f.reserved) // the write reports a full disk
		f.reserved = end
	}
	f.mu.Unlock()
	n, err := unix.Pwrite(direct, data[:len(data)-len(data)%directAlign], offset)
	if unix.Close(direct) != nil || err != nil {
		return 0
	}
	return n
}

// startWriteBack lets the disk work now, and not only in the sync.
func startWriteBack(f File, offset, size int64) {
	_ = unix.SyncFileRange(int(f.Fd()), offset, size, unix.SYNC_FILE_RANGE_WRITE) // the sync reports errors
}
