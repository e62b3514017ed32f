package hypercore

import (
	"errors"

	"golang.org/x/crypto/nacl/secretbox"

	tree "github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/wire"
)

// Nonce is a big-endian counter that wraps.
type Nonce [24]byte

// Cipher is one direction of one channel. Each message is a NaCl secretbox under the feed's key and the next nonce.
type Cipher struct {
	Key   tree.Key
	Nonce Nonce
}

func (c *Cipher) advance() {
	for i := len(c.Nonce) - 1; i >= 0; i-- {
		if c.Nonce[i]++; c.Nonce[i] != 0 {
			return
		}
	}
}

// Unseal appends the content of the next box to dst.
func (c *Cipher) Unseal(dst, box []byte) ([]byte, error) {
	plain, ok := secretbox.Open(dst, box, (*[24]byte)(&c.Nonce), (*[32]byte)(&c.Key))
	if !ok {
		return nil, errors.New("it sent a message that is not encrypted with the feed's key")
	}
	c.advance()
	return plain, nil
}

// Sealer turns a channel's messages into frames.
type Sealer struct {
	Cipher
	Channel Channel

	// Output is the frames so far, several to a buffer where they are small.
	Output []*wire.Buffer
	Bytes  int
}

// gatherSize is the room for small frames that follow one another.
const gatherSize = 16 << 10

// Seal adds a message. Size is about how long it is, and spares copies if it is not too low.
func (s *Sealer) Seal(m Message, size int) {
	plain := wire.NewBuffer(size)
	defer plain.Release()
	plain.B = m.Append(plain.B[:0])

	need, last := maxHeader+secretbox.Overhead+len(plain.B), len(s.Output)-1
	if last < 0 || cap(s.Output[last].B)-len(s.Output[last].B) < need {
		out := wire.NewBuffer(max(need, min(4*s.Bytes, gatherSize)))
		s.Output, last, out.B = append(s.Output, out), last+1, out.B[:0]
	}
	out := s.Output[last]
	before := len(out.B)
	out.B = appendHeader(out.B, s.Channel, secretbox.Overhead+len(plain.B))
	out.B = secretbox.Seal(out.B, plain.B, (*[24]byte)(&s.Nonce), (*[32]byte)(&s.Key))
	s.Bytes += len(out.B) - before
	s.advance()
}
