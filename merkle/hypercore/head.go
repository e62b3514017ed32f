package hypercore

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
)

// Key names a feed. Whoever has it can read the feed, so it is a secret.
type Key [32]byte

// DiscoveryKey names a feed to those who may not read it.
type DiscoveryKey [32]byte

// Seed is what a writer's signing key is made from.
type Seed [ed25519.SeedSize]byte

// Signature is a writer's signature of a tree hash.
type Signature [ed25519.SignatureSize]byte

func (k Key) String() string       { return hex.EncodeToString(k[:]) }
func (s Signature) String() string { return hex.EncodeToString(s[:]) }

// MarshalText implements encoding.TextMarshaler.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (s Signature) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *Key) UnmarshalText(text []byte) error { return unhex(k[:], text) }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Seed) UnmarshalText(text []byte) error { return unhex(s[:], text) }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Signature) UnmarshalText(text []byte) error { return unhex(s[:], text) }

// Short returns enough of the key for a person to tell feeds apart in a log.
func (d DiscoveryKey) Short() string { return hex.EncodeToString(d[:6]) }

// Discovery returns the feed's public name.
func (k Key) Discovery() DiscoveryKey {
	mac := hmac.New(sha256.New, k[:])
	mac.Write([]byte("hypercore"))
	return DiscoveryKey(mac.Sum(nil))
}

// Signer signs the heads of one live feed.
type Signer struct{ private ed25519.PrivateKey }

// NewSigner returns the signer of a seed.
func NewSigner(seed Seed) *Signer { return &Signer{ed25519.NewKeyFromSeed(seed[:])} }

// Key returns the feed's key.
func (s *Signer) Key() Key { return Key(s.private[ed25519.SeedSize:]) }

// Sign returns the head with these roots.
func (s *Signer) Sign(roots []Node) Head {
	hash := Head{Roots: roots}.Hash()
	return Head{roots, (*Signature)(ed25519.Sign(s.private, hash[:]))}
}

// Head is a feed at one length. The zero value is an empty feed.
type Head struct {
	Roots     []Node     // from left to right
	Signature *Signature // nil in a static feed
}

// Length returns the number of blocks.
func (h Head) Length() uint64 {
	if len(h.Roots) == 0 {
		return 0
	}
	return h.Roots[len(h.Roots)-1].Index.Blocks().End
}

// Bytes returns the size of all blocks.
func (h Head) Bytes() (sum uint64) {
	for _, r := range h.Roots {
		sum += r.Size
	}
	return sum
}

// Static reports whether the head is known to be the feed's last.
func (h Head) Static() bool { return len(h.Roots) > 0 && h.Signature == nil }

// Hash returns the tree hash: what a live feed signs, and a static feed's key.
func (h Head) Hash() Hash {
	in := append(make([]byte, 0, 1+48*len(h.Roots)), headType)
	for _, r := range h.Roots {
		in = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(append(in, r.Hash[:]...), uint64(r.Index)), r.Size)
	}
	return sha256.Sum256(in)
}

func (h Head) belongsTo(k Key) bool {
	hash := h.Hash()
	if h.Signature == nil {
		return Key(hash) == k
	}
	return ed25519.Verify(k[:], hash[:], h.Signature[:])
}

// Copy is what one machine has of a feed. Nothing in it may be changed.
type Copy struct {
	Head          // the longest that it has verified
	Held     Set  // blocks
	Cleared  Set  // blocks that were given up on purpose
	Writable bool // it has the signing key
	Forks    int  // how many it has evidence of
}
