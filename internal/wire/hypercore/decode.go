package hypercore

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/peer/peer/internal/wire/internal/pb"
	tree "github.com/peer/peer/merkle/hypercore"
)

// Dialect is what a peer's first Handshake says about its later messages. The zero value is a stock peer's.
type Dialect struct{ extension byte }

// Dialect returns that of the Handshake's sender.
func (m Handshake) Dialect() Dialect {
	if i := slices.Index(m.Extensions, Extension); i >= 0 && i < maxExtensions {
		return Dialect{typeExtension + byte(i)}
	}
	return Dialect{}
}

// Extended reports whether the peer knows our extension.
func (d Dialect) Extended() bool { return d.extension != 0 }

// Decode reads the content of a box. The values of blocks share its memory.
func (d Dialect) Decode(plain []byte) (m Message, err error) {
	if len(plain) == 0 {
		return nil, errors.New("it sent an empty message")
	}
	switch kind, body := plain[0], plain[1:]; {
	case kind == typeHandshake:
		var h pb.Handshake
		err = pb.Unmarshal(body, &h)
		m = Handshake{h.GetId(), h.GetExtensions()}
	case kind == typeHave, kind == typeUnhave, kind == typeWant, kind == typeUnwant:
		m, err = decodeBlocks(kind, body)
	case kind == typeRequest, kind == typeCancel:
		var r pb.Request
		err = pb.Unmarshal(body, &r)
		if m = (Request{min(r.GetBlock(), tree.MaxLength), r.GetBytes(), r.GetHash(), tree.Digest(r.GetNodes())}); kind == typeCancel {
			m = Cancel{r.GetBlock(), r.GetBytes(), r.GetHash()}
		}
	case kind == typeData:
		m, err = decodeData(body)
	case kind == typePause:
		m = Pause{}
	case kind == typeResume:
		m = Resume{}
	case kind == d.extension && len(body) > 0 && body[0] <= kindRekey:
		m, err = decodeExtension(body[0], body[1:])
	default:
		m = Other{kind, body}
	}
	if err != nil {
		return nil, fmt.Errorf("it sent a bad message of type %d: %w", plain[0], err)
	}
	return m, nil
}

// span cuts a range down to the blocks that a feed can have.
func span(start, end uint64) tree.Range {
	start = min(start, tree.MaxLength)
	return tree.Range{Start: start, End: min(max(start, end), tree.MaxLength)}
}

func decodeBlocks(kind byte, body []byte) (Message, error) {
	var b pb.Blocks
	err := pb.Unmarshal(body, &b)
	one, rest := span(b.GetStart(), cmp.Or(b.GetEnd(), b.GetStart()+1)), span(b.GetStart(), cmp.Or(b.GetEnd(), tree.MaxLength))
	switch kind {
	case typeHave:
		return Have{one, b.GetBitfield()}, err
	case typeUnhave:
		return Unhave{one}, err
	case typeWant:
		return Want{rest}, err
	}
	return Unwant{rest}, err
}

func decodeProof(nodes []*pb.Node, signature []byte) (p tree.Proof, _ error) {
	for _, n := range nodes {
		if len(n.GetHash()) != len(tree.Hash{}) {
			return p, errors.New("a hash has the wrong length")
		}
		p.Nodes = append(p.Nodes, tree.Node{Index: tree.Index(n.GetIndex()), Size: n.GetSize(), Hash: tree.Hash(n.GetHash())})
	}
	if len(signature) == len(tree.Signature{}) {
		p.Signature = (*tree.Signature)(signature)
	} else if len(signature) > 0 {
		return p, errors.New("the signature has the wrong length")
	}
	return p, nil
}

// cutPayload takes the payload out of a body that has it in the usual place,
// since unmarshalling would copy it. For any other body the payload is nil.
func cutPayload(body []byte) (payload, rest []byte) {
	_, _, first := protowire.ConsumeField(body)
	if first < 0 {
		return nil, body
	}
	field, kind, tag := protowire.ConsumeTag(body[first:])
	if field != fieldPayload || kind != protowire.BytesType {
		return nil, body
	}
	payload, n := protowire.ConsumeBytes(body[first+tag:])
	if n < 0 {
		return nil, body
	}
	return payload, slices.Concat(body[:first], body[first+tag+n:])
}

func decodeData(body []byte) (Message, error) {
	var d pb.Data
	value, body := cutPayload(body)
	if err := pb.Unmarshal(body, &d); err != nil {
		return nil, err
	}
	if d.Value != nil {
		value = d.Value
	}
	if d.GetBlock() >= tree.MaxLength {
		return nil, errors.New("no feed has so many blocks")
	}
	proof, err := decodeProof(d.GetNodes(), d.GetSignature())
	return Data{d.GetBlock(), value, proof}, err
}

func decodeExtension(kind byte, body []byte) (Message, error) {
	switch kind {
	case kindFetch:
		var f pb.Fetch
		err := pb.Unmarshal(body, &f)
		return Fetch{f.GetId(), span(f.GetStart(), f.GetEnd()), Mode(f.GetMode())}, err
	case kindDone:
		var d pb.Done
		err := pb.Unmarshal(body, &d)
		return Done{d.GetId()}, err
	case kindRekey:
		return Rekey{}, nil
	}
	return decodeSubtree(body)
}

func decodeSubtree(body []byte) (_ Message, err error) {
	var s pb.Subtree
	values, body := cutPayload(body)
	if err := pb.Unmarshal(body, &s); err != nil {
		return nil, err
	}
	if s.Values != nil {
		values = s.Values
	}
	m, sizes, hashes := Subtree{Start: s.GetStart()}, s.GetSizes(), s.GetHashes()
	const hashSize = len(tree.Hash{})
	bad := errors.New("its sizes do not fit its blocks")
	if len(sizes) == 0 || m.Start >= tree.MaxLength {
		return nil, bad
	}
	for block := m.Start; len(sizes) > 0; block++ {
		size, n := binary.Uvarint(sizes)
		switch {
		case n <= 0 || block-m.Start == MaxSubtree:
			return nil, bad
		case len(s.GetHashes()) == 0 && size <= uint64(len(values)):
			m.Values, values = append(m.Values, values[:size:size]), values[size:]
		case len(hashes) >= hashSize:
			m.Leaves, hashes = append(m.Leaves, tree.Node{Index: tree.LeafIndex(block), Size: size, Hash: tree.Hash(hashes)}), hashes[hashSize:]
		default:
			return nil, bad
		}
		sizes = sizes[n:]
	}
	if len(values)+len(hashes) > 0 {
		return nil, bad
	}
	m.Proof, err = decodeProof(s.GetNodes(), s.GetSignature())
	return m, err
}
