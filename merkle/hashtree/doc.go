// Package hashtree builds and reads the trees of HTS-01, sections 2 to 6.
//
// A block is addressed by its SHA-256. A file is one block, or a File node
// over its chunks; a folder is a Dir node over its entries. By default each
// block is encrypted under the hash of its plaintext, and the link to it
// carries that key, so a root [CID] is all that a reader needs.
//
// [Builder] writes trees. [Reader] reads them, in every shape that the
// reference implementations write.
package hashtree

// The shape of the trees that Builder writes by default.
const (
	ChunkSize = 2 << 20
	MaxLinks  = 174
)

// Limits on trees. Reader refuses more.
const (
	MaxBlockSize   = 16 << 20  // one stored block
	MaxFolderBytes = 128 << 20 // one folder's encoded listing: over a million entries
	maxSharedBytes = 128 << 20 // of listings, that folders which differ have in common
	maxTreeSize    = 1 << 50   // the content below one link: 1 PiB
	MaxTreeEntries = 1 << 24   // files, folders and symlinks below one root
	MaxFolderDepth = 256       // folders inside folders
	maxNodeDepth   = 64        // nodes inside one file or one listing
)
