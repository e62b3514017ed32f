// Package hypercore is the Merkle structure of Hypercore feeds, as the 2016
// protocol and the npm package hypercore 4 have it. Hypercore 10 and later differ.
//
// A feed is a list of blocks under a flat in-order tree. Its [Head] is the roots
// of that tree. A live feed's [Key] is an Ed25519 key that signs each head, and
// a static feed's is the hash of its only one.
//
// Nothing here holds a tree. [Prove], [Verify], [Digest] and [Seek] read one
// through [Tree], which may have any part of it.
package hypercore

// Limits. The reference counts in doubles, so every number stays under 2^53.
const (
	MaxLength = 1 << 51 // blocks in a feed
	MaxBytes  = 1<<53 - 1

	// MaxBlockSize is the largest block that is appended. Larger ones, up to a frame's limit, are read.
	MaxBlockSize = 4 << 20

	// MinSharedSize is the smallest block that is deduplicated. Below it, naming and finding a block cost about as much as the block.
	MinSharedSize = 512
)
