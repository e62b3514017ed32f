package hppr

import (
	"errors"
	"fmt"
	"strings"
)

// MaxAddress is more bytes than any address or prefix has.
const MaxAddress = 2*MaxLine + 256

// Address asks for one packet: by its Hash alone, or as the newest at a Coordinate that
// fits a selector. A selector sets the first few of Kind, Signer (for a Seal), TAI and Hash.
type Address struct {
	Coordinate
	Kind   Kind
	Signer Verifier
	TAI    TAI
	Hash   Hash
}

// ByHash reports whether a has no coordinate.
func (a Address) ByHash() bool { return a.Group == "" }

// Versioned reports whether a has a coordinate and a whole selector.
func (a Address) Versioned() bool { return !a.ByHash() && !a.Hash.IsZero() }

func (a Address) String() string {
	if a.ByHash() {
		return "////" + a.Hash.String()
	}
	text := make([]byte, 0, 160+len(a.Key))
	if text = append(text, a.Coordinate.String()...); a.Kind != 0 {
		text = append(append(text, "/|/"...), a.Kind.String()...)
	}
	if !a.Signer.IsZero() {
		text = appendToken(append(text, '/'), 'V', (*[32]byte)(&a.Signer))
	}
	if a.TAI != "" {
		text = append(append(text, '/'), a.TAI...)
	}
	if !a.Hash.IsZero() {
		text = appendToken(append(text, '/'), byte(a.Hash.Kind), &a.Hash.Sum)
	}
	return string(text)
}

// MarshalText implements encoding.TextMarshaler. The zero value is empty.
func (a Address) MarshalText() ([]byte, error) {
	if a == (Address{}) {
		return nil, nil
	}
	return []byte(a.String()), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (a *Address) UnmarshalText(text []byte) (err error) {
	if *a = (Address{}); len(text) > 0 {
		*a, err = ParseAddress(string(text))
	}
	return err
}

// Prefix returns what starts the versioned coordinate of each packet that a, which has a coordinate, could resolve to.
func (a Address) Prefix() Prefix {
	switch {
	case a.Kind == 0:
		return Prefix(a.String() + "/|/")
	case a.Hash.IsZero():
		return Prefix(a.String() + "/")
	}
	return Prefix(a.String())
}

// Fits reports whether p can be the answer to a.
func (a Address) Fits(p *Packet) bool {
	if a.ByHash() {
		return p.Hash() == a.Hash
	}
	return p.Kind() != Blob && a.Prefix().Covers(p.Address().Prefix())
}

// Newer reports whether a wins over b as a tip: by its TAI, and then by its hash's text, so that a Seal beats its own Plex.
func (a Address) Newer(b Address) bool {
	if a.TAI != b.TAI {
		return a.TAI > b.TAI
	}
	return a.Hash.String() > b.Hash.String()
}

// ParseAddress reads ////<hash> or //<group>/<api>//<key>, with any selector.
func ParseAddress(text string) (Address, error) {
	if hash, ok := strings.CutPrefix(text, "////"); ok {
		h, err := ParseHash(hash)
		return Address{Hash: h}, err
	}
	a, _, err := parsePath(text)
	if err == nil && a.Key == "" {
		err = errors.New("it has no Key")
	}
	if err != nil {
		return Address{}, fmt.Errorf("bad coordinate %.80q: %w; the form is //group/api//key", text, err)
	}
	return a, nil
}

// stop is the part in which a path ends.
type stop int

const (
	atGroup stop = iota
	atAPI
	atKey
	atSelector
)

// parsePath reads a coordinate that may stop early, with or without a slash.
func parsePath(text string) (a Address, end stop, err error) {
	rest, ok := strings.CutPrefix(text, "//")
	switch {
	case len(text) > MaxAddress:
		return a, end, fmt.Errorf("it is %w of %d bytes", ErrTooLarge, MaxAddress)
	case !ok:
		return a, end, errors.New("it does not start with //")
	case rest == "":
		return a, atGroup, nil
	}
	a.Group, rest, _ = strings.Cut(rest, "/")
	if err := CheckGroup(a.Group); err != nil || rest == "" {
		return a, atGroup, err
	}
	if a.API, rest, ok = strings.Cut(rest, "//"); !ok {
		a.API = strings.TrimSuffix(a.API, "/")
	}
	if err := checkPath("API", a.API, "|#{}"); err != nil || !ok {
		return a, atAPI, err
	} else if rest == "" {
		return a, atKey, nil
	}
	key, selector, ok := strings.Cut(strings.TrimSuffix(rest, "/"), "/|")
	if a.Key, err = key, checkPath("Key", key, "|{}"); err != nil || !ok {
		return a, atKey, err
	}
	err = a.parseSelector(selector)
	return a, atSelector, err
}

func (a *Address) parseSelector(text string) (err error) {
	parts := strings.SplitN(text, "/", 6)
	if parts[0] != "" {
		return errors.New("the Key has a |, which is not allowed there")
	}
	for _, part := range parts[1:] {
		switch {
		case a.Kind == 0 && part == Plex.String():
			a.Kind = Plex
		case a.Kind == 0 && part == Seal.String():
			a.Kind = Seal
		case a.Kind == 0:
			err = errors.New("after /|/ comes plex or seal")
		case a.Kind == Seal && a.Signer.IsZero():
			a.Signer, err = parseVerifier(part)
		case a.TAI == "":
			a.TAI, err = ParseTAI(part)
		case !a.Hash.IsZero():
			err = errors.New("it goes on after the hash")
		default:
			if a.Hash, err = ParseHash(part); err == nil && a.Hash.Kind != a.Kind {
				err = fmt.Errorf("the hash is not that of a %s", a.Kind)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Prefix is a part of the tree of coordinates: the text that starts every versioned coordinate in it.
// It ends in a slash, and so with a whole component, unless it is a versioned coordinate itself.
type Prefix string

// Everything is the root.
const Everything Prefix = "//"

// ParsePrefix reads a coordinate that may stop early. It adds a closing slash that is missing.
func ParsePrefix(text string) (Prefix, error) {
	a, _, err := parsePath(text)
	switch {
	case err != nil:
		return "", fmt.Errorf("bad prefix %.80q: %w; the form is //group/, //group/api// or //group/api//key/", text, err)
	case !a.Hash.IsZero():
		return a.Prefix(), nil
	case strings.HasSuffix(text, "/"):
		return Prefix(text), nil
	}
	return Prefix(text + "/"), nil
}

// Covers reports whether other lies within p.
func (p Prefix) Covers(other Prefix) bool { return strings.HasPrefix(string(other), string(p)) }

// Parts returns as much of an address as p has.
func (p Prefix) Parts() Address {
	a, _, _ := parsePath(string(p))
	return a
}

// InKey reports whether p reaches past the API, and stops before a selector.
func (p Prefix) InKey() bool {
	_, end, err := parsePath(string(p))
	return end == atKey && err == nil
}
