package hypercore

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/sha256"
	"errors"

	"golang.org/x/crypto/nacl/secretbox"

	"github.com/peer/peer/internal/wire"
	tree "github.com/peer/peer/merkle/hypercore"
)

// Nonce is a big-endian counter that wraps.
type Nonce [24]byte

// Cipher is one direction of one channel. Each message is a NaCl secretbox under the feed's key and the next nonce, until a Rekey.
type Cipher struct {
	Key   tree.Key
	Nonce Nonce
	fast  cipher.AEAD
}

// Rekey changes to AES-256-GCM, which processors do five times as fast. Its key
// is drawn from the feed's and the nonce, whose last 12 bytes go on as its own.
func (c *Cipher) Rekey() {
	mac := hmac.New(sha256.New, c.Key[:])
	mac.Write(append([]byte(Extension), c.Nonce[:]...))
	block, _ := aes.NewCipher(mac.Sum(nil)) // neither can fail with a key of 32 bytes
	c.fast, _ = cipher.NewGCM(block)
}

// Rekeyed reports whether Rekey has been called.
func (c *Cipher) Rekeyed() bool { return c.fast != nil }

func (c *Cipher) shortNonce() []byte { return c.Nonce[len(c.Nonce)-c.fast.NonceSize():] }

func (c *Cipher) advance() {
	for i := len(c.Nonce) - 1; i >= 0; i-- {
		if c.Nonce[i]++; c.Nonce[i] != 0 {
			return
		}
	}
}

// Unseal appends the content of the next box to dst.
func (c *Cipher) Unseal(dst, box []byte) (plain []byte, err error) {
	ok := true
	if c.Rekeyed() {
		plain, err = c.fast.Open(dst, c.shortNonce(), box, nil)
	} else {
		plain, ok = secretbox.Open(dst, box, (*[24]byte)(&c.Nonce), (*[32]byte)(&c.Key))
	}
	if !ok || err != nil {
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
	if s.Rekeyed() { // the overhead is the same
		out.B = s.fast.Seal(out.B, s.shortNonce(), plain.B, nil)
	} else {
		out.B = secretbox.Seal(out.B, plain.B, (*[24]byte)(&s.Nonce), (*[32]byte)(&s.Key))
	}
	s.Bytes += len(out.B) - before
	s.advance()
}
