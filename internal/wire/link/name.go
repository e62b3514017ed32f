package link

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

const (
	nameScheme = "name:"
	keyEnd     = "//"
	// maxReadings bounds the look-ups that one link can cause.
	maxReadings = 16
)

// Name is a name: link with its key told from its path. The key's value in a directory is another link.
type Name struct{ Key, Path string }

// String returns a link that has no other reading.
func (n Name) String() string { return nameScheme + n.Key + keyEnd + n.Path }

// Short returns the link as a person would write it.
func (n Name) Short() string { return Below(nameScheme+n.Key, n.Path) }

// IsName reports whether text is a name: link, which [Parse] does not read.
func IsName(text string) bool { return hasScheme(unwrap(text), nameScheme) }

// NameKey returns the key that a user means: without name: before it or space around it, and with Unicode composed. Letter case counts.
func NameKey(text string) (string, error) {
	if text = unwrap(text); hasScheme(text, nameScheme) {
		text = unwrap(text[len(nameScheme):])
	}
	if text == "" || !utf8.ValidString(text) {
		return "", fault.Usage.Errorf("the name is empty or is not UTF-8; give one such as alice/photos")
	}
	return norm.NFC.String(text), nil
}

// ParseName returns the readings of a name: link, the shortest key first. Both a key and
// a path may have slashes, so there is one for each slash, unless two together end the key.
func ParseName(text string) (readings []Name, _ error) {
	if len(text) > maxText {
		return nil, fault.Usage.Errorf("the link is longer than %d characters", maxText)
	}
	text, err := NameKey(text)
	if err != nil {
		return nil, err
	}
	key, path, exact := strings.Cut(text, keyEnd)
	parts := strings.Split(strings.TrimSuffix(key, "/"), "/")
	for i := 1; i <= min(len(parts), maxReadings) && !exact; i++ {
		if n := (Name{strings.Join(parts[:i], "/"), strings.Join(parts[i:], "/")}); len(n.Key) <= directory.MaxKeySize {
			readings = append(readings, n)
		}
	}
	if exact && len(key) <= directory.MaxKeySize {
		readings = []Name{{key, path}}
	}
	if len(readings) == 0 || readings[0].Key == "" {
		return nil, fault.Usage.Errorf("bad link: the form is name:KEY, with a key of 1 to %d bytes, as in name:alice/photos", directory.MaxKeySize)
	}
	return readings, nil
}

// Below returns the link to a path, which may be empty, inside what another link names.
func Below(text, path string) string {
	if text = unwrap(text); hasScheme(text, treeScheme) || hasScheme(text, npubPrefix) {
		path = escape(path)
	}
	if path == "" || strings.HasSuffix(text, "/") {
		return text + path
	}
	return text + "/" + path
}

// Check returns why text is no link that [Parse], [ParseName] or [ParseTree] reads, or nil.
func Check(text string) (err error) {
	switch {
	case IsName(text):
		_, err = ParseName(text)
	case IsTree(text):
		_, err = ParseTree(text)
	default:
		_, err = Parse(text)
	}
	return err
}
