// Package gittree keeps a git repository in a hashtree, as HTS-01 section 10 lays it out:
// .git/HEAD, .git/refs and .git/objects, beside a checkout of the default branch.
//
// It moves objects whole and leaves their meaning to git.
package gittree

import (
	"encoding/hex"
	"maps"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
)

// ID is the SHA-1 name of a git object. The zero ID names none.
type ID [20]byte

// ParseID reads 40 hexadecimal digits.
func ParseID(text string) (id ID, ok bool) {
	if len(text) != hex.EncodedLen(len(id)) {
		return id, false
	}
	_, err := hex.Decode(id[:], []byte(text))
	return id, err == nil
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Limits on refs.
const (
	MaxRefs    = 100_000
	maxRefName = 1024
)

// ErrTooManyRefs reports a repository over MaxRefs.
var ErrTooManyRefs = fault.Refused.Errorf("the repository has more refs than the limit of %d", MaxRefs)

// Branches is the start of a branch's full name.
const Branches = "refs/heads/"

// Refs are a repository's names for its objects.
type Refs struct {
	Head   string        // the default branch in full, which need not exist
	Tips   map[string]ID // by full name
	Peeled map[string]ID // what annotated tags point at, where that is known
}

// Names returns the names of the tips in order.
func (r Refs) Names() []string { return slices.Sorted(maps.Keys(r.Tips)) }

// ValidName reports whether git would take name for a ref that the layout can hold.
// Such a name has nothing that could end a word or a line.
func ValidName(name string) bool {
	parts := strings.Split(name, "/")
	badPart := func(p string) bool { return p == "" || p[0] == '.' || strings.HasSuffix(p, ".lock") }
	badRune := func(r rune) bool { return r <= ' ' || r == 0x7f || strings.ContainsRune(`~^:?*[\`, r) }
	return len(name) <= maxRefName && len(parts) >= 3 && parts[0] == "refs" && !slices.ContainsFunc(parts, badPart) &&
		!strings.ContainsFunc(name, badRune) && !strings.Contains(name, "..") && !strings.Contains(name, "@{") && !strings.HasSuffix(name, ".")
}
