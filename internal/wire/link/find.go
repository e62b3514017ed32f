package link

import (
	"slices"
	"strings"
)

// beginnings are those of the links that cannot be mistaken for a word, a path or a checksum.
var beginnings = []string{ticketPrefix + "1", "nhash1", npubPrefix, treeScheme, datScheme, hpprScheme, arborScheme, nameScheme}

// Find returns the first few different links in some prose, without the punctuation around them.
func Find(text string, most int) (found []string) {
	for word := range strings.FieldsSeq(text) {
		if _, inner, markdown := strings.Cut(word, "]("); markdown {
			word = inner
		}
		word = strings.TrimRight(strings.TrimLeft(word, "([<\"'`“‘*"), ")]>\"'`”’*.,;:!?")
		begins := func(beginning string) bool { return hasScheme(word, beginning) }
		if len(found) < most && slices.ContainsFunc(beginnings, begins) && !slices.Contains(found, word) && Check(word) == nil {
			found = append(found, word)
		}
	}
	return found
}
