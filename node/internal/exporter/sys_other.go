//go:build !linux

package exporter

import (
	"errors"
	"os"
)

// These are Linux's shortcuts. Elsewhere each file is written and moved the portable way.
const quickOpen = 0

func startWriteBack(*os.File, int64, int64)   {}
func renameNew(_, _ *os.File, _ string) error { return errors.ErrUnsupported }
