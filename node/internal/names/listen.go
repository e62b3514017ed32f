package names

import (
	"context"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	rpc "github.com/peer/peer/wire/directory"
)

const (
	maxClients     = 256
	connectTimeout = 10 * time.Second
	callTimeout    = 30 * time.Second // for one request and its answer, on either side
)

// Transport returns what [Dial] needs to reach the hosts that a network mode allows. The caller closes its idle connections.
func Transport(mode swarm.Network) *http.Transport {
	dialer := mode.Dialer(nil)
	dialer.Timeout = connectTimeout
	return &http.Transport{
		TLSHandshakeTimeout: connectTimeout, IdleConnTimeout: connectTimeout / 2, MaxResponseHeaderBytes: 16 << 10,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			if host, _, _ := net.SplitHostPort(address); !mode.AllowsHost(host) {
				return nil, fault.Refused.Errorf("--network %s does not allow that host", mode)
			}
			return dialer.DialContext(ctx, network, address)
		},
	}
}

// Listener is an open port for a directory.
type Listener struct {
	net.Listener
	addr netip.AddrPort
}

// Listen opens host:port, where no host means all that the mode allows. For port 0 it tries the preferred one first.
func Listen(ctx context.Context, mode swarm.Network, address string, preferred uint16) (*Listener, error) {
	if mode == swarm.Loopback && strings.HasPrefix(address, ":") {
		address = "127.0.0.1" + address
	}
	if mode == swarm.Loopback && !swarm.IPOf("http://"+address).IsLoopback() {
		return nil, fault.Refused.Errorf("--network loopback does not allow serving a directory at %s; use 127.0.0.1", address)
	}
	var lc net.ListenConfig
	first := address
	if host, open := strings.CutSuffix(address, ":0"); open {
		first = fmt.Sprint(host, ":", preferred)
	}
	l, err := lc.Listen(ctx, "tcp", first)
	if err != nil && first != address {
		l, err = lc.Listen(ctx, "tcp", address)
	}
	if err != nil {
		return nil, fmt.Errorf("serve the directory: %w; choose another address", err)
	}
	return &Listener{l, netip.MustParseAddrPort(l.Addr().String())}, nil
}

// Port returns the one that it got.
func (l *Listener) Port() uint16 { return l.addr.Port() }

// URL returns where clients find it. Of several interfaces, that is the one that reaches furthest.
func (l *Listener) URL() string {
	ip := l.addr.Addr().Unmap()
	if ip.IsUnspecified() {
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
		for _, each := range swarm.InterfaceIPs() {
			if each.Is4() && each.IsGlobalUnicast() && swarm.ScopeOf(each) > swarm.ScopeOf(ip) {
				ip = each
			}
		}
	}
	return "http://" + netip.AddrPortFrom(ip, l.Port()).String()
}

// Serve answers requests until ctx ends. It then closes the port, and waits for those that are under way.
// It refuses all while private is true, since a client of HTTP proves no id.
func (l *Listener) Serve(ctx context.Context, s rpc.Service, private func() bool, logger *slog.Logger) {
	answer := Handler(s, logger)
	guard := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if private() {
			http.Error(w, "this node speaks only to the nodes on its allow-list", http.StatusForbidden)
			return
		}
		answer.ServeHTTP(w, r)
	})
	server := &http.Server{
		Handler: guard, BaseContext: func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: connectTimeout, IdleTimeout: connectTimeout, ReadTimeout: callTimeout, WriteTimeout: callTimeout,
		MaxHeaderBytes: 16 << 10, ErrorLog: log.New(io.Discard, "", 0),
	}
	var open sync.WaitGroup
	defer open.Wait()
	server.ConnState = func(_ net.Conn, state http.ConnState) {
		switch state {
		case http.StateNew:
			open.Add(1)
		case http.StateClosed:
			open.Done()
		default:
		}
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(fair.Listener(l.Listener, maxClients)); ctx.Err() == nil {
		logger.Warn("the directory no longer takes connections", "cause", err)
	}
	_ = server.Close() // it is over either way
}
