//go:build !linux

package durable

func (*Filler) putDirect([]byte, int64) int { return 0 }

func startWriteBack(File, int64, int64) {}
