package arbor

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"
)

// Type is what a node is.
type Type uint8

// The types. The specification counts from 1, and every implementation from 0.
const (
	Identity Type = iota
	Community
	Reply
)

func (t Type) String() string {
	if t > Reply {
		return fmt.Sprint("type ", uint8(t))
	}
	return [...]string{"identity", "community", "reply"}[t]
}

// Limits, in bytes.
const (
	MaxName = 256
	MaxText = math.MaxUint16
	// MaxSize is more than any node has: no type has over three long fields.
	MaxSize = 3*math.MaxUint16 + 512
)

// The codes in a node.
const (
	schemaVersion = 1
	hashSHA512    = 1
	contentText   = 1
	contentTWIG   = 2
	openPGP       = 1 // a key or a signature
)

// Node is one that is well formed. It must not be changed.
type Node struct {
	ID ID
	// Raw is the node as it was written. Nothing else gives the same ID.
	Raw []byte

	Type     Type
	Parent   ID // zero unless it is a reply
	Depth    uint32
	Created  uint64 // milliseconds since 1970, by its author's word
	Metadata Metadata
	Author   ID // zero for an identity, which signs itself

	Name string // of an identity or a community

	Community    ID     // of a reply, and for a community its own ID
	Conversation ID     // a reply's ancestor at depth 1; zero at that depth
	Text         []byte // of a reply

	// Place is the same for all copies that differ only in their signatures, which anyone can pad.
	Place Place

	key, signed, signature []byte
}

// Time returns Created, or the end of the year 9999 if it is later.
func (n *Node) Time() time.Time {
	const last = 253402300799999
	return time.UnixMilli(int64(min(n.Created, last))).UTC()
}

// Signed returns the bytes that are signed, and their detached OpenPGP signature.
func (n *Node) Signed() (data, signature []byte) { return n.signed, n.signature }

// reader gives zeros once it has failed.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) refuse(format string, args ...any) {
	if r.rest = nil; r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

func (r *reader) need(ok bool, why string) {
	if !ok {
		r.refuse("%s", why)
	}
}

func (r *reader) take(n int) (b []byte) {
	if r.need(n <= len(r.rest), "it is cut short"); r.err == nil {
		b, r.rest = r.rest[:n:n], r.rest[n:]
	}
	return b
}

