package repo

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/coder/websocket"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

// hintPatience is for a port that a greeting names, which may be out of reach from here.
const hintPatience = 2 * time.Second

// web returns a client that uses no proxy, follows no redirect and keeps no connection.
func (p *pool) web() *http.Client {
	return &http.Client{
		Transport:     &http.Transport{DialContext: p.cfg.Dialer.DialContext, DisableKeepAlives: true, DisableCompression: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func unreachable(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	if fault.Of(err) != fault.Failed {
		return err
	}
	return fault.NotFound.Errorf("cannot connect: %w; check the via, and that the repository's node runs with --listen hppr=…", err)
}

func (p *pool) dial(ctx context.Context, v Via) (raw io.ReadWriteCloser, err error) {
	if p.cfg.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, p.cfg.Timeout)
		defer cancel()
	}
	switch {
	case p.cfg.Connect != nil:
		return p.cfg.Connect(ctx)
	case v.Scheme == protocol.Unix:
		raw, err = p.cfg.Dialer.DialContext(ctx, "unix", v.Path)
	case v.Scheme == protocol.WebSocket:
		var c *websocket.Conn
		if c, _, err = websocket.Dial(ctx, "ws://"+v.HostPort()+protocol.WebSocketPath, &websocket.DialOptions{HTTPClient: p.web()}); err == nil { //nolint:bodyclose // the library does
			raw = repoconn.OverWebSocket(c)
		}
	default:
		raw, err = p.cfg.Dialer.DialContext(ctx, "tcp", v.HostPort())
	}
	if err != nil {
		return nil, unreachable(err)
	}
	return raw, nil
}

// local reports whether nobody can stand between the client and the repository.
func (p *pool) local() bool {
	return p.cfg.Connect == nil && (p.cfg.Via.Scheme == protocol.Unix || swarm.Loopback.AllowsHost(p.cfg.Via.Host))
}

// connect opens a session. For a bare via it moves to the first TCP port that the greeting names on the same host, if the same repository answers there.
func (p *pool) connect(ctx context.Context) (*session, error) {
	v := p.cfg.Via
	s, err := p.greet(ctx, v)
	if err != nil || v.Scheme != protocol.Auto {
		return s, err
	}
	for _, text := range s.greeting.Transports {
		hint, err := protocol.ParseVia(text)
		if err != nil || hint.Scheme != protocol.TCP || hint.Host != "" && hint.Host != v.Host {
			continue
		} else if hint.Port == v.Port {
			break
		}
		hint.Host = v.Host
		trying, cancel := context.WithTimeout(ctx, hintPatience)
		better, err := p.greet(trying, hint)
		if cancel(); err == nil && better.greeting.Verifier == s.greeting.Verifier {
			s, better = better, s
		}
		if err == nil {
			better.close()
		}
		break
	}
	return s, nil
}
