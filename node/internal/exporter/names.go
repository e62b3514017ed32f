package exporter

import (
	"path/filepath"
	"strings"
	"unicode"

	"github.com/peer/peer/internal/fault"
)

const maxName = 255 // bytes, as most file systems have it

// Names checks the names of one folder.
type Names struct {
	CaseSensitive bool
	seen          map[string]string
}

// Add refuses a name that is not one plain path element, or that collides with an earlier one.
func (n *Names) Add(name string) error {
	if err := CheckName(name); err != nil {
		return err
	}
	key := name
	if !n.CaseSensitive {
		key = strings.Map(fold, name)
	}
	switch earlier, collides := n.seen[key]; {
	case !collides:
	case earlier == name:
		return fault.Refused.Errorf("duplicate name: %q is listed twice; ask for a link made from a real folder", name)
	default:
		return fault.Refused.Errorf("case collision: %q and %q are one name on many disks; if yours tells them apart, use --case-sensitive", earlier, name)
	}
	if n.seen == nil {
		n.seen = map[string]string{}
	}
	n.seen[key] = name
	return nil
}

// CheckName refuses what is not the name of one entry on this system.
func CheckName(name string) error {
	if len(name) > maxName {
		return fault.Refused.Errorf("the name %.40q… is over the limit of %d bytes; get its content by path, with -o", name, maxName)
	}
	if _, err := filepath.Localize(name); err != nil || name == "." || strings.Contains(name, "/") {
		return fault.Refused.Errorf("unsafe name: %q is not a plain file name, so it is not written; get other entries by path", name)
	}
	return nil
}

// fold returns one letter for all that differ from r only in case. Unlike full
// case folding it keeps ß from ss, as file systems do.
func fold(r rune) rune {
	least := r
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		least = min(least, other)
	}
	if least <= unicode.MaxASCII {
		return unicode.ToLower(least) // so that most names need no copy
	}
	return least
}
