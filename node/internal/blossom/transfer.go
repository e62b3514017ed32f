package blossom

import (
	"io"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hashtree"
)

// Meter counts and paces a connection, as loop.Traffic's does.
type Meter func(name string, closed <-chan struct{}) (sent, received func(bytes int), leave func())

// counted tells of what is read, in steps small enough to pace.
type counted struct {
	io.Reader
	count func(bytes int)
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p[:min(len(p), 64<<10)])
	c.count(n)
	return n, err
}

// readBlock reads a body whose size is declared, or is -1. The caller releases the result.
func readBlock(body io.Reader, size int64) (*wire.Buffer, error) {
	if size > hashtree.MaxBlockSize {
		return nil, errTooLarge
	} else if size < 0 {
		data, err := io.ReadAll(io.LimitReader(body, hashtree.MaxBlockSize+1))
		if len(data) > hashtree.MaxBlockSize {
			return nil, errTooLarge
		}
		return wire.Wrap(data), err
	}
	data := wire.NewBuffer(int(size))
	if _, err := io.ReadFull(body, data.B); err != nil {
		data.Release()
		return nil, err
	}
	return data, nil
}
