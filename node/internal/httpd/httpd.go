// Package httpd runs a node's HTTP listeners. A transfer may take any time, but a client that stalls is dropped.
package httpd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/internal/fair"
)

const (
	maxClients     = 256
	maxHeaderBytes = 32 << 10
	stallTimeout   = 30 * time.Second
)

// Server is a listener and its requests.
type Server struct {
	addr     netip.AddrPort
	listener net.Listener
	http     *http.Server
	cancel   context.CancelFunc
	running  sync.WaitGroup // the loop that accepts, and each connection
}

// Listen binds host:port. If the port is 0 it tries preferred first. The caller must Close it.
func Listen(address string, preferred uint16) (*Server, error) {
	var lc net.ListenConfig
	first := address
	if host, open := strings.CutSuffix(address, ":0"); open {
		first = fmt.Sprint(host, ":", preferred)
	}
	l, err := lc.Listen(context.Background(), "tcp", first)
	if err != nil && first != address {
		l, err = lc.Listen(context.Background(), "tcp", address)
	}
	if err != nil {
		return nil, err
	}
	return &Server{addr: netip.MustParseAddrPort(l.Addr().String()), listener: patientListener{fair.Listener(l, maxClients)}}, nil
}

// Serve begins to answer requests.
func (s *Server) Serve(handler http.Handler) {
	ctx, cancel := context.WithCancel(context.Background())
	s.cancel, s.http = cancel, &http.Server{
		Handler: patientBodies(handler), ReadHeaderTimeout: stallTimeout, IdleTimeout: stallTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:    log.New(io.Discard, "", 0), // a URL may hold a key
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnState: func(_ net.Conn, state http.ConnState) {
			switch state {
			case http.StateNew:
				s.running.Add(1)
			case http.StateClosed, http.StateHijacked:
				s.running.Done()
			default:
			}
		},
	}
	s.running.Go(func() { _ = s.http.Serve(s.listener) }) // ends with Close
}

// Addr returns the address in use.
func (s *Server) Addr() netip.AddrPort { return s.addr }

// URL returns where this machine reaches the server.
func (s *Server) URL() string {
	if s.addr.Addr().IsUnspecified() {
		return fmt.Sprint("http://127.0.0.1:", s.addr.Port())
	}
	return "http://" + s.addr.String()
}

// Close cancels the requests that are running, disconnects every client, and waits for the handlers to return.
func (s *Server) Close() error {
	if s.http == nil {
		return s.listener.Close()
	}
	s.cancel()
	err := s.http.Close()
	s.running.Wait()
	return err
}

type patientListener struct{ net.Listener }

func (l patientListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return patientConn{c}, nil
}

// patientConn lets a write go on for as long as it moves.
type patientConn struct{ net.Conn }

func (c patientConn) Write(p []byte) (written int, _ error) {
	for {
		_ = c.SetWriteDeadline(time.Now().Add(stallTimeout)) // if it is closed, Write says so
		n, err := c.Conn.Write(p[written:])
		if written += n; n == 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
	}
}

// patientBodies does the same for what a client sends.
func patientBodies(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 {
			body := &patientBody{ReadCloser: r.Body, conn: http.NewResponseController(w)}
			body.extend()
			r = r.WithContext(r.Context()) // the server goes on using its own
			r.Body = body
		}
		next.ServeHTTP(w, r)
	})
}

type patientBody struct {
	io.ReadCloser
	conn  *http.ResponseController
	ended bool // a deadline would now cancel the request
}

func (b *patientBody) extend() { _ = b.conn.SetReadDeadline(time.Now().Add(stallTimeout)) }

func (b *patientBody) Read(p []byte) (int, error) {
	if !b.ended {
		b.extend()
	}
	n, err := b.ReadCloser.Read(p)
	b.ended = b.ended || err != nil
	return n, err
}
