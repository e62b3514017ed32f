package hyperdrive

import (
	"io"

	"github.com/restic/chunker"
)

// The reference's Rabin parameters.
const (
	polynomial = 0x3DA3358B4DC173
	cutBits    = 12
	minChunk   = 8 << 10

	// MaxChunk is the largest block that a Chunker returns.
	MaxChunk = 32 << 10
)

// Chunker cuts files where the reference does. The cuts go by content, so an
// insertion changes only the blocks around it. The zero value needs a Reset.
type Chunker struct{ rabin *chunker.Chunker }

// Reset starts on a file.
func (c *Chunker) Reset(r io.Reader) {
	if c.rabin == nil {
		c.rabin = chunker.NewWithBoundaries(r, polynomial, minChunk, MaxChunk)
	} else {
		c.rabin.ResetWithBoundaries(r, polynomial, minChunk, MaxChunk)
	}
	c.rabin.SetAverageBits(cutBits)
}

// Next returns the next block, in buf's memory if that has room for MaxChunk. After the last it returns io.EOF.
func (c *Chunker) Next(buf []byte) ([]byte, error) {
	chunk, err := c.rabin.Next(buf)
	return chunk.Data, err
}
