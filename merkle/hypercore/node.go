package hypercore

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
)

// Hash is the SHA-256 of a node or of a head.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) error { return unhex(h[:], text) }

func unhex(into, text []byte) error {
	raw, err := hex.AppendDecode(nil, text)
	if err != nil || len(raw) != len(into) {
		return fmt.Errorf("it should be %d hexadecimal digits", 2*len(into))
	}
	copy(into, raw)
	return nil
}

// Node is one node of a tree. Size counts the bytes of the blocks under it.
type Node struct {
	Index Index  `json:"index"`
	Size  uint64 `json:"size"`
	Hash  Hash   `json:"hash"`
}

// The first byte of what is hashed.
const (
	leafType   = 0
	parentType = 1
	headType   = 2
)

// Leaf returns the node of a block that holds value.
func Leaf(block uint64, value []byte) Node {
	n := Node{Index: LeafIndex(block), Size: uint64(len(value))}
	var short [9 + MinSharedSize]byte
	prefix := binary.BigEndian.AppendUint64(append(short[:0], leafType), n.Size)
	if len(value) <= MinSharedSize { // one call is twice as quick
		n.Hash = sha256.Sum256(append(prefix, value...))
		return n
	}
	h := sha256.New()
	h.Write(prefix)
	h.Write(value)
	h.Sum(n.Hash[:0])
	return n
}

// Leaves returns the nodes of consecutive blocks.
func Leaves(first uint64, values [][]byte) []Node {
	leaves := make([]Node, len(values))
	for i, value := range values {
		leaves[i] = Leaf(first+uint64(i), value)
	}
	return leaves
}

// parent joins two siblings, given in either order. Its hash covers the sum of their sizes, and not each.
func parent(a, b Node) Node {
	if a.Index > b.Index {
		a, b = b, a
	}
	n := Node{Index: a.Index.Parent(), Size: a.Size + b.Size}
	var in [9 + 2*sha256.Size]byte
	binary.BigEndian.AppendUint64(append(in[:0], parentType), n.Size)
	copy(in[9:], a.Hash[:])
	copy(in[9+sha256.Size:], b.Hash[:])
	n.Hash = sha256.Sum256(in[:])
	return n
}

// Grow adds the leaves that follow some roots. It returns the new roots, and
// every node that it made or was given as a leaf, children before parents.
func Grow(roots, leaves []Node) (grown, added []Node) {
	grown, added = append(make([]Node, 0, len(roots)+8), roots...), make([]Node, 0, 2*len(leaves)+len(roots))
	for _, n := range leaves {
		added = append(added, n)
		for len(grown) > 0 && grown[len(grown)-1].Index == n.Index.Sibling() {
			n, grown = parent(grown[len(grown)-1], n), grown[:len(grown)-1]
			added = append(added, n)
		}
		grown = append(grown, n)
	}
	return grown, added
}
