//go:build !linux

package durable

import "github.com/cockroachdb/pebble/v2/vfs"

func readSystem(path string, into []byte, offset int64) error {
	return readThrough(vfs.Default, path, into, offset)
}
