package repoconn

import (
	"context"
	"fmt"
	"io"

	"github.com/peer/peer/internal/wire"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/pipeline"
)

const (
	inFlight     = 12 << 20 // bytes of packets that have been read and not yet handled
	batchBytes   = 1 << 20
	batchPackets = 64
)

// Room lends memory, and may wait for it.
type Room func(bytes int) (release func(), _ error)

// Batch is some of an exchange's packets, from the one numbered First. Each has either been verified, or has a Failure.
// Their data is valid only during the call that gets them.
type Batch struct {
	First    int
	Packets  []*hppr.Packet
	Failures []error

	bytes    int
	releases []func()
}

func (b *Batch) release() {
	for _, release := range b.releases {
		release()
	}
}

// Receive reads the packets of an exchange, and verifies them on all cores. It calls handle for several
// batches at once. An error means that the stream is lost, or comes from handle. Room may be nil.
func (c *Conn) Receive(ctx context.Context, expected []hppr.Address, room Room, handle func(*Batch) error) (err error) {
	steps := pipeline.New(ctx, inFlight)
	defer steps.Close()
	for next := 0; next < len(expected) && err == nil; {
		b := &Batch{First: next}
		for ; err == nil && next < len(expected) && len(b.Packets) < batchPackets && b.bytes < batchBytes; next++ {
			err = c.readInto(b, room)
		}
		if err == nil {
			release := c.Pace.Hold()
			err = steps.Add(uint64(max(b.bytes, batchBytes)), func(context.Context) error {
				defer b.release()
				b.verify(expected[b.First:])
				return handle(b)
			}, func() error { return nil })
			release()
		}
		if err != nil {
			b.release()
		}
	}
	if err != nil {
		return err
	}
	defer c.Pace.Hold()()
	return steps.Flush()
}

func (c *Conn) readInto(b *Batch, room Room) error {
	f, err := protocol.ReadFrame(c.Lines, hppr.MaxData, func(size int) ([]byte, error) {
		if room != nil {
			release, err := room(size)
			if err != nil {
				return nil, err
			}
			b.releases = append(b.releases, release)
		}
		buffer := wire.NewBuffer(size)
		b.releases, b.bytes = append(b.releases, buffer.Release), b.bytes+size
		_, err := io.ReadFull(c, buffer.B)
		return buffer.B, err
	})
	if err == nil && f.Packet == nil {
		if err = f.Null.Err(); err == nil {
			err = protocol.Invalid.Errorf("a Null packet stands among those of an exchange")
		}
	}
	if err == nil {
		b.Packets, b.bytes = append(b.Packets, f.Packet), b.bytes+hppr.MaxLine*len(f.Packet.Extra)/8
	}
	return hppr.Unexpected(err)
}

func (b *Batch) verify(expected []hppr.Address) {
	b.Failures = make([]error, len(b.Packets))
	for i, p := range b.Packets {
		if !expected[i].Fits(p) {
			b.Failures[i] = fmt.Errorf("%s came in place of %s", p.Hash(), expected[i])
		} else {
			b.Failures[i] = p.Verify()
		}
	}
}
