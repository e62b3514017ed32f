package control

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
)

// Handler serves one kind of call. [Handle] makes one.
type Handler func(ctx context.Context, c *conn, request []byte, in io.Reader) error

// Handle returns the handler that calls run.
func Handle[Req, Res, P any](run func(context.Context, Req, Streams[P]) (Res, error)) Handler {
	return func(ctx context.Context, c *conn, request []byte, in io.Reader) error {
		req, err := decode[Req](request)
		if err != nil {
			return err
		}
		res, err := run(ctx, req, Streams[P]{In: in, Out: c, Progress: func(p P) {
			_ = sendValue(c, kindProgress, p) // if the client has gone, ctx ends
		}})
		if err != nil {
			return err
		}
		return sendValue(c, kindResult, res)
	}
}

// Server answers calls.
type Server struct {
	path     string
	listener *net.UnixListener
	handlers map[string]Handler
	stop     context.CancelFunc
	tasks    sync.WaitGroup

	mu      sync.Mutex
	clients int
	idle    chan struct{} // while draining: closed when the last client leaves
}

// Listen serves at path, in a folder that only the owner can enter. The caller
// holds the home's lock, so a socket that is already there is stale.
func Listen(path string, handlers map[string]Handler) (*Server, error) {
	l, err := listen(path)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Server{path: path, listener: l, handlers: handlers, stop: stop}
	s.tasks.Go(func() {
		for {
			c, err := l.Accept()
			switch {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil: // out of descriptors, for now
				time.Sleep(100 * time.Millisecond)
			case s.enter():
				s.tasks.Go(func() { s.serve(ctx, newConn(c)) })
			default:
				_ = c.Close()
			}
		}
	})
	return s, nil
}

func (s *Server) enter() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle != nil && s.clients == 0 {
		return false
	}
	s.clients++
	return true
}

func (s *Server) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients--; s.clients == 0 && s.idle != nil {
		close(s.idle)
	}
}

func (s *Server) serve(ctx context.Context, c *conn) {
	defer s.leave()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = c.Close() })
	_, name, err := c.receive()
	if err != nil {
		return
	}
	_, request, err := c.receive()
	if err != nil {
		return
	}
	in, input := io.Pipe()
	s.tasks.Go(func() {
		defer cancel()
		defer input.CloseWithError(io.ErrUnexpectedEOF) // no effect after a clean end
		pump(c, input)
	})
	if handler := s.handlers[string(name.B)]; handler != nil {
		err = handler(ctx, c, request.B, in)
	} else {
		err = errors.New("the running node is an older version, which cannot do that; restart it")
	}
	_ = in.Close()
	if err != nil && ctx.Err() == nil {
		_ = sendValue(c, kindError, failure{fault.Of(err), err.Error()})
	}
	<-ctx.Done() // until the client hangs up
}

// pump passes on the client's input until it hangs up.
func pump(c *conn, input *io.PipeWriter) {
	for {
		_, body, err := c.receive()
		if err != nil {
			return
		}
		if len(body.B) == 0 {
			_ = input.Close()
		} else {
			_, _ = input.Write(body.B) // fails once the call is over
		}
		body.Release()
	}
}

// Drain returns a channel that is closed once there is no client. From then on none is admitted.
func (s *Server) Drain() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.idle == nil {
		if s.idle = make(chan struct{}); s.clients == 0 {
			close(s.idle)
		}
	}
	return s.idle
}

// Close cancels the running calls and waits for them.
func (s *Server) Close() error {
	_ = os.Remove(s.path) // the next holder of the lock would do it too
	err := s.listener.Close()
	s.stop()
	s.tasks.Wait()
	return err
}
