//go:build !linux

package durable

import (
	"errors"
	"os"
)

// CanSyncDisk says whether SyncDisk works here.
const CanSyncDisk = false

// SyncDisk is Linux's shortcut. Elsewhere each file must be synced.
func SyncDisk(*os.File) error { return errors.ErrUnsupported }
