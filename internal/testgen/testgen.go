// Package testgen makes and loads the inputs of tests.
package testgen

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"
)

// Stream returns n bytes that depend only on seed: the AES-256-CTR keystream
// under SHA-256(seed) with a zero IV, as the hashtree vectors define it.
func Stream(seed string, n int64) io.Reader {
	key := sha256.Sum256([]byte(seed))
	block, err := aes.NewCipher(key[:])
	if err != nil {
		panic(err) // the key has a valid length
	}
	ctr := cipher.NewCTR(block, make([]byte, aes.BlockSize)) //nolint:gosec // test data, not a secret
	return cipher.StreamReader{S: ctr, R: io.LimitReader(zeros{}, n)}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// Bytes is Stream, in memory.
func Bytes(seed string, n int) []byte {
	b := make([]byte, n)
	if _, err := io.ReadFull(Stream(seed, int64(n)), b); err != nil {
		panic(err) // the stream has exactly n bytes
	}
	return b
}

// Hex is a byte string that a vector file writes in hexadecimal.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(Hex{}, text)
	return err
}

// Vectors decodes the JSON file testdata/name.
func Vectors[T any](t testing.TB, name string) (v T) {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	Check(t, err)
	Check(t, json.Unmarshal(data, &v))
	return v
}

// Property is rapid.Check from a fixed seed, unless -rapid.seed gives another.
func Property(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	if seed := flag.Lookup("rapid.seed").Value; seed.String() == "0" {
		Check(t, seed.Set("1"))
	}
	rapid.Check(t, property)
}

// Reprints fails the test if text parses, and what it prints as does not parse and print the same.
func Reprints[T fmt.Stringer](t testing.TB, text string, parse func(string) (T, error)) {
	t.Helper()
	if first, err := parse(text); err == nil {
		if again, err := parse(first.String()); err != nil || again.String() != first.String() {
			t.Fatalf("%q prints as %q, which gives %v, %v", text, first, again, err)
		}
	}
}

// Check ends the test if err is not nil.
func Check(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns v, and ends the test binary if err is not nil. It is for steps that set a test up.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
