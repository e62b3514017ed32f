package link

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wire"
	roots "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/nostr"
)

const (
	treeScheme = "htree://"
	npubPrefix = "npub1"
	// Self is the petname of the home that reads a link.
	Self = "self"
)

// Tree is a link to a mutable root: npub1…/name, htree://owner/name, or a ticket. A root event says where it leads.
type Tree struct {
	// Owner is zero if the link has a Petname in its place, which is in lower case and may be [Self].
	Owner   nostr.PublicKey
	Petname string
	// Name is the tree's, and Path leads from its root to what is meant. Both may have slashes, so
	// unless the link is Exact, Name holds the two together, and [Tree.Readings] has the ways to part them.
	Name, Path string
	Exact      bool

	Secret roots.Secret
	// Visibility is what a fragment or a secret asks for: LinkVisible, Private, or "".
	Visibility roots.Visibility

	// Only a ticket sets these. Version is the time of the root event when it was made.
	Version int64
	Contact wire.Contact
}

// IsTree reports whether text is meant as a link to a mutable root, which [Parse] does not read.
func IsTree(text string) bool {
	text = unwrap(text)
	word, _, _ := strings.Cut(text, "/")
	word = squeeze(word)
	return word == "htree:" || strings.HasPrefix(word, npubPrefix) || treeFields(word) != nil
}

// IsMutable reports whether text must be looked up before [Parse] can read it.
func IsMutable(text string) bool { return IsName(text) || IsTree(text) }

// ParseTree reads a link to a mutable root, and forgives what [Parse] does. Two slashes together end the tree's name. Outside a ticket,
// ? and # begin the secret or a fragment, after which the path may go on, and %3F, %23 and %25 stand for those and for % in a name.
func ParseTree(text string) (Tree, error) {
	if len(text) > maxText {
		return Tree{}, fault.Usage.Errorf("the link is longer than %d characters", maxText)
	}
	text = unwrap(text)
	word, path, _ := strings.Cut(text, "/")
	if fields := treeFields(squeeze(word)); fields != nil {
		t, err := parseTreeTicket(fields)
		if t.Path = strings.Trim(path, "/"); err != nil {
			return Tree{}, fault.Usage.Errorf("bad ticket: %w; copy the whole ticket again", err)
		}
		return t, nil
	}
	t, err := parseTreeURL(strings.NewReplacer("\r", "", "\n", "").Replace(text))
	if err != nil {
		return Tree{}, fault.Usage.Errorf("bad link: %w", err)
	}
	return t, nil
}

var errTreeForm = errors.New("the form is npub1…/NAME or htree://OWNER/NAME, where OWNER is an npub, a petname or self")

func parseTreeURL(text string) (t Tree, err error) {
	isURL := hasScheme(text, treeScheme)
	if isURL {
		text = text[len(treeScheme):]
	}
	owner, rest, _ := strings.Cut(text, "/")
	switch owner = squeeze(owner); {
	case strings.ContainsAny(owner, ":?#"):
		return t, errTreeForm
	case strings.HasPrefix(owner, npubPrefix):
		if t.Owner, err = nostr.ParseNpub(owner); err != nil {
			return t, fmt.Errorf("%w; copy the whole npub again", err)
		}
	case isURL && t.Owner.UnmarshalText([]byte(owner)) == nil:
	case isURL && IsPetname(owner):
		t.Owner, t.Petname = nostr.PublicKey{}, owner
	default:
		return t, errTreeForm
	}
	if i := strings.IndexAny(rest, "?#"); i >= 0 {
		options, more, goesOn := strings.Cut(rest[i:], "/")
		if rest = rest[:i]; goesOn && !strings.HasSuffix(rest, "/") {
			rest += "/"
		}
		if rest += more; strings.ContainsAny(more, "?#") {
			return t, errFragment
		} else if err := t.readOptions(squeeze(options)); err != nil {
			return t, err
		}
	}
	name, path, exact := strings.Cut(rest, keyEnd)
	t.Name, t.Path, t.Exact = strings.Trim(unescape(name), "/"), strings.Trim(unescape(path), "/"), exact
	if len(t.Readings()) == 0 {
		return t, fmt.Errorf("it has no name of 1 to %d bytes; %w", roots.MaxRootName, errTreeForm)
	}
	return t, nil
}

