package directory

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"filippo.io/edwards25519"
	"github.com/hdevalence/ed25519consensus"
)

// PublicKey is the Ed25519 key of an owner, or of a directory's anchors.
type PublicKey [ed25519.PublicKeySize]byte

// Signature is an Ed25519 signature.
type Signature [ed25519.SignatureSize]byte

// Bytes are written as text in URL-safe base64 without padding, as keys and signatures are.
type Bytes []byte

// MarshalText implements encoding.TextMarshaler.
func (b Bytes) MarshalText() ([]byte, error) { return base64.RawURLEncoding.AppendEncode(nil, b), nil }

// UnmarshalText implements encoding.TextUnmarshaler. It allows padding.
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	*b, err = base64.RawURLEncoding.AppendDecode(nil, bytes.TrimRight(text, "="))
	return err
}

func decodeExactly(what string, to, text []byte) error {
	var b Bytes
	if len(text) > 2*len(to) || b.UnmarshalText(text) != nil || len(b) != len(to) {
		return fmt.Errorf("%s is %d characters of URL-safe base64", what, base64.RawURLEncoding.EncodedLen(len(to)))
	}
	copy(to, b)
	return nil
}

func (k PublicKey) String() string { return base64.RawURLEncoding.EncodeToString(k[:]) }

// MarshalText implements encoding.TextMarshaler.
func (k PublicKey) MarshalText() ([]byte, error) { return Bytes(k[:]).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *PublicKey) UnmarshalText(text []byte) error {
	if err := decodeExactly("a public key", k[:], text); err != nil {
		return err
	}
	return k.check()
}

func (k PublicKey) check() error {
	if _, err := new(edwards25519.Point).SetBytes(k[:]); err != nil {
		return errors.New("a public key is not a point of Ed25519")
	}
	return nil
}

// verify follows ZIP-215, as other servers do: a mirror must accept exactly what its origin did.
func (k PublicKey) verify(message []byte, s Signature) bool {
	return ed25519consensus.Verify(k[:], message, s[:])
}

// MarshalText implements encoding.TextMarshaler.
func (s Signature) MarshalText() ([]byte, error) { return Bytes(s[:]).MarshalText() }

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Signature) UnmarshalText(text []byte) error { return decodeExactly("a signature", s[:], text) }

// Signer signs updates or anchors.
type Signer struct{ private ed25519.PrivateKey }

// NewSigner returns the signer of a secret seed.
func NewSigner(seed [ed25519.SeedSize]byte) *Signer { return &Signer{ed25519.NewKeyFromSeed(seed[:])} }

// Key returns the signer's public key.
func (s *Signer) Key() PublicKey { return PublicKey(s.private[ed25519.SeedSize:]) }

func (s *Signer) sign(message []byte) Signature { return Signature(ed25519.Sign(s.private, message)) }

// Owners is a set of keys, in ascending order.
type Owners []PublicKey

// NewOwners returns the set of some keys.
func NewOwners(keys ...PublicKey) Owners {
	return slices.Compact(slices.SortedFunc(slices.Values(keys), func(a, b PublicKey) int { return bytes.Compare(a[:], b[:]) }))
}
