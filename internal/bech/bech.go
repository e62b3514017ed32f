// Package bech writes bytes as one word with a checksum: Bech32 without its
// 90-character limit, and the type-length-value fields that NIP-19 puts inside.
package bech

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcutil/bech32"
)

// Limits on a word, and on one field's value.
const (
	MaxLength = 5000
	MaxField  = 255
)

// Variant selects the checksum.
type Variant bech32.Version

// The checksums of BIP-173 and BIP-350.
const (
	Classic  = Variant(bech32.Version0)
	Modified = Variant(bech32.VersionM)
)

// Encode returns prefix, "1", the payload and a checksum.
func Encode(v Variant, prefix string, payload []byte) string {
	encode := bech32.Encode
	if v == Modified {
		encode = bech32.EncodeM
	}
	// Neither step can fail: the group sizes are fixed, and the first makes the second's input.
	groups, _ := bech32.ConvertBits(payload, 8, 5, true)
	word, _ := encode(prefix, groups)
	return word
}

// Decode returns the payload of a word. Its errors never quote the word, which may be a secret.
func Decode(v Variant, prefix, word string) ([]byte, error) {
	if len(word) > MaxLength {
		return nil, fmt.Errorf("it is longer than %d characters", MaxLength)
	}
	got, groups, version, err := bech32.DecodeNoLimitWithVersion(word)
	if c, ok := errors.AsType[bech32.ErrNonCharsetChar](err); ok {
		return nil, fmt.Errorf("it cannot contain %q, so a character is mistyped", rune(c))
	}
	if err != nil || Variant(version) != v {
		return nil, errors.New("its checksum fails, so a character is mistyped or missing")
	}
	if got != prefix {
		return nil, fmt.Errorf("it does not start with %s1", prefix)
	}
	payload, err := bech32.ConvertBits(groups, 5, 8, false)
	if err != nil {
		return nil, errors.New("it does not hold whole bytes")
	}
	return payload, nil
}

// AppendField appends one field. A value over MaxField bytes is the caller's bug.
func AppendField(payload []byte, kind byte, value []byte) []byte {
	if len(value) > MaxField {
		panic("bech: field too long")
	}
	return append(append(payload, kind, byte(len(value))), value...)
}

// Fields holds the values of each type of field, in their order.
type Fields map[byte][][]byte

// ParseFields splits a payload. The values alias it.
func ParseFields(payload []byte) (Fields, error) {
	fields := Fields{}
	for len(payload) > 0 {
		if len(payload) < 2 || len(payload) < 2+int(payload[1]) {
			return nil, errors.New("its last field is cut short")
		}
		end := 2 + int(payload[1])
		fields[payload[0]] = append(fields[payload[0]], payload[2:end])
		payload = payload[end:]
	}
	return fields, nil
}

// First returns the first value of a type, and whether there is one.
func (f Fields) First(kind byte) ([]byte, bool) {
	if len(f[kind]) == 0 {
		return nil, false
	}
	return f[kind][0], true
}
