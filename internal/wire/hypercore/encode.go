package hypercore

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/peer/peer/internal/wire/internal/pb"
	tree "github.com/peer/peer/merkle/hypercore"
)

// Append implements Message.
func (m Handshake) Append(dst []byte) []byte {
	return pb.Append(append(dst, typeHandshake), &pb.Handshake{Id: append([]byte{}, m.ID...), Extensions: m.Extensions})
}

// appendBlocks leaves out an end that is the usual one for the type.
func appendBlocks(dst []byte, kind byte, r tree.Range, usualEnd uint64, bits Bitfield) []byte {
	m := &pb.Blocks{Start: &r.Start, Bitfield: bits}
	if r.End != usualEnd && bits == nil {
		m.End = &r.End
	}
	return pb.Append(append(dst, kind), m)
}

// Append implements Message.
func (m Have) Append(dst []byte) []byte {
	return appendBlocks(dst, typeHave, m.Blocks, m.Blocks.Start+1, m.Bitfield)
}

// Append implements Message.
func (m Unhave) Append(dst []byte) []byte {
	return appendBlocks(dst, typeUnhave, m.Blocks, m.Blocks.Start+1, nil)
}

// Append implements Message.
func (m Want) Append(dst []byte) []byte {
	return appendBlocks(dst, typeWant, m.Blocks, tree.MaxLength, nil)
}

// Append implements Message.
func (m Unwant) Append(dst []byte) []byte {
	return appendBlocks(dst, typeUnwant, m.Blocks, tree.MaxLength, nil)
}

// Append implements Message. Like the reference, it writes Bytes whenever it writes the digest.
func (m Request) Append(dst []byte) []byte {
	body := &pb.Request{Block: &m.Block, Hash: pb.Optional(m.Hash), Nodes: pb.Optional(uint64(m.Digest))}
	if m.Bytes > 0 || m.Digest > 0 {
		body.Bytes = &m.Bytes
	}
	return pb.Append(append(dst, typeRequest), body)
}

// Append implements Message.
func (m Cancel) Append(dst []byte) []byte {
	return pb.Append(append(dst, typeCancel), &pb.Request{Block: &m.Block, Bytes: pb.Optional(m.Bytes), Hash: pb.Optional(m.Hash)})
}

func encodeProof(p tree.Proof) (nodes []*pb.Node, signature []byte) {
	for _, n := range p.Nodes {
		nodes = append(nodes, &pb.Node{Index: new(uint64(n.Index)), Hash: n.Hash[:], Size: &n.Size})
	}
	if p.Signature != nil {
		signature = p.Signature[:]
	}
	return nodes, signature
}

// The fields that Data and Subtree start with.
const (
	fieldStart   = 1
	fieldPayload = 2
)

// appendPayload writes those two fields, which spares joining the values first.
func appendPayload(dst []byte, start uint64, values ...[]byte) []byte {
	size := 0
	for _, value := range values {
		size += len(value)
	}
	dst = protowire.AppendVarint(protowire.AppendTag(dst, fieldStart, protowire.VarintType), start)
	dst = protowire.AppendVarint(protowire.AppendTag(dst, fieldPayload, protowire.BytesType), uint64(size))
	for _, value := range values {
		dst = append(dst, value...)
	}
	return dst
}

// Append implements Message.
func (m Data) Append(dst []byte) []byte {
	rest := new(pb.Data)
	rest.Nodes, rest.Signature = encodeProof(m.Proof)
	return pb.Append(appendPayload(append(dst, typeData), m.Block, m.Value), rest)
}

// Append implements Message.
func (Pause) Append(dst []byte) []byte { return append(dst, typePause) }

// Append implements Message.
func (Resume) Append(dst []byte) []byte { return append(dst, typeResume) }

// Append implements Message.
func (m Other) Append(dst []byte) []byte { return append(append(dst, m.Type), m.Body...) }

// Append implements Message.
func (m Fetch) Append(dst []byte) []byte {
	body := &pb.Fetch{Id: &m.ID, Start: &m.Blocks.Start, End: &m.Blocks.End, Mode: pb.Optional(pb.Fetch_Mode(m.Mode))}
	return pb.Append(append(dst, typeExtension, kindFetch), body)
}

// Append implements Message.
func (m Subtree) Append(dst []byte) []byte {
	rest := new(pb.Subtree)
	rest.Nodes, rest.Signature = encodeProof(m.Proof)
	for _, value := range m.Values {
		rest.Sizes = binary.AppendUvarint(rest.Sizes, uint64(len(value)))
	}
	for _, leaf := range m.Leaves {
		rest.Sizes, rest.Hashes = binary.AppendUvarint(rest.Sizes, leaf.Size), append(rest.Hashes, leaf.Hash[:]...)
	}
	return pb.Append(appendPayload(append(dst, typeExtension, kindSubtree), m.Start, m.Values...), rest)
}

// Append implements Message.
func (m Done) Append(dst []byte) []byte {
	return pb.Append(append(dst, typeExtension, kindDone), &pb.Done{Id: &m.ID})
}

// Append implements Message.
func (Rekey) Append(dst []byte) []byte { return append(dst, typeExtension, kindRekey) }
