package hashtree

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/peer/peer/internal/bech"
)

// Hash is a block's address: the SHA-256 of its stored bytes.
type Hash [32]byte

// Sum returns the address of a block.
func Sum(stored []byte) Hash { return sha256.Sum256(stored) }

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Short returns enough of h to recognise it in a message.
func (h Hash) Short() string { return hex.EncodeToString(h[:6]) }

// Key decrypts one block. It is the SHA-256 of the plaintext, and a secret.
type Key [32]byte

// CID names a block and, if it is encrypted, unlocks it.
type CID struct {
	Hash      Hash
	Key       Key // zero unless Encrypted
	Encrypted bool
}

// String returns "<hash>" or "<hash>:<key>" in hexadecimal.
func (c CID) String() string {
	if !c.Encrypted {
		return c.Hash.String()
	}
	return c.Hash.String() + ":" + hex.EncodeToString(c.Key[:])
}

// ParseCID reads the form that String writes, in either letter case.
func ParseCID(text string) (CID, error) {
	var c CID
	hash, key, encrypted := strings.Cut(text, ":")
	if err := parseHex("hash", hash, (*[32]byte)(&c.Hash)); err != nil || !encrypted {
		return c, err
	}
	c.Encrypted = true
	return c, parseHex("key", key, (*[32]byte)(&c.Key))
}

func parseHex(what, text string, into *[32]byte) error {
	if len(text) != 64 {
		return fmt.Errorf("the %s has %d characters, not 64", what, len(text))
	}
	if _, err := hex.Decode(into[:], []byte(text)); err != nil {
		return fmt.Errorf("the %s has a character that is not hexadecimal", what)
	}
	return nil
}

const (
	nhashPrefix = "nhash"
	nhashHash   = 0
	nhashKey    = 5
)

// Nhash returns the "nhash1…" form of c.
func (c CID) Nhash() string {
	payload := bech.AppendField(nil, nhashHash, c.Hash[:])
	if c.Encrypted {
		payload = bech.AppendField(payload, nhashKey, c.Key[:])
	}
	return bech.Encode(bech.Classic, nhashPrefix, payload)
}

// ParseNhash reads an "nhash1…" string, with or without "hashtree:" before it.
func ParseNhash(text string) (CID, error) {
	payload, err := bech.Decode(bech.Classic, nhashPrefix, strings.TrimPrefix(text, "hashtree:"))
	if err != nil {
		return CID{}, err
	}
	if len(payload) == len(Hash{}) { // the form from before the fields
		return CID{Hash: Hash(payload)}, nil
	}
	fields, err := bech.ParseFields(payload)
	if err != nil {
		return CID{}, err
	}
	hash, _ := fields.First(nhashHash)
	if len(hash) != len(Hash{}) {
		return CID{}, errors.New("it holds no hash of 32 bytes")
	}
	key, encrypted := fields.First(nhashKey)
	if !encrypted {
		return CID{Hash: Hash(hash)}, nil
	}
	if len(key) != len(Key{}) {
		return CID{}, fmt.Errorf("its key has %d bytes, not 32", len(key))
	}
	return CID{Hash: Hash(hash), Key: Key(key), Encrypted: true}, nil
}
