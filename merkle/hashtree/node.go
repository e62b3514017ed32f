package hashtree

import (
	"errors"
	"fmt"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/pack"
)

// Type says what a node is, or what a link claims to point at.
type Type uint8

// The types. Blob is for links only.
const (
	Blob   Type = 0 // content in one block
	File   Type = 1 // content in the blocks of the links, joined
	Dir    Type = 2 // a folder
	Fanout Type = 3 // a folder split into parts; Lenient only
)

func (t Type) String() string {
	if t > Fanout {
		return fmt.Sprintf("type %d", t)
	}
	return [...]string{"blob", "file", "dir", "fanout"}[t]
}

// Link points from a node to a block.
type Link struct {
	CID
	Type Type
	Size uint64 // plaintext bytes of the content below
	Name string // in folders only
	Meta Meta
}

// Node is a decoded tree block.
type Node struct {
	Type  Type
	Links []Link
}

// Dialect chooses how much beyond HTS-01 is read.
type Dialect int

// The dialects.
const (
	// Lenient also reads what later hashtree releases write: Fanout nodes,
	// and convergent keys with a version byte.
	Lenient Dialect = iota
	// Strict reads HTS-01 alone.
	Strict
)

// minLinkBytes is the size of the smallest link: a map of h and s.
const minLinkBytes = 40

// Encode returns the node's bytes. Keys go in alphabetical order, as every
// implementation writes them, not in the order that HTS-01 lists them.
func (n Node) Encode() []byte {
	w := pack.NewWriter(16 + 96*len(n.Links))
	w.MapLen(2)
	w.Text("l").ArrayLen(len(n.Links))
	for i := range n.Links {
		n.Links[i].encode(w)
	}
	w.Text("t").Uint(uint64(n.Type))
	return w.Bytes()
}

func (l *Link) encode(w *pack.Writer) {
	fields := 3
	for _, present := range []bool{l.Encrypted, l.Meta != "", l.Name != ""} {
		if present {
			fields++
		}
	}
	w.MapLen(fields)
	w.Text("h").Binary(l.Hash[:])
	if l.Encrypted {
		w.Text("k").Binary(l.Key[:])
	}
	if l.Meta != "" {
		w.Text("m").Raw([]byte(l.Meta))
	}
	if l.Name != "" {
		w.Text("n").Text(l.Name)
	}
	w.Text("s").Uint(l.Size)
	w.Text("t").Uint(uint64(l.Type))
}

// Decode parses plaintext as a node. Keys may come in any order, and unknown
// ones are skipped. The node does not alias plain.
func (d Dialect) Decode(plain []byte) (Node, error) {
	var n Node
	r := pack.NewReader(plain)
	r.Fields(func(key []byte) {
		switch string(key) {
		case "l":
			n.Links = d.decodeLinks(r)
		case "t":
			n.Type = d.known(r.Uint())
		default:
			r.Skip()
		}
	})
	if n.Links == nil {
		r.Fail(errors.New("it has no list of links"))
	}
	if n.Type == Blob {
		r.Fail(errors.New("its type is neither file (1) nor folder (2)"))
	}
	if err := r.End(); err != nil {
		return Node{}, fault.Refused.Errorf("not a tree node: %w", err)
	}
	return n, nil
}

// known maps a type that the dialect lacks to Blob.
func (d Dialect) known(t uint64) Type {
	if t <= uint64(Dir) || t == uint64(Fanout) && d == Lenient {
		return Type(t)
	}
	return Blob
}

func (d Dialect) decodeLinks(r *pack.Reader) []Link {
	count := r.ArrayLen()
	if count > r.Remaining()/minLinkBytes {
		r.Fail(fmt.Errorf("%d links cannot fit in %d bytes, so one lacks its hash or size", count, r.Remaining()))
		return nil
	}
	links := make([]Link, count)
	for i := 0; i < count && r.Err() == nil; i++ {
		d.decodeLink(r, &links[i])
	}
	return links
}

func (d Dialect) decodeLink(r *pack.Reader, l *Link) {
	var hash, key []byte
	hasSize := false
	r.Fields(func(field []byte) {
		if r.Peek() == pack.Nil {
			r.Skip()
			return
		}
		switch string(field) {
		case "h":
			hash = r.Binary()
		case "k":
			key, l.Encrypted = r.Binary(), true
		case "m":
			if r.Peek() != pack.Map {
				r.Fail(errors.New("a link's metadata is not a map"))
			}
			l.Meta = Meta(r.Skip())
		case "n":
			l.Name = string(r.Text())
		case "s":
			l.Size, hasSize = r.Uint(), true
		case "t":
			l.Type = d.known(r.Uint())
		default:
			r.Skip()
		}
	})
	const convergentKeyVersion = 1
	if d == Lenient && len(key) == 1+len(l.Key) && key[0] == convergentKeyVersion {
		key = key[1:]
	}
	switch {
	case len(hash) != len(l.Hash):
		r.Fail(errors.New("a link has no hash of 32 bytes"))
	case l.Encrypted && len(key) != len(l.Key):
		r.Fail(fmt.Errorf("a link's key has %d bytes, not 32", len(key)))
	case !hasSize:
		r.Fail(errors.New("a link has no size"))
	}
	copy(l.Hash[:], hash)
	copy(l.Key[:], key)
}

var errTooLarge = fault.Refused.Errorf("the tree claims more than 1 PiB, which is the limit")

var errPadded = fault.Refused.Errorf("a node of the tree is far larger than the content below it, which no writer has a reason for")

// sizeIn is size for a node whose encoding has some length. It refuses padding in a file's, so that reading a file costs no more than its size allows.
func (n Node) sizeIn(encoded int) (uint64, error) {
	const perNode, perByte = 1024, 128 // a link for each byte would fit
	size, err := n.size()
	if err == nil && n.Type == File && uint64(encoded) > perNode+perByte*size {
		return 0, errPadded
	}
	return size, err
}

// size sums the links' sizes, and refuses more than maxTreeSize.
func (n Node) size() (uint64, error) {
	var sum uint64
	for i := range n.Links {
		if n.Links[i].Size > maxTreeSize-sum {
			return 0, errTooLarge
		}
		sum += n.Links[i].Size
	}
	return sum, nil
}
