// Package curve has the secp256k1 arithmetic that Nostr's keys and HPPR's share.
package curve

import secp "github.com/decred/dcrd/dcrec/secp256k1/v4"

// Public returns the affine point of a secret. It does without the library's table of the
// generator's multiples, which takes a fifth of a short command's time to unpack.
func Public(secret *secp.ModNScalar) (point secp.JacobianPoint) {
	var generator secp.JacobianPoint
	generator.X.SetByteSlice(secp.Params().Gx.Bytes())
	generator.Y.SetByteSlice(secp.Params().Gy.Bytes())
	generator.Z.SetInt(1)
	secp.ScalarMultNonConst(secret, &generator, &point)
	point.ToAffine()
	return point
}
