package store

import "github.com/peer/peer/merkle/hypercore"

// A tree is stored in pages of six levels, so that a proof reads few of them
// and a run of small blocks writes few. Tier 0 has the leaves.
const (
	pageDepth = 6
	pageWidth = 1 << pageDepth
)

type pageID struct {
	tier   byte
	number uint64
}

// pageOf returns the page of a node, and its index in a flat tree of that page alone.
func pageOf(i hypercore.Index) (pageID, int) {
	depth, offset := i.Depth(), i.Offset()
	level := depth % pageDepth
	across := uint64(pageWidth >> level)
	return pageID{byte(depth / pageDepth), offset / across}, int(hypercore.IndexOver(offset%across<<level, 1<<level))
}

func (p pageID) part() string { return string([]byte{p.tier}) + bigEndian(p.number) }

// page holds some nodes and, in tier 0, the blocks under them that are too small for a pack.
type page struct {
	present [2]uint64
	nodes   [2 * pageWidth]pageNode
	inline  uint64 // which of values are held
	values  [pageWidth][]byte
	dirty   bool
}

type pageNode struct {
	hash hypercore.Hash
	size uint64
}

func (p *page) has(slot int) bool { return p.present[slot/64]>>(slot%64)&1 == 1 }

func (p *page) holds(block uint64) bool { return p.inline>>(block%pageWidth)&1 == 1 }

// encode writes the three bitmaps, each node's size and hash, and the values.
func (p *page) encode(scratch []byte) []byte {
	b := appendNumbers(scratch, p.present[0], p.present[1], p.inline)
	for slot := range p.nodes {
		if p.has(slot) {
			b = append(appendNumbers(b, p.nodes[slot].size), p.nodes[slot].hash[:]...)
		}
	}
	for i := range p.values {
		b = append(b, p.values[i]...)
	}
	return b
}

func (p *page) decode(value []byte) error {
	r := rowReader{rest: value}
	p.present, p.inline = [2]uint64{r.number(), r.number()}, r.number()
	for slot := range p.nodes {
		if p.has(slot) {
			p.nodes[slot] = pageNode{size: r.number(), hash: r.hash()}
		}
	}
	for i := range p.values {
		if p.holds(uint64(i)) {
			p.values[i] = r.bytes(p.nodes[2*i].size)
		}
	}
	return r.err
}
