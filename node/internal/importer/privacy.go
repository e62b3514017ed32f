package importer

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// privacy recognises the node's own files by identity, so that no other path to them gets past it.
type privacy struct {
	home  fs.FileInfo
	parts []fs.FileInfo
}

func newPrivacy(home string, parts []string) (p privacy) {
	p.home, _ = os.Stat(home) // what is not there needs no hiding
	for _, path := range parts {
		if info, err := os.Stat(path); err == nil {
			p.parts = append(p.parts, info)
		}
	}
	return p
}

func (p privacy) isPart(info fs.FileInfo) bool {
	return slices.ContainsFunc(p.parts, func(part fs.FileInfo) bool { return os.SameFile(part, info) })
}

func (p privacy) has(info fs.FileInfo) bool { return os.SameFile(p.home, info) || p.isPart(info) }

// covers reports whether path, which has no symlinks, is the home or lies in a private part of it.
func (p privacy) covers(path string) bool {
	if info, err := os.Stat(path); err == nil && p.has(info) {
		return true
	}
	for dir := filepath.Dir(path); dir != path; path, dir = dir, filepath.Dir(dir) {
		if info, err := os.Stat(dir); err == nil && p.isPart(info) {
			return true
		}
	}
	return false
}
