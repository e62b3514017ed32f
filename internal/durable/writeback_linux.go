package durable

import "golang.org/x/sys/unix"

// StartWriteBack lets the disk work on part of a file now, and not only in the sync that follows.
func StartWriteBack(fd uintptr, offset, size int64) {
	_ = unix.SyncFileRange(int(fd), offset, size, unix.SYNC_FILE_RANGE_WRITE) // the sync reports errors
}
