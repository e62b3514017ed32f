//go:build !linux

package importer

import (
	"io/fs"
	"os"
	"time"
)

const openFlags = os.O_RDONLY

// changeTime is zero, for unknown: each system keeps that time in its own way.
func changeTime(fs.FileInfo) time.Time { return time.Time{} }
