package importer

import (
	"context"
	"fmt"
	"io"
)

// input is a reader that gives up when ctx ends. It then leaves one Read running, so that Read's buffer must not be used again.
type input struct {
	ctx context.Context //nolint:containedctx // Read has no other way to get it
	r   io.Reader
}

func (in input) Read(p []byte) (int, error) {
	if in.ctx.Err() != nil {
		return 0, context.Cause(in.ctx)
	}
	var n int
	done := make(chan error, 1)
	go func() {
		var err error
		n, err = in.r.Read(p)
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil && err != io.EOF { //nolint:errorlint // only io.EOF itself is a clean end
			err = fmt.Errorf("read the input: %w", err)
		}
		return n, err
	case <-in.ctx.Done():
		return 0, context.Cause(in.ctx)
	}
}
