package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
)

// Topic names a swarm. It is public, and gives nobody the means to read what the swarm holds.
type Topic [sha256.Size]byte

// NewTopic returns the topic of something that a system names, or with the system "name", of a plain name.
func NewTopic(system string, name []byte) Topic {
	return sha256.Sum256(append([]byte("peer topic 1\x00"+system+"\x00"), name...))
}

func (t Topic) String() string { return hex.EncodeToString(t[:]) }

// Short returns the first 12 digits, for lists and logs.
func (t Topic) Short() string { return hex.EncodeToString(t[:6]) }

// MarshalText implements encoding.TextMarshaler.
func (t Topic) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (t *Topic) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(t)) {
		return errors.New("a topic is 64 hexadecimal digits")
	}
	_, err := hex.Decode(t[:], text)
	return err
}
