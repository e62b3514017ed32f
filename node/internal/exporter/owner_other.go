//go:build !unix

package exporter

import "io/fs"

// isOurs matters only in sticky folders, which these systems lack.
func isOurs(fs.FileInfo) bool { return true }
