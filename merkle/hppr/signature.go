package hppr

import (
	"crypto/subtle"
	"errors"
	"fmt"
	"io"

	secp "github.com/decred/dcrd/dcrec/secp256k1/v4"
)

// HSB3 is BIP-340's Schnorr scheme with BLAKE3 for each hash, so that the two cannot check each other's signatures.
const (
	tagAux       = "hppr-🖧/aux"
	tagNonce     = "hppr-🖧/nonce"
	tagChallenge = "hppr-🖧/challenge"
	tagBlind     = "peer hsb3 blinding" // ours; it changes no result
)

// Signature is an HSB3 signature: the x of a point, and a scalar.
type Signature [64]byte

func (s Signature) String() string { return b64a.EncodeToString(s[:]) }

func scalarOf(tag string, parts ...[]byte) *secp.ModNScalar {
	var k secp.ModNScalar
	k.SetBytes(new(Tagged(tag, parts...)))
	return &k
}

// Sign signs a digest. It takes 32 bytes from random, so no two signatures are the same.
func (s *Secret) Sign(digest [32]byte, random io.Reader) (sig Signature, _ error) {
	var aux [32]byte
	if _, err := io.ReadFull(random, aux[:]); err != nil {
		return sig, fmt.Errorf("draw random bytes for a signature: %w", err)
	}
	mask, key := Tagged(tagAux, aux[:]), s.scalar.Bytes()
	subtle.XORBytes(mask[:], mask[:], key[:])
	nonce := scalarOf(tagNonce, mask[:], s.verifier[:], digest[:])
	if aux == [32]byte{} || nonce.IsZero() {
		return sig, errors.New("the source of random bytes is broken")
	}
	r := timesBase(nonce, scalarOf(tagBlind, mask[:], digest[:]))
	if r.Y.IsOdd() {
		nonce.Negate()
	}
	r.X.PutBytesUnchecked(sig[:32])
	scalarOf(tagChallenge, sig[:32], s.verifier[:], digest[:]).Mul(&s.scalar).Add(nonce).PutBytesUnchecked(sig[32:])
	return sig, nil
}

// timesBase multiplies in two random parts. The library's time depends on the scalar, and a repository signs for anyone who asks.
func timesBase(k, part *secp.ModNScalar) (sum secp.JacobianPoint) {
	var a, b secp.JacobianPoint
	secp.ScalarBaseMultNonConst(part, &a)
	secp.ScalarBaseMultNonConst(new(secp.ModNScalar).NegateVal(part).Add(k), &b)
	secp.AddNonConst(&a, &b, &sum)
	sum.ToAffine()
	return sum
}

// Verifies reports whether sig is v's signature of a digest.
func (v Verifier) Verifies(digest [32]byte, sig Signature) bool {
	var (
		x              secp.FieldVal
		s              secp.ModNScalar
		key, a, b, got secp.JacobianPoint
	)
	if x.SetByteSlice(sig[:32]) || s.SetByteSlice(sig[32:]) || !v.lift(&key) {
		return false
	}
	secp.ScalarBaseMultNonConst(&s, &a)
	secp.ScalarMultNonConst(scalarOf(tagChallenge, sig[:32], v[:], digest[:]).Negate(), &key, &b)
	if secp.AddNonConst(&a, &b, &got); got.Z.IsZero() || got.X.IsZero() && got.Y.IsZero() {
		return false
	}
	got.ToAffine()
	return !got.Y.IsOdd() && got.X.Equals(&x)
}
