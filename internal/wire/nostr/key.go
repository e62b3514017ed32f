// Package nostr is the part of Nostr that hashtree uses: signed events, filters
// and relay messages (NIP-01), key encodings (NIP-19) and encryption (NIP-44).
package nostr

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/btcsuite/btcd/btcec/v2"

	"github.com/peer/peer/internal/bech"
	"github.com/peer/peer/internal/curve"
)

// PublicKey is a BIP-340 public key. Its text form is hexadecimal.
type PublicKey [32]byte

func (k PublicKey) String() string { return hex.EncodeToString(k[:]) }

// Npub returns the "npub1…" form.
func (k PublicKey) Npub() string { return bech.Encode(bech.Classic, "npub", k[:]) }

// ParseNpub reads the form that Npub writes.
func ParseNpub(text string) (PublicKey, error) {
	b, err := bech.Decode(bech.Classic, "npub", text)
	if err != nil {
		return PublicKey{}, err
	} else if len(b) != len(PublicKey{}) {
		return PublicKey{}, errors.New("it holds no key of 32 bytes")
	}
	return PublicKey(b), nil
}

// MarshalText implements encoding.TextMarshaler.
func (k PublicKey) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, k[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (k *PublicKey) UnmarshalText(text []byte) error { return decodeHex(k[:], text) }

func decodeHex(into, text []byte) error {
	if len(text) != 2*len(into) {
		return fmt.Errorf("want %d hexadecimal characters, got %d", 2*len(into), len(text))
	}
	_, err := hex.Decode(into, text)
	return err
}

// SecretKey signs and decrypts. Printing one shows only its public half.
type SecretKey struct {
	private *btcec.PrivateKey
	public  PublicKey
}

// NewSecretKey draws a key from random.
func NewSecretKey(random io.Reader) (SecretKey, error) {
	var seed [32]byte
	if _, err := io.ReadFull(random, seed[:]); err != nil {
		return SecretKey{}, fmt.Errorf("draw a key: %w", err)
	}
	return SecretKeyFromBytes(seed[:])
}

// SecretKeyFromBytes reads the form that Bytes returns.
func SecretKeyFromBytes(b []byte) (SecretKey, error) {
	var scalar btcec.ModNScalar
	if len(b) != 32 || scalar.SetByteSlice(b) || scalar.IsZero() {
		return SecretKey{}, errors.New("it is not a secp256k1 secret key")
	}
	point := curve.Public(&scalar)
	return SecretKey{btcec.PrivKeyFromScalar(&scalar), *point.X.Bytes()}, nil
}

// ParseNsec reads an "nsec1…" string.
func ParseNsec(text string) (SecretKey, error) {
	b, err := bech.Decode(bech.Classic, "nsec", text)
	if err != nil {
		return SecretKey{}, err
	}
	return SecretKeyFromBytes(b)
}

// Bytes returns the secret as 32 bytes.
func (k SecretKey) Bytes() []byte { return k.private.Serialize() }

// Nsec returns the secret in its "nsec1…" form.
func (k SecretKey) Nsec() string { return bech.Encode(bech.Classic, "nsec", k.Bytes()) }

// Public returns the public half.
func (k SecretKey) Public() PublicKey { return k.public }

func (k SecretKey) String() string { return "secret key of " + k.public.Npub() }
