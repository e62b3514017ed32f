package wire

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/mr-tron/base58"

	"github.com/peer/peer/internal/wire/nostr"
)

// NodeID names one of our nodes. It is the node's Ed25519 public key, and its
// text is the libp2p peer id of that key. The zero value is no node.
type NodeID [ed25519.PublicKeySize]byte

// peerIDPrefix is the identity multihash of a protobuf-wrapped Ed25519 key, up to the key.
const peerIDPrefix = "\x00\x24\x08\x01\x12\x20"

func (id NodeID) String() string { return base58.Encode(append([]byte(peerIDPrefix), id[:]...)) }

// ParseNodeID reads the form that String writes.
func ParseNodeID(text string) (NodeID, error) {
	const length = 52
	if len(text) == length {
		raw, _ := base58.Decode(text)
		if key, ok := bytes.CutPrefix(raw, []byte(peerIDPrefix)); ok && len(key) == len(NodeID{}) {
			return NodeID(key), nil
		}
	}
	return NodeID{}, errors.New("a node id is 52 characters that start with 12D3KooW")
}

// Contact says how to reach one of our nodes.
type Contact struct {
	ID     NodeID
	Addrs  []string        // multiaddrs, without the id
	Relays []string        // Nostr relays on which it answers WebRTC offers
	Nostr  nostr.PublicKey // its name there; zero if unknown
}

// Merge returns c with what other adds to it.
func (c Contact) Merge(other Contact) Contact {
	union := func(a, b []string) []string {
		return append(slices.Clip(a), slices.DeleteFunc(slices.Clone(b), func(text string) bool { return slices.Contains(a, text) })...)
	}
	return Contact{c.ID, union(c.Addrs, other.Addrs), union(c.Relays, other.Relays), cmp.Or(c.Nostr, other.Nostr)}
}
