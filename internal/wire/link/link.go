// Package link reads whatever a user pastes to name content, and writes tickets.
//
// A link is a system's own form. A ticket is one word with a checksum that
// holds a link, what the content is, and where to find it. Both can hold a
// key, so errors never quote them.
package link

import (
	"cmp"
	"errors"
	"strings"
	"unicode"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/merkle/hypercore"
)

// System is whose link it is.
type System string

// The systems.
const (
	Hashtree  System = "hashtree"
	Hypercore System = "hypercore"
	HPPR      System = "hppr"
	Arbor     System = "arbor"
)

// Feed is a Hypercore feed, or the drive whose metadata it is. Only a ticket sets more than its Key.
type Feed struct {
	Key    hypercore.Key
	Kind   FeedKind
	Name   string
	Length uint64 // that it had when the ticket was made
}

// FeedKind is what a feed holds.
type FeedKind byte

// The kinds.
const (
	AnyFeed   FeedKind = iota
	PlainFeed          // not a drive
	Drive
	DriveFile // a drive with one file, which has the ticket's name and is what the ticket means
)

// Link is a parsed link or ticket.
type Link struct {
	System System
	// Root is set for Hashtree. Only a ticket sets more than its CID.
	Root hashtree.Link
	// Feed is set for Hypercore.
	Feed Feed
	// Place is set for HPPR.
	Place Place
	// Forum is set for Arbor.
	Forum Forum
	// Path leads from the root to what is meant, with slashes. It may be empty, and for HPPR and Arbor it is.
	Path string

	// IsTicket says that the content's kind, size and name were given.
	IsTicket bool
	// Only a ticket sets these. Swarm is that of the mutable root that led to the content, if one did.
	Contact wire.Contact
	Swarm   wire.Topic
	Blossom []string // URLs of servers that have a hashtree
}

const datScheme = "dat://"

// maxText bounds a link with its path.
const maxText = 2*bech.MaxLength + 4096

// Parse reads a link or ticket, with an optional /path after it. It forgives
// what copying does: quotes, angle brackets, upper case, spaces and line breaks.
func Parse(text string) (Link, error) {
	if len(text) > maxText {
		return Link{}, fault.Usage.Errorf("the link is longer than %d characters", maxText)
	}
	if text = unwrap(text); hasScheme(text, hpprScheme) || strings.HasPrefix(text, "//") {
		place, err := ParsePlace(text)
		if err == nil && place.Prefix == hppr.Everything {
			err = fault.Usage.Errorf("the link names no group; the form is hppr://group/api//key")
		}
		return Link{System: HPPR, Place: place}, err
	}
	if hasScheme(text, arborScheme) || strings.HasPrefix(text, arbor.IDPrefix) {
		return parseForum(text)
	}
	if hasScheme(text, nameScheme) {
		return Link{}, fault.Usage.Errorf("a name: link does not work here; give the link that `peer name get` prints for it")
	} else if IsTree(text) {
		return Link{}, fault.Usage.Errorf("a published name does not work here; give the link that `peer resolve` prints for it")
	}
	isDat := hasScheme(text, datScheme)
	if isDat {
		text = text[len(datScheme):]
	}
	word, path, _ := strings.Cut(text, "/")
	word = strings.TrimPrefix(squeeze(word), "hashtree:")

	var (
		l    = Link{System: Hashtree}
		err  error
		what = "link"
	)
	switch {
	case word == "":
		err = errors.New("it is empty")
	case isDat:
		l.System = Hypercore
		err = l.Feed.Key.UnmarshalText([]byte(word))
	case strings.HasPrefix(word, ticketPrefix+"1"):
		what = "ticket"
		l, err = parseTicket(word)
	case strings.HasPrefix(word, "nhash1"):
		l.Root.CID, err = hashtree.ParseNhash(word)
	case strings.Trim(word[:min(len(word), 8)], "0123456789abcdef") == "":
		l.Root.CID, err = hashtree.ParseCID(word)
	default:
		return Link{}, fault.Usage.Errorf("that is not a link this version reads; give a ticket (peer1…), nhash1…, <hash>[:<key>], npub1…/name, htree://owner/name, dat://<key>, hppr://group/api//key, arbor:<id> or name:<key>")
	}
	if err == nil && l.System == Hypercore && l.Feed.Key == (hypercore.Key{}) {
		err = errors.New("its key is all zeros")
	}
	if err != nil {
		return Link{}, fault.Usage.Errorf("bad %s: %w; copy the whole %s again", what, err, what)
	}
	if l.System == Arbor {
		return l, nil
	}
	if l.System == HPPR {
		l.Place, err = l.Place.below(path)
		return l, err
	} else if l.Feed.Kind == DriveFile {
		path = l.Feed.Name + "/" + path
	}
	l.Path = strings.Trim(path, "/")
	return l, nil
}

func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// squeeze returns a word in lower case, and without what a line break has put into it.
func squeeze(word string) string {
	return strings.Map(func(r rune) rune {
		if invisible(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, word)
}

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
	var word string
	switch l.System {
	case Hypercore:
		word = datScheme + l.Feed.Key.String()
	case Hashtree:
		word = l.Root.Nhash()
	case HPPR:
		word = hpprScheme + l.Place.String()
	case Arbor:
		word = arborScheme + l.Forum.ID.String()
	}
	if l.Path == "" {
		return word
	}
	return word + "/" + l.Path
}

// Ticket returns the link, whose content's kind is known, as a ticket that leads to contact.
func (l Link) Ticket(contact wire.Contact) string {
	var word string
	switch l.System {
	case Hashtree:
		word = rootTicket(l.Root, contact, l.Swarm, l.Blossom...)
	case Hypercore:
		word = FeedTicket(l.Feed, contact)
	case HPPR:
		word = placeTicket(l.Place, contact)
	case Arbor:
		word = forumTicket(l.Forum, contact)
	}
	if l.Path == "" || l.Feed.Kind == DriveFile {
		return word
	}
	return word + "/" + l.Path
}

// Topic returns that of the link's swarm. It comes from what peers ask for, and not from a key.
func (l Link) Topic() wire.Topic {
	var name []byte
	switch l.System {
	case Hashtree:
		name = l.Root.Hash[:]
	case Hypercore:
		discovery := l.Feed.Key.Discovery()
		name = discovery[:]
	case HPPR:
		name = []byte(l.Place.Prefix)
	case Arbor:
		name = l.Forum.ID[:]
	}
	return wire.NewTopic(string(l.System), name)
}

// Meeting returns the topic under which to look for those who have the content.
func (l Link) Meeting() wire.Topic { return cmp.Or(l.Swarm, l.Topic()) }

// Name returns what the link calls its content, or "". It is untrusted.
func (l Link) Name() string {
	if l.Path != "" {
		return l.Path[strings.LastIndex(l.Path, "/")+1:]
	}
	return cmp.Or(l.Root.Name, l.Feed.Name, l.Forum.Name, l.Place.name())
}