var (
	errFragment = errors.New("it has an unknown query or fragment; the known ones are ?k=, #k=, #link-visible and #private, and in a file's name ? is written %3F and # is written %23")
	option      = regexp.MustCompile(`[?#][^?#]*`)
	petname     = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._-]*$`)
	escaped     = regexp.MustCompile(`%[[:xdigit:]]{2}`)
)

// IsPetname reports whether text can stand for an owner: up to 40 letters, digits, dots, dashes and underscores, and no key.
func IsPetname(text string) bool {
	return utf8.RuneCountInString(text) <= 40 && petname.MatchString(text) && !strings.HasPrefix(text, npubPrefix)
}

func (t *Tree) readOptions(text string) error {
	for _, each := range option.FindAllString(text, -1) {
		asked, secret, err := roots.LinkVisible, t.Secret, error(nil)
		if value, is := strings.CutPrefix(each[1:], "k="); is {
			secret, err = roots.ParseSecret(value)
		} else if each == "#private" {
			asked = roots.Private
		} else if each != "#link-visible" {
			return errFragment
		}
		if err != nil {
			return fmt.Errorf("%w; copy the whole link again", err)
		} else if t.Visibility != "" && (t.Visibility != asked || t.Secret != secret) {
			return errors.New("its query and fragment contradict each other; keep one")
		}
		t.Visibility, t.Secret = asked, secret
	}
	return nil
}

// unescape leaves a % that begins no escape as it is.
func unescape(text string) string {
	return escaped.ReplaceAllStringFunc(text, func(escape string) string {
		plain, _ := hex.DecodeString(escape[1:]) // it is well formed
		return string(plain)
	})
}

var escape = strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23", " ", "%20", "\r", "%0D", "\n", "%0A").Replace

// TreeName returns the name that a user means to publish: without space or slashes around it, and with Unicode composed. Letter case counts.
func TreeName(text string) (string, error) {
	name := norm.NFC.String(strings.Trim(unwrap(text), "/"))
	parts := strings.Split(name, "/")
	odd := func(part string) bool { return part == "" || part == "." || part == ".." }
	if len(name) > roots.MaxRootName || len(parts) > maxReadings || slices.ContainsFunc(parts, odd) || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return "", fault.Usage.Errorf("a name has 1 to %d bytes of text, in up to %d parts between single slashes; give one such as site or docs/travel", roots.MaxRootName, maxReadings)
	}
	return name, nil
}

// Readings returns the exact links that t may mean, the longest name first. A name that is not composed is also tried as it would be published.
func (t Tree) Readings() (readings []Tree) {
	parts := strings.Split(t.Name, "/")
	if t.Exact {
		parts = []string{t.Name}
	}
	for i := min(len(parts), maxReadings); i > 0; i-- {
		name := strings.Join(parts[:i], "/")
		for _, name := range slices.Compact([]string{name, norm.NFC.String(name)}) {
			r := t
			if r.Name, r.Exact = name, true; !t.Exact {
				r.Path = strings.Join(parts[i:], "/")
			}
			if name != "" && len(name) <= roots.MaxRootName && utf8.ValidString(name) {
				readings = append(readings, r)
			}
		}
	}
	return readings
}

// ID returns the name of an exact link that has its Owner.
func (t Tree) ID() roots.RootID { return roots.RootID{Owner: t.Owner, Name: t.Name} }

// Topic returns that of the swarm in which the owner of a name and its followers meet, whatever its version.
func (t Tree) Topic() wire.Topic { return wire.NewTopic("root", append(t.Owner[:], t.Name...)) }

// Short returns the link as a person would write it, and without its secret, for messages.
func (t Tree) Short() string {
	t.Secret = roots.Secret{}
	return t.Bare()
}

// Bare returns the link in hashtree's own form, with its secret and without what a ticket adds.
func (t Tree) Bare() string {
	text := t.Owner.Npub()
	if t.Petname != "" {
		text = treeScheme + t.Petname
	}
	if text += "/" + escape(strings.Trim(t.Name+"/"+t.Path, "/")); t.Secret != (roots.Secret{}) {
		text += "?k=" + t.Secret.Hex()
	}
	return text
}

// Ticket returns an exact link that has its Owner as a ticket, which leads to its Contact.
func (t Tree) Ticket() string {
	target := append([]byte{systemTree}, t.Owner[:]...)
	if t.Secret != (roots.Secret{}) {
		target = append(target, t.Secret[:]...)
	}
	return Below(ticket(target, binary.AppendUvarint([]byte{0, 0}, uint64(t.Version)), t.Name, t.Contact, wire.Topic{}), t.Path)
}

// treeFields returns those of a ticket for a mutable root, or nil.
func treeFields(word string) bech.Fields {
	if !strings.HasPrefix(word, ticketPrefix+"1") {
		return nil
	}
	fields, _ := ticketFields(word)
	if target, _ := fields.First(fieldLink); len(target) == 0 || target[0] != systemTree {
		return nil
	}
	return fields
}

func parseTreeTicket(fields bech.Fields) (Tree, error) {
	target, _ := fields.First(fieldLink)
	shape, _ := fields.First(fieldShape)
	name, _ := fields.First(fieldName)
	version, n := binary.Uvarint(shape[min(len(shape), 2):])
	t := Tree{Name: string(name), Exact: true, Version: int64(version), Contact: ticketContact(fields)}
	if len(target) != plainTarget && len(target) != keyedTarget || n <= 0 || t.Version < 0 || len(t.Readings()) == 0 {
		return t, errors.New("it holds no link")
	}
	copy(t.Owner[:], target[1:])
	if copy(t.Secret[:], target[plainTarget:]) > 0 {
		t.Visibility = roots.LinkVisible
	}
	return t, nil
}
