package hppr

import (
	"fmt"
	"strings"
)

const (
	maxGroup   = 56
	maxSegment = 128
)

// Coordinate is where a Plex stands. Its API and Key are segments joined by slashes.
type Coordinate struct{ Group, API, Key string }

func (c Coordinate) String() string { return "//" + c.Group + "/" + c.API + "//" + c.Key }

// Check reports whether a packet can have c.
func (c Coordinate) Check() error {
	if err := CheckGroup(c.Group); err != nil {
		return err
	} else if err := checkPath("API", c.API, "|#{}"); err != nil {
		return err
	}
	return checkPath("Key", c.Key, "|{}")
}

// Child returns the coordinate with more segments after its Key, which may be empty.
func (c Coordinate) Child(path string) Coordinate {
	if c.Key != "" && path != "" {
		c.Key += "/"
	}
	c.Key += path
	return c
}

// Tip returns the address of the newest packet at c.
func (c Coordinate) Tip() Address { return Address{Coordinate: c} }

// SealedBy returns the address of one signer's newest Seal at c.
func (c Coordinate) SealedBy(v Verifier) Address {
	return Address{Coordinate: c, Kind: Seal, Signer: v}
}

// Below returns the prefix of c's versions and of all longer Keys. For an empty Key that is the whole API.
func (c Coordinate) Below() Prefix {
	if c.Key == "" {
		return Prefix(c.String())
	}
	return Prefix(c.String() + "/")
}

// CheckGroup reports whether a group can have a name.
func CheckGroup(name string) error { return checkSegment("Group", name, maxGroup, "/|#{}") }

// CheckSegment reports whether a name can be one segment of a Key. What says what it is, for the error.
func CheckSegment(what, name string) error { return checkSegment(what, name, maxSegment, "/|{}") }

func checkSegment(what, name string, longest int, forbidden string) error {
	switch i := strings.IndexAny(name, forbidden); {
	case name == "":
		return fmt.Errorf("the %s is empty, or has an empty segment", what)
	case len(name) > longest:
		return fmt.Errorf("%.24q… in the %s is %w of %d bytes", name, what, ErrTooLarge, longest)
	case name == "." || name == "..":
		return fmt.Errorf("the %s cannot have the segment %q", what, name)
	case i >= 0:
		return fmt.Errorf("%q in the %s has a %c, which is not allowed there", name, what, name[i])
	}
	if err := checkText(name); err != nil {
		return fmt.Errorf("%q in the %s %w", name, what, err)
	}
	return nil
}

func checkPath(what, path, forbidden string) error {
	if len(what)+2+len(path) > MaxLine {
		return fmt.Errorf("the %s is %w of %d bytes", what, ErrTooLarge, MaxLine-len(what)-2)
	}
	for segment := range strings.SplitSeq(path, "/") {
		if err := checkSegment(what, segment, maxSegment, forbidden); err != nil {
			return err
		}
	}
	return nil
}
