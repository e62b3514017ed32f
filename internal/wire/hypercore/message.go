// Package hypercore is the wire format of the Hypercore protocol of 2016, as the
// npm package hypercore-protocol 5 has it, and of our extension to it.
//
// A connection is a stream of bytes. A [Splitter] cuts it into frames, each for
// one channel. A channel carries one feed: an [Open] in the clear, and then a
// [Message] in each box that a [Cipher] seals. The schema is in wire/internal/pb.
package hypercore

import tree "github.com/peer/peer/merkle/hypercore"

// Protocol names the channel, on transports that have several.
const Protocol = "hypercore"

// Extension is what our Handshake offers. Fetch, Subtree, Done and Rekey go only to a peer that offers it too.
const Extension = "peer/1"

// Message is one of the types here.
type Message interface {
	// Append adds the type byte and the body.
	Append(dst []byte) []byte
}

// Handshake is the first message of a connection.
type Handshake struct {
	ID         []byte // only a claim
	Extensions []string
}

// Have announces blocks.
type Have struct {
	Blocks tree.Range
	// Bitfield, if not nil, says of each block from Blocks.Start on whether it is held, and Blocks.End means nothing.
	Bitfield Bitfield
}

// Unhave takes an announcement back.
type Unhave struct{ Blocks tree.Range }

// Want asks for a Have. It crashes a stock peer.
type Want struct{ Blocks tree.Range }

// Unwant takes a Want back. No peer acts on it.
type Unwant struct{ Blocks tree.Range }

// Request asks for a block.
type Request struct {
	Block uint64
	// Bytes, if not 0, also asks for the block that holds this byte of the feed, to be sent first.
	Bytes  uint64
	Hash   bool // no peer acts on it
	Digest tree.Digest
}

// Cancel takes back a Request, or the Fetch that starts at Block. It can make a stock peer lose another.
type Cancel struct {
	Block, Bytes uint64
	Hash         bool
}

// Data carries a block.
type Data struct {
	Block uint64
	Value []byte
	Proof tree.Proof
}

// Pause asks the other side to forget its requests, and to send none until Resume.
type Pause struct{}

// Resume ends a Pause.
type Resume struct{}

// Other is a message of a type that means nothing to us.
type Other struct {
	Type byte
	Body []byte
}

// Mode is what a Fetch asks for.
type Mode int32

// The modes.
const (
	Values Mode = iota
	Brief       // hashes where blocks are large enough to be deduplicated, and else values
	Hashes
)

// Fetch asks for many blocks. The answer is a Subtree for each part that the peer has, and then Done.
type Fetch struct {
	ID     uint64
	Blocks tree.Range
	Mode   Mode
}

// MaxSubtree is the most blocks in one Subtree.
const MaxSubtree = 4096

// Subtree carries the blocks under one node, or their leaves, and that node's proof.
type Subtree struct {
	Start  uint64
	Values [][]byte
	Leaves []tree.Node // in place of Values
	Proof  tree.Proof
}

// Done ends the answer to a Fetch.
type Done struct{ ID uint64 }

// Rekey says that the sender calls Cipher.Rekey before its next message.
type Rekey struct{}

// The type bytes.
const (
	typeHandshake = 0
	typeHave      = 1
	typeWant      = 2
	typeRequest   = 3
	typeData      = 4
	typeCancel    = 5
	typePause     = 6
	typeResume    = 7
	typeUnhave    = 9
	typeUnwant    = 10

	// An extension's type is this plus its place in the sender's list. We list only one.
	typeExtension = 64
	maxExtensions = 64
)

// The byte after our extension's type.
const (
	kindFetch   = 0
	kindSubtree = 1
	kindDone    = 2
	kindRekey   = 3
)
