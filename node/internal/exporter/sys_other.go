//go:build !linux

package exporter

import (
	"errors"
	"os"
)

// These are Linux's shortcuts. Elsewhere each file is written and moved the portable way.
const quickOpen = 0

func renameNew(_, _ *os.File, _ string) error { return errors.ErrUnsupported }
