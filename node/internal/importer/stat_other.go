//go:build !linux

package importer

import (
	"io/fs"
	"os"
)

const openFlags = os.O_RDONLY

// touched would compare change times, which each system keeps in its own way.
// Size, identity and modification time are compared everywhere.
func touched(_, _ fs.FileInfo) bool { return false }
