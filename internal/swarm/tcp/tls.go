package tcp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
)

const (
	tlsScheme        = "tls"
	handshakeTimeout = 20 * time.Second
)

// Certificate names PEM files. Key may be "" if the one file has both.
type Certificate struct{ Chain, Key string }

// config returns that of a listener, or nil if it has no TLS. The files are read for each
// connection, so a renewed certificate needs no restart; while they do not match, the last good one serves.
func (c Certificate) config(a Address) (*tls.Config, error) {
	if !a.TLS {
		return nil, nil
	} else if c.Chain == "" {
		return nil, fault.Usage.Errorf("listening on %s needs a certificate; give --tls-cert and --tls-key, or the settings tls_cert and tls_key", a)
	}
	var last atomic.Pointer[tls.Certificate]
	load := func() error {
		pair, err := tls.LoadX509KeyPair(c.Chain, cmp.Or(c.Key, c.Chain))
		if err == nil {
			last.Store(&pair)
		}
		return err
	}
	if err := load(); err != nil {
		return nil, fmt.Errorf("load the certificate %q for %s: %w; give the PEM files of a chain and of its key", c.Chain, a, err)
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		_ = load()
		return last.Load(), nil
	}}, nil
}

// secure checks the peer's certificate against the system's roots.
func secure(ctx context.Context, socket net.Conn, a Address) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(a.host)
	c := tls.Client(socket, &tls.Config{ServerName: host, MinVersion: tls.VersionTLS12})
	if err := c.HandshakeContext(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", a, err), socket.Close())
	}
	return c, nil
}

// accepted is the server's side of TLS. Its first read gives the handshake a deadline.
type accepted struct {
	*tls.Conn
	handshake func() error
}

func accepting(socket net.Conn, config *tls.Config) net.Conn {
	c := tls.Server(socket, config)
	return accepted{c, sync.OnceValue(func() error {
		deadline := time.AfterFunc(handshakeTimeout, func() { _ = socket.Close() })
		defer deadline.Stop()
		return c.HandshakeContext(context.Background())
	})}
}

func (c accepted) Read(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}
