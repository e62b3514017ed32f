package hppr

import (
	"fmt"
	"sync"

	"lukechampine.com/blake3"
)

// Kind is a type of packet, as the letter that starts its hash.
type Kind byte

// The kinds, from the innermost.
const (
	Blob Kind = 'B'
	Plex Kind = 'P'
	Seal Kind = 'S'
)

func (k Kind) String() string {
	switch k {
	case Blob:
		return "blob"
	case Plex:
		return "plex"
	case Seal:
		return "seal"
	}
	return ""
}

// Hash names a packet. The zero value names none.
type Hash struct {
	Kind Kind
	Sum  [32]byte // BLAKE3 of all that follows the packet's first line
}

// ParseHash reads the form B.….H3.
func ParseHash(text string) (Hash, error) {
	sum, ok := parseToken(text, "BPS")
	if !ok {
		return Hash{}, fmt.Errorf("%.60q is not a hash, which looks like S.<43 characters>.H3", text)
	}
	return Hash{Kind(text[0]), sum}, nil
}

// IsZero reports whether h names no packet.
func (h Hash) IsZero() bool { return h.Kind == 0 }

func (h Hash) String() string {
	if h.IsZero() {
		return ""
	}
	return tokenText(byte(h.Kind), h.Sum)
}

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) (err error) {
	if *h = (Hash{}); len(text) > 0 {
		*h, err = ParseHash(string(text))
	}
	return err
}

var hashers = sync.Pool{New: func() any { return blake3.New(32, nil) }} // each has a buffer of 16 KiB

func sum(kind Kind, head, data []byte) Hash {
	hasher, _ := hashers.Get().(*blake3.Hasher)
	defer hashers.Put(hasher)
	hasher.Reset()
	_, _ = hasher.Write(head) // cannot fail
	_, _ = hasher.Write(data)
	h := Hash{Kind: kind}
	hasher.Sum(h.Sum[:0])
	return h
}

// BlobHasher hashes content of any size as one Blob.
type BlobHasher struct{ hasher *blake3.Hasher }

// NewBlobHasher returns one that expects so many bytes.
func NewBlobHasher(size uint64) BlobHasher {
	h := BlobHasher{blake3.New(32, nil)}
	_, _ = h.Write(appendLength(nil, size))
	return h
}

// Write never fails.
func (h BlobHasher) Write(p []byte) (int, error) { return h.hasher.Write(p) }

// Hash returns the result.
func (h BlobHasher) Hash() Hash { return Hash{Blob, [32]byte(h.hasher.Sum(nil))} }

// Tagged is BLAKE3 in its key derivation mode, which keeps hashes for different purposes apart.
func Tagged(tag string, parts ...[]byte) (out [32]byte) {
	material := make([]byte, 0, 128)
	for _, part := range parts {
		material = append(material, part...)
	}
	blake3.DeriveKey(out[:], tag, material)
	return out
}
