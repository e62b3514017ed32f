package hppr

import (
	"errors"
	"fmt"

	secp "github.com/decred/dcrd/dcrec/secp256k1/v4"
	"lukechampine.com/blake3"

	"github.com/peer/peer/internal/curve"
)

const tagAdhoc = "hppr-🖧/adhoc-key"

// Verifier is a public key: the x of a point on secp256k1 whose y is even. The zero value is none.
type Verifier [32]byte

// ParseVerifier reads the form V.….H3, and refuses a key that is not on the curve.
func ParseVerifier(text string) (Verifier, error) {
	v, err := parseVerifier(text)
	if err == nil && !v.lift(new(secp.JacobianPoint)) {
		return Verifier{}, fmt.Errorf("the verifier %s is not a point on the curve", text)
	}
	return v, err
}

// parseVerifier checks only the form, which is enough where a signature is checked too or the key is only a name.
func parseVerifier(text string) (Verifier, error) {
	x, ok := parseToken(text, "V")
	if len(text) > 0 && text[0] == '&' {
		return Verifier{}, errors.New("that is a secret key, where its verifier (V.….H3) belongs")
	} else if !ok || x == [32]byte{} {
		return Verifier{}, fmt.Errorf("%.60q is not a verifier, which looks like V.<43 characters>.H3", text)
	}
	return x, nil
}

// IsZero reports whether v is none.
func (v Verifier) IsZero() bool { return v == Verifier{} }

func (v Verifier) String() string {
	if v.IsZero() {
		return ""
	}
	return tokenText('V', v)
}

// MarshalText implements encoding.TextMarshaler.
func (v Verifier) MarshalText() ([]byte, error) { return []byte(v.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (v *Verifier) UnmarshalText(text []byte) (err error) {
	if *v = (Verifier{}); len(text) > 0 {
		*v, err = ParseVerifier(string(text))
	}
	return err
}

func (v Verifier) lift(p *secp.JacobianPoint) bool {
	if p.X.SetBytes((*[32]byte)(&v)) != 0 || !secp.DecompressY(&p.X, false, &p.Y) {
		return false
	}
	p.Y.Normalize()
	p.Z.SetInt(1)
	return true
}

// Secret is a signing key. It prints as its verifier; only Reveal gives it away.
type Secret struct {
	scalar   secp.ModNScalar
	verifier Verifier
}

// newSecret returns nil for a value that is not from 1 to n-1. It negates one whose point has an odd y.
func newSecret(value *[32]byte) *Secret {
	s := new(Secret)
	if s.scalar.SetBytes(value) != 0 || s.scalar.IsZero() {
		return nil
	}
	p := curve.Public(&s.scalar)
	if p.Y.IsOdd() {
		s.scalar.Negate()
	}
	s.verifier = *p.X.Bytes()
	return s
}

// ParseSecret reads the form &.….H3, whose payload is the scalar itself. Its errors never quote the text.
func ParseSecret(text string) (*Secret, error) {
	if value, ok := parseToken(text, "&"); ok {
		if s := newSecret(&value); s != nil {
			return s, nil
		}
	}
	return nil, errors.New("it is not a secret key, which looks like &.<43 characters>.H3")
}

// Derive returns the key that follows from some secret bytes, of which there must be at least one. Give it 32 random bytes for a new key.
func Derive(material []byte) (*Secret, error) {
	if len(material) == 0 {
		return nil, errors.New("a key cannot be derived from nothing")
	}
	var candidates [64]byte // the chance that one fails is 2^-128
	blake3.DeriveKey(candidates[:], tagAdhoc, material)
	for i := 0; i < len(candidates); i += 32 {
		if s := newSecret((*[32]byte)(candidates[i:])); s != nil {
			return s, nil
		}
	}
	return nil, errors.New("no key follows from those bytes")
}

// Verifier returns the public key.
func (s *Secret) Verifier() Verifier { return s.verifier }

// Reveal returns the form that ParseSecret reads.
func (s *Secret) Reveal() string { return tokenText('&', s.scalar.Bytes()) }

// Format keeps the key out of logs and errors, whatever the verb.
func (s Secret) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "the secret of ", s.verifier) }
