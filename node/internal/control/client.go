package control

import (
	"context"
	"errors"
	"fmt"
	"io"
)

// ErrGone reports that the server is not there, or went away during a call.
var ErrGone = errors.New("the node that was running in this home has stopped; run the command again")

// Call runs the named call on the server at path. If it ends early, one Read
// of s.In may still be running.
func Call[Req, Res, P any](ctx context.Context, path, name string, req Req, s Streams[P]) (Res, error) {
	res, c, err := Hold[Req, Res](ctx, path, name, req, s)
	if err == nil {
		_ = c.Close() // the result is in
	}
	return res, err
}

// Hold is Call, but on success leaves the connection open, which keeps a
// server that is draining from closing.
func Hold[Req, Res, P any](ctx context.Context, path, name string, req Req, s Streams[P]) (res Res, _ io.Closer, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	c, err := dial(ctx, path)
	if err != nil {
		return res, nil, fmt.Errorf("%w (%w)", ErrGone, err)
	}
	stop := context.AfterFunc(ctx, func() { _ = c.Close() })
	if err = errors.Join(c.send(kindName, []byte(name)), sendValue(c, kindRequest, req)); err != nil {
		err = fmt.Errorf("%w (%w)", ErrGone, err)
	} else {
		if s.In != nil {
			go feed(c, s.In, cancel)
		}
		res, err = await[Res](c, s)
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if stop(); err != nil {
		_ = c.Close()
		return res, nil, err
	}
	return res, c, nil
}

// feed sends the input. Only a clean end is passed on as one, so that a
// truncated input is never taken for the whole.
func feed(c *conn, in io.Reader, fail context.CancelCauseFunc) {
	buf := make([]byte, 256<<10)
	for {
		n, err := in.Read(buf)
		if _, gone := c.Write(buf[:n]); gone != nil {
			return // await learns why
		}
		if errors.Is(err, io.EOF) {
			_ = c.send(kindData, nil)
			return
		}
		if err != nil {
			fail(fmt.Errorf("read the input: %w", err))
			return
		}
	}
}

func await[Res, P any](c *conn, s Streams[P]) (res Res, err error) {
	for err == nil {
		k, body, gone := c.receive()
		switch {
		case gone != nil:
			return res, ErrGone
		case k == kindResult:
			return decode[Res](body.B)
		case k == kindError:
			var f failure
			if f, err = decode[failure](body.B); err == nil {
				err = f.Kind.Errorf("%s", f.Text)
			}
		case k == kindData && s.Out != nil:
			_, err = s.Out.Write(body.B)
		case k == kindProgress && s.Progress != nil:
			var p P
			if p, err = decode[P](body.B); err == nil {
				s.Progress(p)
			}
		}
		body.Release()
	}
	return res, err
}
