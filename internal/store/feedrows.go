package store

import (
	"github.com/peer/peer/merkle/hypercore"
)

// The index's keys for feeds.
const (
	rowLastID = "i"
	rowFeed   = "f" // and the discovery key; value: a feedRecord as JSON
	rowName   = "n" // and the name; value: the feed's key

	// A large block is stored once for all feeds. The key goes on with its leaf's
	// hash, and the value is its place. With a feed's id after that, the value
	// is how many of that feed's blocks it is.
	rowShared = "d"

	// The key goes on with a feed's id, and then a page's tier and number, or one of the parts below.
	rowOfFeed  = "t"
	partAnchor = "a" // and a root's index; value: an older head, for a root that nothing links to the newest
	partCopy   = "c" // value: the newest head, the blocks held, those cleared, and the bytes held
	partUsed   = "b" // value: when a lease on the feed last ended
	partFork   = "k" // and the other head's hash; value: both branches
)

// feedID names a feed in the index. It is not the key, which a static feed has only once it is finished.
type feedID uint64

func (id feedID) row(part string) string { return rowOfFeed + bigEndian(uint64(id)) + part }

func placeRow(leaf hypercore.Hash) string { return rowShared + string(leaf[:]) }

func (id feedID) usesRow(leaf hypercore.Hash) string { return placeRow(leaf) + bigEndian(uint64(id)) }

func (p place) encode() []byte { return appendNumbers(nil, p.pack, p.offset, p.size, p.sum) }

// appendSigned writes nodes and a signature: a head, or a proof.
func appendSigned(b []byte, nodes []hypercore.Node, signature *hypercore.Signature) []byte {
	b = appendNumbers(b, uint64(len(nodes)))
	for _, n := range nodes {
		b = append(appendNumbers(b, uint64(n.Index), n.Size), n.Hash[:]...)
	}
	if signature == nil {
		return append(b, 0)
	}
	return append(append(b, 1), signature[:]...)
}

func appendSet(b []byte, s hypercore.Set) []byte {
	b = appendNumbers(b, uint64(len(s)))
	var end uint64
	for _, r := range s {
		b, end = appendNumbers(b, r.Start-end, r.Len()), r.End
	}
	return b
}

func (r *rowReader) hash() (h hypercore.Hash) {
	copy(h[:], r.bytes(uint64(len(h))))
	return h
}

func (r *rowReader) place() place { return place{r.number(), r.number(), r.number(), r.number()} }

func (r *rowReader) signed() (nodes []hypercore.Node, signature *hypercore.Signature) {
	for n := r.number(); n > 0 && r.err == nil; n-- {
		nodes = append(nodes, hypercore.Node{Index: hypercore.Index(r.number()), Size: r.number(), Hash: r.hash()})
	}
	if r.number() == 1 {
		signature = new(hypercore.Signature)
		copy(signature[:], r.bytes(uint64(len(signature))))
	}
	return nodes, signature
}

func (r *rowReader) set() (s hypercore.Set) {
	for n := r.number(); n > 0 && r.err == nil; n-- {
		start := s.End() + r.number()
		s = append(s, hypercore.Range{Start: start, End: start + r.number()})
	}
	return s
}
