//go:build !linux

package durable

// StartWriteBack does nothing: only Linux can start writing without waiting for it.
func StartWriteBack(uintptr, int64, int64) {}
