package link

import (
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hppr"
)

const hpprScheme = "hppr:"

// Place is somewhere in an HPPR repository, as a user names it.
type Place struct {
	Prefix hppr.Prefix
	// Folder says that a slash ended it, so that it means the Keys below one and not that Key's own packet.
	Folder bool
}

// ParsePlace reads a coordinate that may stop early, or its form as a link. It composes Unicode, which the wire's parsers never do.
func ParsePlace(text string) (Place, error) {
	text = trimPlace(text)
	prefix, err := hppr.ParsePrefix(text)
	if err != nil {
		return Place{}, fault.Usage.Errorf("%w", err)
	}
	return Place{prefix, strings.HasSuffix(text, "/") && prefix.InKey()}, nil
}

// ParseAddress is ParsePlace for what must name one packet, which a hash alone does too.
func ParseAddress(text string) (hppr.Address, error) {
	text = trimPlace(text)
	if h, err := hppr.ParseHash(text); err == nil {
		return hppr.Address{Hash: h}, nil
	}
	a, err := hppr.ParseAddress(text)
	if err != nil {
		return a, fault.Usage.Errorf("%w", err)
	}
	return a, nil
}

func trimPlace(text string) string {
	if text = strings.NewReplacer("\r", "", "\n", "").Replace(unwrap(text)); hasScheme(text, hpprScheme) {
		text = text[len(hpprScheme):]
	}
	return norm.NFC.String(text)
}

func hasScheme(text, scheme string) bool {
	return len(text) >= len(scheme) && strings.EqualFold(text[:len(scheme)], scheme)
}

func (p Place) String() string {
	if p.Folder || p.Prefix.Parts().Key == "" {
		return string(p.Prefix)
	}
	return strings.TrimSuffix(string(p.Prefix), "/")
}

// below returns the place that a path after a ticket leads to.
func (p Place) below(path string) (Place, error) {
	if path == "" {
		return p, nil
	}
	return ParsePlace(string(p.Prefix) + path)
}

func (p Place) name() string {
	a := p.Prefix.Parts()
	path := strings.TrimRight(a.Group+"/"+a.API+"/"+a.Key, "/")
	return path[strings.LastIndex(path, "/")+1:]
}
