package arbor

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// MetaKey is a key of TWIG, the format of a node's metadata.
type MetaKey struct {
	Name    string
	Version uint64
}

func (k MetaKey) String() string { return k.Name + "/" + strconv.FormatUint(k.Version, 10) }

// The keys that have a meaning here.
var (
	// Expiration is the time, in RFC 3339, after which a node and all below it are dropped.
	Expiration = MetaKey{"expiration", 1}
	// Invisible keeps a node from being shown, whatever its value.
	Invisible = MetaKey{"invisible", 1}
)

// Metadata is a node's keys and values.
type Metadata map[MetaKey]string

// ParseMetadata reads TWIG as laxly as the reference does: a version is the number that it starts with, and the last of equal keys wins.
func ParseMetadata(data []byte) (Metadata, error) {
	if len(data) == 0 {
		return nil, nil
	} else if bytes.Count(data, []byte{0})%2 == 0 {
		return nil, errors.New("a key has no value")
	}
	m := Metadata{}
	for pair := range slices.Chunk(strings.Split(string(data), "\x00"), 2) {
		cut := strings.LastIndexByte(pair[0], '/')
		if cut <= 0 {
			return nil, errors.New("a key is not a name, a slash and a version")
		}
		number := strings.TrimLeft(pair[0][cut+1:], " \t\r")
		version, err := strconv.ParseUint(number[:len(number)-len(strings.TrimLeft(number, "0123456789"))], 10, 64)
		if err != nil {
			return nil, errors.New("a key's version is no number of 64 bits")
		}
		m[MetaKey{pair[0][:cut], version}] = pair[1]
	}
	return m, nil
}

// Encode returns TWIG, with the keys in order.
func (m Metadata) Encode() ([]byte, error) {
	var items []string
	for _, k := range slices.SortedFunc(maps.Keys(m), func(a, b MetaKey) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Version, b.Version))
	}) {
		if k.Name == "" || strings.Contains(k.Name+m[k], "\x00") {
			return nil, fmt.Errorf("the metadata %q has no name, or has a NUL byte", k)
		}
		items = append(items, k.String(), m[k])
	}
	return []byte(strings.Join(items, "\x00")), nil
}

// Invisible reports whether the node is not to be shown.
func (m Metadata) Invisible() bool {
	_, has := m[Invisible]
	return has
}

// Expires returns when the node does, if it does. A time that cannot be read is long past.
func (m Metadata) Expires() (at time.Time, expires bool) {
	text, expires := m[Expiration]
	if expires {
		at, _ = time.Parse(time.RFC3339Nano, text)
	}
	return at, expires
}

// Expired reports whether that time has passed.
func (m Metadata) Expired(now time.Time) bool {
	at, expires := m.Expires()
	return expires && at.Before(now)
}
