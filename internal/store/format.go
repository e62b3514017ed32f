package store

import (
	"errors"
	"fmt"
	"os"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
)

// The format's version is in a file of its own, so that it can be read before
// Pebble opens, and perhaps rewrites, an index that a later release made.
const (
	formatVersion = 1
	formatFile    = "FORMAT"
	formatLine    = "peer store format %d\n"
)

// checkFormat marks a new store with the current format, and refuses any other.
func checkFormat(fs vfs.FS, dir string) error {
	path := fs.PathJoin(dir, formatFile)
	text, err := durable.ReadFile(fs, path, 256)
	if errors.Is(err, os.ErrNotExist) {
		if _, err := fs.Stat(fs.PathJoin(dir, "index")); err == nil {
			return fault.Refused.Errorf("its %s file is missing; restore it from a backup", formatFile)
		}
		if err := durable.MkdirAll(fs, dir); err != nil {
			return err
		}
		return durable.WriteFile(fs, path, fmt.Appendf(nil, formatLine, formatVersion))
	}
	if err != nil {
		return err
	}
	var version int
	if _, err := fmt.Sscanf(string(text), formatLine, &version); err != nil || version < 1 {
		return fault.Refused.Errorf("its %s file is damaged; restore it from a backup", formatFile)
	}
	if version > formatVersion {
		return fault.Refused.Errorf("it has store format %d, and this peer reads up to format %d; upgrade peer", version, formatVersion)
	}
	return nil
}
