package names

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/node/internal/httpd"
)

const (
	connectTimeout = 10 * time.Second
	callTimeout    = 30 * time.Second // for one request and its answer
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
type Listener struct{ server *httpd.Server }

// Listen opens host:port, where no host means all that the mode allows. For port 0 it tries the preferred one first.
func Listen(mode swarm.Network, address string, preferred uint16) (*Listener, error) {
	if mode == swarm.Loopback && strings.HasPrefix(address, ":") {
		address = "127.0.0.1" + address
	}
	if mode == swarm.Loopback && !swarm.IPOf("http://"+address).IsLoopback() {
		return nil, fault.Refused.Errorf("--network loopback does not allow serving a directory at %s; use 127.0.0.1", address)
	}
	server, err := httpd.Listen(address, preferred)
	if err != nil {
		return nil, fmt.Errorf("serve the directory: %w; choose another address", err)
	}
	return &Listener{server}, nil
}

// Port returns the one that it got.
func (l *Listener) Port() uint16 { return l.server.Addr().Port() }

// URL returns where clients find it. Of several interfaces, that is the one that reaches furthest.
func (l *Listener) URL() string {
	ip := l.server.Addr().Addr().Unmap()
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
	l.server.Serve(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if private() {
			http.Error(w, httpd.Unlisted, http.StatusForbidden)
			return
		}
		answer.ServeHTTP(w, r)
	}))
	<-ctx.Done()
	_ = l.Close() // it is over either way
}

// Close is for a listener that will not be served.
func (l *Listener) Close() error { return l.server.Close() }
