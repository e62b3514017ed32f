package directory

import (
	"encoding/binary"
	"errors"
)

// A tree is stored as pages of four levels. Each of a page's 16 slots is empty, lists a few leaves, or leads to another page.
//
//	page: a count of leaves for each slot, or leadsOn; then each slot that is not empty
//	slot: its hash, then its leaves in the order of their paths
//	leaf: its path, its serial, and the hash at stemLevel of a tree that has only this leaf
const (
	pageLevels = 4
	pageSlots  = 1 << pageLevels
	slotLeaves = 4
	leadsOn    = 0xff
	leafSize   = 32 + 8 + 32

	// Most of a leaf's cost is the hashing below stemLevel. Keeping the result spares
	// doing it again when a new neighbour pushes the leaf down, or is proved absent.
	stemLevel = 32
)

var errDamaged = errors.New("a page of the directory's tree is damaged; restore the store from a backup")

// PageID names a page: its level, and then the bits of the path that leads to it.
type PageID string

func pageID(p Path, level int) PageID {
	n := (level + 7) / 8
	if level%8 != 0 {
		p[n-1] &= 0xf0
	}
	return PageID(append([]byte{byte(level)}, p[:n]...))
}

func (p *Path) slot(level int) int { return int(p[level/8] >> (4 - level%8) & 0xf) }

type page [pageSlots]slot

type slot struct {
	hash    Hash
	leadsOn bool
	leaves  []byte
}

// load reads the page at a level of a path. Only the top one may be missing, and is then empty.
func (pg *page) load(t Tree, p Path, level int) error {
	b, err := t.Page(pageID(p, level))
	if *pg = (page{}); err != nil || b == nil && level == 0 {
		return err
	}
	if len(b) < pageSlots {
		return errDamaged
	}
	counts, b := b[:pageSlots], b[pageSlots:]
	for i, count := range counts {
		if count == 0 {
			continue
		}
		size := len(Hash{})
		if count != leadsOn {
			size += int(count) * leafSize
		}
		if len(b) < size || count == leadsOn && level+pageLevels == depth {
			return errDamaged
		}
		pg[i], b = slot{Hash(b), count == leadsOn, b[len(Hash{}):size]}, b[size:]
	}
	return nil
}

func (pg *page) encode() []byte {
	size := pageSlots
	for i := range pg {
		size += len(Hash{}) + len(pg[i].leaves)
	}
	b := make([]byte, pageSlots, size)
	for i := range pg {
		s := &pg[i]
		if b[i] = byte(len(s.leaves) / leafSize); s.leadsOn {
			b[i] = leadsOn
		}
		if b[i] != 0 {
			b = append(append(b, s.hash[:]...), s.leaves...)
		}
	}
	return b
}

// hash returns the hash of the subtree over a power of two of slots.
func (pg *page) hash(first, n int) Hash {
	if n == 1 {
		return pg[first].hash
	}
	return hashNode(pg.hash(first, n/2), pg.hash(first+n/2, n/2))
}

// leaf is one of a slot's leaves, or one that is being inserted.
type leaf struct {
	Leaf      // with no Data if it was read from a page
	stem Hash // zero until it is computed
}

func (s *slot) appendLeaves(to []leaf) []leaf {
	for b := s.leaves; len(b) > 0; b = b[leafSize:] {
		to = append(to, leaf{Leaf{Path: Path(b), Serial: Serial(binary.BigEndian.Uint64(b[32:]))}, Hash(b[40:])})
	}
	return to
}

func encodeLeaves(leaves []leaf) []byte {
	b := make([]byte, 0, len(leaves)*leafSize)
	for _, l := range leaves {
		b = append(binary.BigEndian.AppendUint64(append(b, l.Path[:]...), uint64(l.Serial)), l.stem[:]...)
	}
	return b
}
