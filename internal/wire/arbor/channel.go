package arbor

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
)

// Kind is the first byte of a message between two of our nodes. Unknown ones are ignored. Stock peers get Sprout alone, with no such byte.
type Kind byte

// The kinds, and what follows the byte.
const (
	KindSprout   Kind = iota // the next bytes of the Sprout stream
	KindJoined               // the Proof of a community
	KindQuestion             // a community's id, and a question of package reconcile about its places; one at a time
	KindAnswer               // the answer
	KindStale                // the id of a community that is worth asking about again
	KindNeed                 // places
	KindNodes                // for each of the next places that were needed, a size as a varint and the node; a size of 0 if there is none
)

// Message returns one that keeps body.
func (k Kind) Message(body []byte) wire.Message {
	return wire.Message{Head: []byte{byte(k)}, Body: body}
}

// Proof shows that a node knows a community's id, to those who know it too, and tells others nothing.
type Proof [32]byte

// NewProof returns a node's.
func NewProof(community arbor.ID, node wire.NodeID) Proof {
	return sha256.Sum256(slices.Concat([]byte("peer arbor community\x00"), node[:], community[:]))
}

// AppendNode adds a node, which may be nil, to the body of a KindNodes.
func AppendNode(body, raw []byte) []byte {
	return append(binary.AppendUvarint(body, uint64(len(raw))), raw...)
}

// CutNode undoes AppendNode.
func CutNode(body []byte) (raw, rest []byte, _ error) {
	size, n := binary.Uvarint(body)
	if n <= 0 || size > arbor.MaxSize || int(size) > len(body)-n {
		return nil, nil, errors.New("a node is cut short, or is over the limit")
	}
	return body[n : n+int(size)], body[n+int(size):], nil
}
