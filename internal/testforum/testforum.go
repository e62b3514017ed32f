// Package testforum has what tests of Arbor share: vectors that were recorded from its reference implementation, and quick signers.
package testforum

import (
	"crypto/rsa"
	"embed"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/seedkey"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/arbor"
)

//go:embed testdata
var files embed.FS

// Now is soon after the vectors were made.
var Now = time.UnixMilli(1797849300000)

// Load decodes one of the files of vectors.
func Load[T any](name string) (v T) {
	if err := json.Unmarshal(testgen.Must(files.ReadFile("testdata/"+name+".json")), &v); err != nil {
		panic(err)
	}
	return v
}

// Hex is bytes that are written so in JSON.
type Hex []byte

// UnmarshalText implements encoding.TextUnmarshaler.
func (h *Hex) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode(nil, text)
	return err
}

// Vector is a node, with its name if it is valid and else why it is not.
type Vector struct {
	Name, Reason string
	Raw          Hex `json:"hex"`
}

// Vectors are those of one file.
type Vectors struct {
	Nodes []Vector
	Keys  map[string]Hex `json:"private_keys"`
}

// Valid returns the valid nodes with some names, or with none all, each after those that it needs.
func Valid(names ...string) (nodes []*arbor.Node) {
	for _, v := range Load[Vectors]("nodes_valid").Nodes {
		if len(names) == 0 || slices.Contains(names, v.Name) {
			nodes = append(nodes, testgen.Must(arbor.Parse(v.Raw)))
		}
	}
	return nodes
}

var key = sync.OnceValue(func() *rsa.PrivateKey { return seedkey.RSA(0, 1024) })

// Signer returns an identity with a small key, which all of them share.
func Signer(name string) *arbor.Signer { return testgen.Must(arbor.NewSigner(name, key(), Now)) }

// Reply signs one.
func Reply(s *arbor.Signer, parent *arbor.Node, text string, at time.Time) *arbor.Node {
	return testgen.Must(s.NewReply(parent, text, nil, at))
}

// WithSignature returns a node's bytes with another signature.
func WithSignature(n *arbor.Node, signature []byte) []byte {
	signed, _ := n.Signed()
	return append(binary.BigEndian.AppendUint16(append(slices.Clone(signed), 1), uint16(len(signature))), signature...)
}

// Pad returns a copy of a node that one of these signers made, as anyone can: with an unhashed subpacket in its signature.
func Pad(n *arbor.Node, filler byte) *arbor.Node {
	_, packet := n.Signed()
	body := packet[2:]
	if packet[1] >= 192 {
		body = packet[3:]
	}
	hashedEnd := 6 + int(binary.BigEndian.Uint16(body[4:]))
	const private = 100
	body = slices.Concat(body[:hashedEnd], []byte{0, 3, 2, private, filler}, body[hashedEnd+2:])
	return testgen.Must(arbor.Parse(WithSignature(n, append(binary.BigEndian.AppendUint32([]byte{0xc2, 0xff}, uint32(len(body))), body...))))
}

// Unsigned returns a reply that is well formed but has no signature, for tests of size that cannot wait for signing.
func Unsigned(parent *arbor.Node, created uint64) *arbor.Node {
	stem := parent.Stem()
	hash := func(b []byte, id arbor.ID) []byte {
		if id.IsZero() {
			return append(b, 0, 0, 0)
		}
		return append(append(b, 1, 0, 32), id[:]...)
	}
	b := binary.BigEndian.AppendUint32(append(hash([]byte{0, 1, byte(arbor.Reply)}, parent.ID), 1, 0, 32), stem.Depth)
	b = hash(append(binary.BigEndian.AppendUint64(b, created), 2, 0, 0), parent.Author)
	return testgen.Must(arbor.Parse(append(hash(hash(b, stem.Community), stem.Conversation), 1, 0, 0, 1, 0, 0)))
}
