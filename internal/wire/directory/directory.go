// Package directory is the JSON-RPC 2.0 protocol of a name directory, as nullspace has it.
//
// A [Service] is a directory's methods. [Answer] serves one to a request's bytes, and [Remote] is one
// that turns each call into such bytes. Neither verifies anything but shapes.
//
// Each method goes by its name with and without the prefix v1_. Parameters are an array,
// an id is a string or an integer, and there are no batches or notifications.
package directory

import (
	"context"

	"github.com/peer/peer/merkle/directory"
)

// Limits.
const (
	MaxRequestSize = 64 << 10
	// MaxResponseSize is the most that is read. Only another server's chunks and values come near it.
	MaxResponseSize = 16 << 20
	// StockResponseSize is the most that a stock client reads, and so the most that our server sends.
	StockResponseSize = 1 << 20
	// MaxHeaders is the most headers in an answer. A longer range is cut short.
	MaxHeaders = 4096
)

const (
	versionPrefix = "v1_"

	methodPuzzle  = "get_pow_seed"  // [] -> puzzle
	methodAnchor  = "get_anchor"    // [] -> anchor
	methodHeaders = "get_headers"   // [first, last] -> [header]
	methodChunk   = "get_chunk"     // [height] -> chunk
	methodItem    = "get_item"      // [key] -> item
	methodInsert  = "insert_update" // [update, solution] -> null

	methodHistory = "peer_get_history" // [key, cursor] -> history; ours alone
)

// Service is what a directory or a mirror answers. Its errors may match [ErrRetryLater] or [Rejection].
type Service interface {
	// Puzzle returns the work that an update needs.
	Puzzle(ctx context.Context) (directory.Puzzle, error)
	// Anchor returns the signed head.
	Anchor(ctx context.Context) (directory.Anchor, error)
	// Headers returns the headers that exist from first to last, inclusive.
	Headers(ctx context.Context, first, last uint64) ([]directory.Header, error)
	// Chunk returns the updates that were committed at a height.
	Chunk(ctx context.Context, height uint64) (directory.Chunk, error)
	// Item returns a key's state at the head, with its proof.
	Item(ctx context.Context, key string) (Item, error)
	// Insert accepts an update for the next commit.
	Insert(ctx context.Context, u directory.Update, s directory.Solution) error
	// History returns a key's newest updates, or with a cursor from the last call, those before.
	// From a stock server the error matches [ErrUnknownMethod].
	History(ctx context.Context, key string, cursor directory.Serial) (History, error)
}

// Item is a server's claim about a key.
type Item struct {
	Leaf   []byte // the key's state as BCS, or empty if it is absent
	Height uint64 // of the header that the proof leads to
	Proof  directory.Proof
}

// History is some of a key's updates, the newest first.
type History struct {
	Changes []Change
	Next    directory.Serial // the cursor for the older ones, or zero
}

// Change is an update and the height at which it was committed.
type Change struct {
	Height uint64
	directory.Update
}
