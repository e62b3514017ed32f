package exporter

import (
	"context"
	"io"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/node/internal/pipeline"
)

// Stream writes a file's bytes, from up to but not including to. It fetches
// several pieces at once, and only those that overlap the range.
func Stream(ctx context.Context, file Entry, from, to uint64, w io.Writer, verified func(bytes uint64)) error {
	return StreamAhead(ctx, file, from, to, maxInFlight, w, verified)
}

// StreamAhead is Stream with no more than ahead bytes in flight, or one piece if that is larger.
func StreamAhead(ctx context.Context, file Entry, from, to, ahead uint64, w io.Writer, verified func(bytes uint64)) error {
	steps := pipeline.New(ctx, ahead)
	defer steps.Close()
	err := file.Pieces(ctx, from, to, func(p Piece) error {
		var content *wire.Buffer
		return steps.Add(weight(p), func(ctx context.Context) (err error) {
			content, err = p.Fetch(ctx)
			return err
		}, func() error {
			defer content.Release()
			offset, size := p.Span()
			part := content.B[max(from, offset)-offset : min(to-offset, size)]
			verified(uint64(len(part)))
			_, err := w.Write(part)
			return err
		})
	})
	if err != nil {
		return err
	}
	return steps.Flush()
}
