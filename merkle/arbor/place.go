package arbor

import (
	"encoding/binary"
)

// Place names a message, whatever its signature, and orders all messages: by type, community, depth, parent and time.
// So a community's replies are together, each comes after its parent, and siblings are side by side, the oldest first.
//
// It is the type, the community of a reply or else zeros, the depth, 8 bytes of the parent's id, the
// time, and the SHA-256 of the signed bytes. Numbers are big-endian.
type Place string

const (
	communityEnd = 1 + 32
	depthEnd     = communityEnd + 4
	parentEnd    = depthEnd + 8
	createdEnd   = parentEnd + 8

	// PlaceSize is the length of every Place.
	PlaceSize = createdEnd + 32
)

func appendSiblings(dst []byte, t Type, community ID, depth uint32, parent ID) []byte {
	dst = binary.BigEndian.AppendUint32(append(append(dst, byte(t)), community[:]...), depth)
	return append(dst, parent[:parentEnd-depthEnd]...)
}

func placeOf(n *Node, message [32]byte) Place {
	b := appendSiblings(make([]byte, 0, PlaceSize), n.Type, n.Community, n.Depth, n.Parent)
	return Place(append(binary.BigEndian.AppendUint64(b, n.Created), message[:]...))
}

// Type returns that of the message.
func (p Place) Type() Type { return Type(p[0]) }

// Community returns that of a reply.
func (p Place) Community() (id ID) {
	copy(id[:], p[1:])
	return id
}

func (p Place) depth() uint32 { return binary.BigEndian.Uint32([]byte(p[communityEnd:depthEnd])) }

// Age returns a string by which messages sort oldest first, and in the same way everywhere.
func (p Place) Age() string { return string(p[parentEnd:]) }

// Below returns how the places of the replies to one node start. A reply to another may, rarely, start so too.
func (s Stem) Below(parent ID) string {
	return string(appendSiblings(nil, Reply, s.Community, s.Depth, parent))
}

// Replies returns what the places of all the replies in a community start with.
func Replies(community ID) string {
	return string(append([]byte{byte(Reply)}, community[:]...))
}
