package relay

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wire/nostr"
)

// Server is a relay's WebSocket listener.
type Server struct {
	mode swarm.Network
	port uint16
	http *http.Server
	stop context.CancelFunc

	mu     sync.Mutex // held to add a task
	closed bool
	tasks  sync.WaitGroup
}

// Listen starts a relay that stores nothing.
func Listen(mode swarm.Network, port uint16) (*Server, error) {
	return New(nil).Listen(mode, port, func() bool { return false }, nil)
}

// Listen accepts clients on the interfaces of a network mode, on port if that is free and else on any.
// Nobody knows who they are, so they may use the archive only while open says so. Pages, if set, answers the requests that are not for a WebSocket.
func (r *Relay) Listen(mode swarm.Network, port uint16, open func() bool, pages http.Handler) (*Server, error) {
	host := ""
	if mode == swarm.Loopback {
		host = "127.0.0.1"
	}
	ctx, stop := context.WithCancel(context.Background())
	var lc net.ListenConfig
	l, err := lc.Listen(ctx, "tcp", fmt.Sprintf("%s:%d", host, port))
	if err != nil && port != 0 {
		l, err = lc.Listen(ctx, "tcp", host+":0")
	}
	if err != nil {
		stop()
		return nil, fmt.Errorf("listen for Nostr clients: %w", err)
	}
	s := &Server{mode: mode, port: netip.MustParseAddrPort(l.Addr().String()).Port(), stop: stop}
	s.http = &http.Server{
		Handler: s.handler(r, open, pages), BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: ioTimeout, IdleTimeout: ioTimeout, MaxHeaderBytes: 16 << 10, ErrorLog: log.New(io.Discard, "", 0),
	}
	s.tasks.Go(func() { _ = s.http.Serve(fair.Listener(l, maxSockets)) }) // ends with Close
	return s, nil
}

func (s *Server) handler(r *Relay, open func() bool, pages http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, req *http.Request) {
		s.mu.Lock()
		if s.closed {
			s.mu.Unlock()
			return
		}
		s.tasks.Add(1)
		s.mu.Unlock()
		defer s.tasks.Done()
		if pages != nil && req.Header.Get("Upgrade") == "" {
			_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(ioTimeout)) // it has one
			pages.ServeHTTP(w, req)
			return
		}
		// Pages of any origin may use it: the relay has no cookies, and holds only what its signers have made public.
		if ws, err := websocket.Accept(w, req, &websocket.AcceptOptions{InsecureSkipVerify: true}); err == nil {
			ws.SetReadLimit(nostr.MaxMessageSize)
			from, _ := netip.ParseAddrPort(req.RemoteAddr)
			r.serve(req.Context(), from.Addr(), socket{ws}, open)
		}
	}
}

// Port returns the port in use.
func (s *Server) Port() uint16 { return s.port }

// URLs returns where the relay can be reached, with loopback last.
func (s *Server) URLs() (urls []string) {
	if s.mode != swarm.Loopback {
		for _, ip := range swarm.InterfaceIPs() {
			if ip.IsGlobalUnicast() {
				urls = append(urls, "ws://"+netip.AddrPortFrom(ip, s.port).String())
			}
		}
		slices.SortStableFunc(urls, func(a, b string) int { return len(a) - len(b) }) // IPv4 first
	}
	return append(urls, fmt.Sprintf("ws://127.0.0.1:%d", s.port))
}

// Close disconnects every client.
func (s *Server) Close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.stop()
	err := s.http.Close()
	s.tasks.Wait()
	return err
}
