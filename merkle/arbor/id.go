package arbor

import (
	"encoding/base64"
	"errors"
	"strings"
)

// ID names a node: it is the SHA-512/256 of all its bytes. The zero value is the null hash.
type ID [32]byte

// The parts of an id's text.
const (
	IDPrefix  = "SHA512_B32__"
	nullText  = "NullHash_B0__"
	idDigits  = 43
	shortSize = 8
)

var digits = base64.RawURLEncoding.Strict()

var errID = errors.New("an id is " + IDPrefix + " and 43 letters, digits, - or _")

// ParseID reads an id's text.
func ParseID(text string) (id ID, _ error) {
	if text == nullText {
		return id, nil
	}
	rest, ok := strings.CutPrefix(text, IDPrefix)
	if !ok || len(rest) != idDigits {
		return id, errID
	}
	if n, err := digits.Decode(id[:], []byte(rest)); err != nil || n != len(id) {
		return ID{}, errID
	}
	return id, nil
}

// IsZero reports whether id is the null hash.
func (id ID) IsZero() bool { return id == ID{} }

func (id ID) String() string {
	if id.IsZero() {
		return nullText
	}
	return IDPrefix + digits.EncodeToString(id[:])
}

// Short returns the start of the digest, for people. A leading - is written as +, so that no command takes it for a flag.
func (id ID) Short() string {
	text := digits.EncodeToString(id[:])[:shortSize]
	if text[0] == '-' {
		return "+" + text[1:]
	}
	return text
}

// MarshalText implements encoding.TextMarshaler. The null hash is empty.
func (id ID) MarshalText() ([]byte, error) {
	if id.IsZero() {
		return nil, nil
	}
	return []byte(id.String()), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *ID) UnmarshalText(text []byte) (err error) {
	if *id = (ID{}); len(text) > 0 {
		*id, err = ParseID(string(text))
	}
	return err
}

// Prefix stands for the ids that start in one way.
type Prefix struct{ First, Last ID }

// ParsePrefix reads four or more digits of an id, with or without IDPrefix, as ID.Short gives them.
func ParsePrefix(text string) (p Prefix, ok bool) {
	const fewest = 4
	text = strings.ReplaceAll(strings.TrimPrefix(text, IDPrefix), "+", "-")
	if len(text) < fewest || len(text) > idDigits {
		return p, false
	}
	low, high := text, text
	if rest := idDigits - len(text); rest > 0 {
		low, high = text+strings.Repeat("A", rest), text+strings.Repeat("_", rest-1)+"8" // the last digit has four bits
	}
	first, err := ParseID(IDPrefix + low)
	last, failed := ParseID(IDPrefix + high)
	return Prefix{first, last}, err == nil && failed == nil
}
