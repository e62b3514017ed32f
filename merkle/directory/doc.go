// Package directory is the Merkle structure of a name directory, byte for byte as nullspace has it.
//
// Each key has a [State], which a signed [Update] replaces. The states are the leaves of a sparse Merkle
// tree, and a [Proof] shows a key's state, or that it has none. A [Header] fixes the tree's root and the
// header before it, and an [Anchor] is the directory's signature of its newest header. A [Solution] to a
// [Puzzle] pays for an update.
//
// Nothing here holds a tree. [Find], [Prove] and [Insert] read one through [Tree].
package directory

// Limits on what our server accepts. The formats have none, so more is read from other servers.
const (
	MaxKeySize   = 255
	MaxValueSize = 16 << 10
	MaxOwners    = 32
)

// maxHeight is the greatest height that an anchor may have, so that sums of heights cannot overflow.
const maxHeight = 1 << 62
