package directory

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"lukechampine.com/blake3"
	"lukechampine.com/blake3/guts"
)

// depth is the number of levels in the tree.
const depth = 256

// Hash is the BLAKE3 hash of a header or of a subtree. An empty subtree's is zero.
type Hash [32]byte

// Path is the way from the root to a key's leaf: the key's hash, highest bit first, with 1 for right.
type Path [32]byte

// PathOf returns the path of a key.
func PathOf(key string) Path { return blake3.Sum256([]byte(key)) }

func (p *Path) bit(level int) int { return int(p[level/8] >> (7 - level%8) & 1) }

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements encoding.TextMarshaler.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != 2*len(h) {
		return fmt.Errorf("a hash has %d hexadecimal digits, not %d", 2*len(h), len(text))
	}
	_, err := hex.Decode(h[:], text)
	return err
}

// words is a hash or a key as BLAKE3 computes with it.
type words = [8]uint32

var (
	dataKey = toWords(blake3.Sum256([]byte("smt_datablock")))
	nodeKey = toWords(blake3.Sum256([]byte("smt_node")))
)

func toWords(h Hash) (w words) {
	for i := range w {
		w[i] = binary.LittleEndian.Uint32(h[4*i:])
	}
	return w
}

func fromWords(w *words) (h Hash) {
	for i, word := range w {
		binary.LittleEndian.PutUint32(h[4*i:], word)
	}
	return h
}

// keyed is keyed BLAKE3. A short input is spared the library's hasher, which is 18 KiB.
func keyed(key *words, data []byte) Hash {
	if len(data) > guts.ChunkSize {
		raw := fromWords(key)
		h := blake3.New(len(raw), raw[:])
		_, _ = h.Write(data) // never fails
		return Hash(h.Sum(nil))
	}
	n := guts.CompressSlice(data, key, 0, guts.FlagKeyedHash)
	n.Flags |= guts.FlagRoot
	sum := guts.ChainingValue(n)
	return fromWords(&sum)
}

func hashData(leaf []byte) Hash {
	if len(leaf) == 0 {
		return Hash{}
	}
	return keyed(&dataKey, leaf)
}

// compress is keyed BLAKE3 of a node's two children, which fill one block exactly.
func compress(out, children *[16]uint32) {
	const flags = guts.FlagKeyedHash | guts.FlagChunkStart | guts.FlagChunkEnd | guts.FlagRoot
	guts.Compress(out, &nodeKey, children, 0, guts.BlockSize, flags)
}

func hashNode(left, right Hash) Hash {
	if left == (Hash{}) && right == (Hash{}) {
		return Hash{}
	}
	var out, children [16]uint32
	*(*words)(children[:]), *(*words)(children[8:]) = toWords(left), toWords(right)
	compress(&out, &children)
	return fromWords((*words)(out[:]))
}

// climb takes a subtree's hash, which is not zero, up its path from one level to another, past empty siblings.
func climb(h Hash, p *Path, from, to int) Hash {
	var out [16]uint32
	*(*words)(out[:]) = toWords(h)
	for level := from - 1; level >= to; level-- {
		var children [16]uint32
		*(*words)(children[8*p.bit(level):]) = words(out[:])
		compress(&out, &children)
	}
	return fromWords((*words)(out[:]))
}