func (r *reader) number(size int) (n uint64) {
	for _, b := range r.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

func (r *reader) field(what string, kind uint64) []byte {
	if got := r.number(1); got != kind {
		r.refuse("its %s has type %d, not %d", what, got, kind)
	}
	return r.take(int(r.number(2)))
}

func (r *reader) text(what string) []byte {
	text := r.field(what, contentText)
	if !utf8.Valid(text) {
		r.refuse("its %s is not UTF-8", what)
	}
	return text
}

func (r *reader) hash(what string) (id ID) {
	kind, size := r.number(1), r.number(2)
	if kind == 0 && size == 0 {
		return id
	} else if copy(id[:], r.take(int(size))); kind != hashSHA512 || size != uint64(len(id)) || id.IsZero() {
		r.refuse("its %s is neither the null hash nor a SHA512 of 32 bytes", what)
	}
	return id
}

// Parse makes every check that needs no other node and no key. The node keeps raw.
func Parse(raw []byte) (*Node, error) {
	r, n := reader{rest: raw}, &Node{Raw: raw}
	if version := r.number(2); version != schemaVersion {
		r.refuse("it has version %d, not %d", version, schemaVersion)
	}
	if n.Type = Type(r.number(1)); n.Type > Reply {
		r.refuse("it has type %d, and the types are 0 to 2", n.Type)
	}
	n.Parent = r.hash("parent")
	r.need(r.number(3) == hashSHA512<<16|uint64(len(n.ID)), "its id is not a SHA512 of 32 bytes")
	n.Depth, n.Created = uint32(r.number(4)), r.number(8)
	var err error
	if n.Metadata, err = ParseMetadata(r.field("metadata", contentTWIG)); err != nil {
		r.refuse("its metadata is not TWIG: %w", err)
	}
	if n.Author = r.hash("author"); n.Type == Reply {
		n.Community, n.Conversation, n.Text = r.hash("community"), r.hash("conversation"), r.text("content")
	} else if n.Name = string(r.text("name")); n.Type == Identity {
		n.key = r.field("key", openPGP)
	}
	n.signed = raw[:len(raw)-len(r.rest)]
	n.signature = r.field("signature", openPGP)
	r.need(len(r.rest) == 0, "it goes on after its signature")
	if n.checkShape(&r); r.err != nil {
		return nil, fmt.Errorf("not a valid Arbor node: %w", r.err)
	}
	n.ID, n.Place = sha512.Sum512_256(raw), placeOf(n, sha256.Sum256(n.signed))
	if n.Type == Community {
		n.Community = n.ID
	}
	return n, nil
}

func (n *Node) checkShape(r *reader) {
	r.need(n.Type != Identity || n.Author.IsZero(), "it is an identity, and has an author")
	r.need(n.Type == Identity || !n.Author.IsZero(), "it has no author")
	if n.Type != Reply {
		r.need(n.Depth == 0 && n.Parent.IsZero(), "only a reply has a parent or a depth")
		r.need(len(n.Name) <= MaxName, "its name has more than 256 bytes")
		r.need(!strings.Contains(n.Name, "\n"), "its name has a line break")
		return
	}
	r.need(n.Depth > 0 && !n.Parent.IsZero() && !n.Community.IsZero(), "it is a reply, and lacks a parent, a depth or a community")
	r.need((n.Depth == 1) == n.Conversation.IsZero(), "a reply names its conversation unless its depth is 1, and only then")
}

// Stem is what a node asks of the replies to it. It is zero for an identity, which takes none.
type Stem struct {
	Depth                   uint32
	Community, Conversation ID
}

// Stem returns the node's.
func (n *Node) Stem() Stem { return StemOf(n.ID, n.Place, n.Conversation) }

// StemOf is Stem for one who has kept only these fields.
func StemOf(id ID, place Place, conversation ID) Stem {
	switch {
	case place.Type() == Identity:
		return Stem{}
	case place.Type() == Community:
		return Stem{Depth: 1, Community: id}
	case conversation.IsZero():
		conversation = id
	}
	return Stem{place.depth() + 1, place.Community(), conversation}
}

// Fits checks a reply against its parent.
func (n *Node) Fits(parent Stem) error {
	switch {
	case parent == Stem{}:
		return errors.New("its parent is an identity")
	case n.Depth != parent.Depth:
		return fmt.Errorf("its depth is %d, and its parent's is %d", n.Depth, parent.Depth-1)
	case n.Community != parent.Community:
		return errors.New("it names another community than its parent is in")
	case n.Conversation != parent.Conversation:
		return errors.New("it names another conversation than its parent is in")
	}
	return nil
}

func appendField(dst []byte, kind byte, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(append(dst, kind), uint16(len(data))), data...)
}

func appendHash(dst []byte, id ID) []byte {
	if id.IsZero() {
		return appendField(dst, 0, nil)
	}
	return appendField(dst, hashSHA512, id[:])
}

// unsigned lays out the fields of a node that is yet to be signed.
func (n *Node) unsigned() ([]byte, error) {
	meta, err := n.Metadata.Encode()
	if err != nil {
		return nil, err
	} else if max(len(meta), len(n.Name), len(n.Text), len(n.key)) > math.MaxUint16 {
		return nil, fmt.Errorf("a node's text, metadata and key may each have %d bytes", math.MaxUint16)
	}
	b := append(appendHash([]byte{0, schemaVersion, byte(n.Type)}, n.Parent), hashSHA512, 0, byte(len(n.ID)))
	b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(b, n.Depth), n.Created)
	if b = appendHash(appendField(b, contentTWIG, meta), n.Author); n.Type == Reply {
		return appendField(appendHash(appendHash(b, n.Community), n.Conversation), contentText, n.Text), nil
	} else if b = appendField(b, contentText, []byte(n.Name)); n.Type == Identity {
		b = appendField(b, openPGP, n.key)
	}
	return b, nil
}
