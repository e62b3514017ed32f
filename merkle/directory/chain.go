package directory

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"lukechampine.com/blake3"
)

// Header is one commit of a directory. The first has height 0, and zero for Prev.
type Header struct {
	Prev Hash   `json:"prev"`
	Root Hash   `json:"smt_root"`
	Time uint64 `json:"time_unix"`
}

func (h Header) appendTo(b []byte) []byte {
	return appendNumber(appendBytes(appendBytes(b, h.Prev[:]), h.Root[:]), h.Time)
}

// Hash returns the hash of the header's BCS.
func (h Header) Hash() Hash { return blake3.Sum256(h.appendTo(make([]byte, 0, 74))) }

// Chunk is a header with the updates that led to it, each key's in the order of their nonces.
// The header binds only the state that they end in.
type Chunk struct {
	Header  Header
	Updates []Update
}

// ByKey returns the chunk's updates for each key.
func (c Chunk) ByKey() map[string][]Update {
	byKey := map[string][]Update{}
	for _, u := range c.Updates {
		byKey[u.Key] = append(byKey[u.Key], u)
	}
	return byKey
}

// Encode returns the chunk as BCS, in which keys are in the order of their encodings.
func (c Chunk) Encode() []byte {
	byKey := c.ByKey()
	b := appendCount(c.Header.appendTo(nil), len(byKey))
	for _, key := range slices.SortedFunc(maps.Keys(byKey), func(a, b string) int {
		return strings.Compare(string(appendBytes(nil, a)), string(appendBytes(nil, b)))
	}) {
		b = appendCount(appendBytes(b, key), len(byKey[key]))
		for _, u := range byKey[key] {
			b = append(b, u.Encode()...)
		}
	}
	return b
}

// MaxIDSize is the longest name that a directory may give itself in an anchor.
const MaxIDSize = 255

// Anchor is a directory's signed word for which header it has at a height.
type Anchor struct {
	ID        string    `json:"directory_id"` // says nothing that the key does not
	Height    uint64    `json:"last_header_height"`
	Hash      Hash      `json:"last_header_hash"`
	Signature Signature `json:"signature"`
}

// Anchor returns the signed anchor of a header.
func (s *Signer) Anchor(id string, height uint64, header Hash) Anchor {
	a := Anchor{ID: id, Height: height, Hash: header}
	a.Signature = s.sign(a.signed())
	return a
}

func (a Anchor) signed() []byte {
	return appendBytes(appendNumber(appendBytes(nil, a.ID), a.Height), a.Hash[:])
}

// SignedBy reports whether the anchor is within the limits and has a key's signature.
func (a Anchor) SignedBy(key PublicKey) bool {
	return a.Height <= maxHeight && len(a.ID) <= MaxIDSize && key.verify(a.signed(), a.Signature)
}

// Encode returns the anchor as BCS.
func (a Anchor) Encode() []byte { return appendBytes(a.signed(), a.Signature[:]) }

// ParseAnchor decodes BCS. It does not verify the signature.
func ParseAnchor(b []byte) (Anchor, error) {
	r := reader{rest: b}
	a := Anchor{ID: r.text(), Height: r.number()}
	r.exactly(a.Hash[:])
	r.exactly(a.Signature[:])
	return a, r.finish("an anchor")
}

// Fork is evidence that a directory signed two histories: two anchors, of which neither's chain has the other.
// If their heights differ, checking that takes the headers between them from either chain.
type Fork struct {
	Ours   Anchor `json:"ours"`
	Theirs Anchor `json:"theirs"`
}

func (f *Fork) Error() string {
	return fmt.Sprintf("the directory signed two histories (a fork): one with header %s at height %d, and one with header %s at height %d",
		f.Ours.Hash, f.Ours.Height, f.Theirs.Hash, f.Theirs.Height)
}
