// Package seedkey makes RSA keys that follow from a seed, so that simulations and tests repeat. They are no secret.
package seedkey

import (
	"crypto/rsa"
	"math/big"
	"math/rand/v2"
)

// RSA returns the key of a seed. Bits is a multiple of 16.
func RSA(seed byte, bits int) *rsa.PrivateKey {
	const exponent = 65537
	random, one := rand.NewChaCha8([32]byte{seed}), big.NewInt(1)
	prime := func() (p, less *big.Int) {
		for b := make([]byte, bits/16); p == nil || !p.ProbablyPrime(0); p = new(big.Int).SetBytes(b) {
			_, _ = random.Read(b) // cannot fail
			b[0], b[len(b)-1] = b[0]|0xc0, b[len(b)-1]|1
		}
		return p, new(big.Int).Sub(p, one)
	}
	for {
		p, pLess := prime()
		q, qLess := prime()
		if d := new(big.Int).ModInverse(big.NewInt(exponent), pLess.Mul(pLess, qLess)); d != nil {
			key := &rsa.PrivateKey{PublicKey: rsa.PublicKey{N: new(big.Int).Mul(p, q), E: exponent}, D: d, Primes: []*big.Int{p, q}}
			key.Precompute()
			return key
		}
	}
}
