package reposerver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/swarm"
	protocol "github.com/peer/peer/internal/wire/hppr"
)

type listener struct {
	io.Closer
	asked, bound protocol.Via
}

type shared struct{}

func (shared) Close() error { return nil }

// Listening returns where the server listens, with the ports that it got.
func (s *Server) Listening() (all []protocol.Via) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range s.listeners {
		all = append(all, l.bound)
	}
	return all
}

// SetPrivate has the listeners turn every new client away, as a node with an allow-list must: no socket proves an id.
func (s *Server) SetPrivate(on bool) { s.private.Store(on) }

// Listen serves at a via until Close. A second call for one via does nothing. HTTP and WebSocket may share a port.
func (s *Server) Listen(v protocol.Via) error {
	if v.Host == "" && s.cfg.Mode == swarm.Loopback && v.Scheme != protocol.Unix {
		v.Host = "127.0.0.1"
	}
	if v.Scheme != protocol.Unix && !swarm.Loopback.AllowsHost(v.Host) && s.repo.Guessable() {
		return errGuessable
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || slices.ContainsFunc(s.listeners, func(l *listener) bool { return l.asked == v }) {
		return s.ctx.Err()
	}
	l, err := s.bind(v)
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if err != nil {
		return fmt.Errorf("listen on %s: %w; choose another address, or port 0", v.URL(), err)
	}
	s.listeners = append(s.listeners, l)
	return nil
}

func isWeb(v protocol.Via) bool { return v.Scheme == protocol.HTTP || v.Scheme == protocol.WebSocket }

func (s *Server) bind(v protocol.Via) (*listener, error) {
	l := &listener{asked: v, bound: v}
	at := func(addr net.Addr) {
		if bound, err := netip.ParseAddrPort(addr.String()); err == nil {
			l.bound.Host, l.bound.Port = bound.Addr().Unmap().String(), bound.Port()
		}
	}
	for _, other := range s.listeners {
		if isWeb(v) && isWeb(other.asked) && v.Port != 0 && v.HostPort() == other.asked.HostPort() {
			l.Closer, l.bound.Host = shared{}, other.bound.Host
			return l, nil
		}
	}
	network, address := "tcp", v.HostPort()
	switch v.Scheme {
	case protocol.UDP:
		socket, err := new(net.ListenConfig).ListenPacket(s.ctx, "udp", address)
		if l.Closer = socket; err == nil {
			at(socket.LocalAddr())
			s.tasks.Go(func() { s.serveDatagrams(socket) })
		}
		return l, err
	case protocol.Unix:
		network, address = "unix", v.Path
		removeStale(s.ctx, address)
	default:
	}
	socket, err := new(net.ListenConfig).Listen(s.ctx, network, address)
	if err != nil {
		return nil, err
	}
	if l.Closer = socket; v.Scheme != protocol.Unix {
		at(socket.Addr())
	}
	if socket = fair.Listener(socket, maxSockets); isWeb(v) {
		l.Closer = s.serveWeb(socket, l.bound.HostPort())
	} else {
		s.tasks.Go(func() { s.accept(socket, v.Scheme) })
	}
	return l, nil
}

// removeStale removes a socket that a process which was killed has left behind.
func removeStale(ctx context.Context, path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode().Type() != fs.ModeSocket {
		return
	}
	if c, err := new(net.Dialer).DialContext(ctx, "unix", path); err == nil {
		_ = c.Close() // it is in use, as listening will say
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}

func (s *Server) accept(socket net.Listener, scheme protocol.Scheme) {
	for {
		switch c, err := socket.Accept(); {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors, for now
			time.Sleep(100 * time.Millisecond)
		case s.private.Load():
			_ = c.Close() // that is the refusal
		default:
			s.tasks.Go(func() { s.Serve(c, fmt.Sprint(scheme, "+", c.RemoteAddr())) })
		}
	}
}
