package importer

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

const (
	ignoreFile    = ".peerignore"
	maxIgnoreSize = 1 << 20
)

// rules are those of a folder's own ignore file, after those of the folders above it.
type rules []rule

// rule is one line, which means what it would in a .gitignore.
type rule struct {
	depth                           int // of its folder
	glob                            string
	anchored, onlyFolders, includes bool
}

var braces = strings.NewReplacer(`\\`, `\\`, `\{`, `\{`, `\}`, `\}`, "{", `\{`, "}", `\}`) // git gives them no meaning

func parseRule(line string, depth int) (r rule) {
	if trimmed := strings.TrimRight(line, " \t"); !strings.HasSuffix(trimmed, `\`) {
		line = trimmed
	}
	line, r.includes = strings.CutPrefix(line, "!")
	line, r.onlyFolders = strings.CutSuffix(line, "/")
	r.depth, r.anchored, r.glob = depth, strings.Contains(line, "/"), braces.Replace(strings.TrimPrefix(line, "/"))
	if strings.HasSuffix(r.glob, "/**") { // all that is inside, and not the folder itself
		r.glob += "/*"
	}
	return r
}

// with adds the rules of the folder at dir, which lies at names below the root.
func (r rules) with(dir string, names []string, entries []fs.DirEntry) (rules, error) {
	if !slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() == ignoreFile }) {
		return r, nil
	}
	path := filepath.Join(dir, ignoreFile)
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // going on could publish what it rules out
		return nil, fault.Refused.Errorf("%q is not a file that can be read; make it one, or remove it", path)
	}
	data, err := durable.ReadFile(vfs.Default, path, maxIgnoreSize+1)
	if err != nil {
		return nil, unreadable(path, err)
	} else if len(data) > maxIgnoreSize {
		return nil, fault.Refused.Errorf("%q is over the limit of 1 MiB; use fewer, wider rules", path)
	}
	r = slices.Clip(r)
	for line := range strings.SplitSeq(plaintext.Decode(data), "\n") {
		if line = strings.TrimLeft(line, " \t"); line == "" || line[0] == '#' {
			continue
		}
		if r = append(r, parseRule(line, len(names))); !doublestar.ValidatePattern(r[len(r)-1].glob) {
			return nil, fault.Refused.Errorf("%q has the bad rule %q; put a backslash before a [ that is part of a name", path, line)
		}
	}
	return r, nil
}

// exclude goes by the last rule that matches. It is not asked about what lies in a folder that it has ruled out.
func (r rules) exclude(names []string, isDir bool) bool {
	for _, each := range slices.Backward(r) {
		path := names[len(names)-1]
		if each.anchored {
			path = strings.Join(names[each.depth:], "/")
		}
		if (isDir || !each.onlyFolders) && doublestar.MatchUnvalidated(each.glob, path) {
			return !each.includes
		}
	}
	return false
}
