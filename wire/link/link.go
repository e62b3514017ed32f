// Package link reads whatever a user pastes to name content, and writes tickets.
//
// A link is a system's own form. A ticket is one word with a checksum that
// holds a link, what the content is, and where to find it. Both can hold a
// key, so errors never quote them.
package link

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/wire"
)

// Link is a parsed link or ticket.
type Link struct {
	// Root is the hashtree root. Only a ticket sets more than its CID.
	Root hashtree.Link
	// Path leads from the root to what is meant, with slashes. It may be empty.
	Path string

	// IsTicket says that Root's type, size, name and metadata were given, and Contact if any.
	IsTicket bool
	Contact  wire.Contact
}

// maxText bounds a link with its path.
const maxText = 2*bech.MaxLength + 4096

// Parse reads a link or ticket, with an optional /path after it. It forgives
// what copying does: quotes, angle brackets, upper case, spaces and line breaks.
func Parse(text string) (Link, error) {
	if len(text) > maxText {
		return Link{}, fault.Usage.Errorf("the link is longer than %d characters", maxText)
	}
	word, path, _ := strings.Cut(unwrap(text), "/")
	word = strings.Map(func(r rune) rune {
		if invisible(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, word)
	word = strings.TrimPrefix(word, "hashtree:")

	var (
		l    Link
		err  error
		what = "link"
	)
	switch {
	case word == "":
		err = errors.New("it is empty")
	case strings.HasPrefix(word, ticketPrefix+"1"):
		what = "ticket"
		l, err = parseTicket(word)
	case strings.HasPrefix(word, "nhash1"):
		l.Root.CID, err = hashtree.ParseNhash(word)
	case strings.Trim(word[:min(len(word), 8)], "0123456789abcdef") == "":
		l.Root.CID, err = hashtree.ParseCID(word)
	default:
		return Link{}, fault.Usage.Errorf("that is not a link this version reads; give a ticket (peer1…), nhash1… or <hash>[:<key>]")
	}
	if err != nil {
		return Link{}, fault.Usage.Errorf("bad %s: %w; copy the whole %s again", what, err, what)
	}
	l.Path = strings.Trim(path, "/")
	return l, nil
}

func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// unwrap removes space and matching quotes from around text.
func unwrap(text string) string {
	text = strings.TrimFunc(text, invisible)
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"`", "`"}, {"<", ">"}, {"“", "”"}, {"‘", "’"}} {
		if inner, ok := strings.CutPrefix(text, pair[0]); ok && strings.HasSuffix(inner, pair[1]) {
			return unwrap(strings.TrimSuffix(inner, pair[1]))
		}
	}
	return text
}

// Bare returns the link in its system's own form, without what a ticket adds.
func (l Link) Bare() string {
	if l.Path == "" {
		return l.Root.Nhash()
	}
	return fmt.Sprintf("%s/%s", l.Root.Nhash(), l.Path)
}
