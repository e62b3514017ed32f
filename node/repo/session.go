package repo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/peer/peer/internal/fault"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

const (
	maxIdle = 8
	idleFor = 20 * time.Second // after which the repository may have hung up
)

// session is one connection, which one call has at a time.
type session struct {
	*pool
	conn     *repoconn.Conn
	greeting Greeting
	binding  protocol.Session
	used     time.Time
	lost     bool // no more can be said on it
}

func (s *session) close() { _ = s.conn.Close() } // it is over either way

func (p *pool) greet(ctx context.Context, v Via) (*session, error) {
	raw, err := p.dial(ctx, v)
	if err != nil {
		return nil, err
	}
	s := &session{pool: p}
	s.conn = repoconn.New(raw, repoconn.NewPacer(0, s.close), nil, "")
	defer context.AfterFunc(ctx, s.close)()
	if err = s.hello(); err == nil && !p.cfg.Verifier.IsZero() && !p.cfg.Owner {
		// A greeting is not signed, so this asks for something that anyone may read.
		_, err = s.ask(Role{Name: protocol.Anyone}, p.nameless, protocol.Headers, nil, []byte(protocol.IdentityAt.String()))
		if _, refused := errors.AsType[*protocol.Error](err); refused {
			err = fault.Refused.Errorf("the repository did not prove its key: %s; it may need `peer repo init`", err.Error())
		}
	}
	if err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func (s *session) hello() error {
	f, err := s.roundTrip(protocol.Frame{Null: protocol.HelloRequest()})
	if err == nil {
		s.greeting, err = s.pool.greeted(f)
	}
	if err == nil && s.greeting.SessionID == "" && !s.cfg.Owner {
		return errors.New("its greeting has no session")
	}
	s.binding = protocol.Session{Repo: s.greeting.Repo, ID: s.greeting.SessionID}
	return err
}

func (p *pool) greeted(f protocol.Frame) (Greeting, error) {
	g, err := protocol.ParseGreeting(f.Null.Headers)
	if pin := p.cfg.Verifier; err == nil && !pin.IsZero() && g.Verifier != pin {
		err = fmt.Errorf("the repository's key is %s, and not %s; check the via", g.Verifier, pin)
	}
	if err != nil {
		return g, fault.Refused.Errorf("%w", err)
	}
	return g, nil
}

// broken notes that the connection cannot go on, and says why.
func (s *session) broken(err error) error {
	switch s.lost = true; {
	case s.conn.Pace.Expired():
		return fault.NotFound.Errorf("gave up after %s without progress", s.cfg.Timeout)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return errHungUp
	}
	return err
}

var errHungUp = errors.New("the repository hung up")

// roundTrip returns a refusal as an error.
func (s *session) roundTrip(request protocol.Frame) (protocol.Frame, error) {
	s.conn.Pace.Expect(s.cfg.Timeout)
	unsent := s.conn.Send(request.Parts())
	f, err := s.receive() // even then, since it may have said why it stopped reading
	if _, refused := errors.AsType[*protocol.Error](err); unsent != nil && !refused {
		return f, s.broken(unsent)
	}
	return f, err
}

func (s *session) receive() (protocol.Frame, error) {
	s.conn.Pace.Expect(s.cfg.Timeout)
	defer s.conn.Pace.Stop()
	f, err := s.conn.Frame(nil)
	if err != nil {
		return f, s.broken(err)
	}
	if err = f.Null.Err(); err != nil {
		e, _ := errors.AsType[*protocol.Error](err)
		s.lost = s.lost || e.Fatal
	}
	return f, err
}

func (s *session) envelope(role Role, key *hppr.Secret, command Command, extra hppr.Headers, data []byte) (protocol.Frame, error) {
	if s.cfg.Owner {
		return protocol.Frame{Null: protocol.Null{Headers: extra.With("API", string(command)), Data: data}}, nil
	}
	return s.pool.envelope(s.binding.Request(command, role), key, extra, data)
}

func (p *pool) envelope(at hppr.Coordinate, key *hppr.Secret, extra hppr.Headers, data []byte) (f protocol.Frame, err error) {
	if len(data) > protocol.MaxData {
		return f, protocol.TooLarge.Errorf("a request has at most %d bytes", protocol.MaxData)
	}
	if f.Packet, err = hppr.NewBlob(data).At(at, p.now(), extra); err == nil {
		f.Packet, err = f.Packet.SealWith(key, rand.Reader)
	}
	return f, err
}

// result returns the data of a response, once that has proved to be this repository's answer to this command in this session.
func (s *session) result(command Command, f protocol.Frame) ([]byte, error) {
	switch p := f.Packet; {
	case s.cfg.Owner:
		return unsealed(f), nil
	case p == nil || p.Kind() != hppr.Seal || p.Signer != s.greeting.Verifier || p.Coordinate != s.binding.Response(command) || p.Verify() != nil:
		return nil, s.broken(fault.Refused.Errorf("the response is not sealed by the repository, for this command and session"))
	default:
		return p.Data, nil
	}
}

func unsealed(f protocol.Frame) []byte {
	if f.Packet != nil {
		return f.Bytes()
	}
	return f.Null.Data
}

func (s *session) ask(role Role, key *hppr.Secret, command Command, extra hppr.Headers, data []byte) ([]byte, error) {
	f, err := s.envelope(role, key, command, extra, data)
	if err != nil {
		return nil, err
	} else if command == protocol.StreamSub && !s.greeting.Extended {
		return nil, s.subscribe(f)
	}
	if f, err = s.roundTrip(f); err != nil {
		return nil, err
	}
	return s.result(command, f)
}

// call is ask as the client's identity, with each key and role that it may be known by.
func (s *session) call(role Role, command Command, extra hppr.Headers, data []byte) (result []byte, err error) {
	if !slices.Contains(s.greeting.Commands, command) {
		return nil, fault.Refused.Errorf("the repository does not offer that command")
	}
	id := s.cfg.Identity
	keys, err := s.keysFor(role, s.greeting, s.local())
	for i := 0; i < len(keys) && !s.lost; i++ {
		if result, err = s.ask(role, keys[i], command, extra, data); !errors.Is(err, protocol.Unauthorized) {
			s.prefer(role, s.greeting, keys, i)
			break
		}
	}
	if e, ok := errors.AsType[*protocol.Error](err); ok && e.Detail == protocol.NoRing2Setup && id.Role == (Role{}) && !s.lost {
		return s.ask(Role{Name: protocol.Anyone}, s.nameless, command, extra, data)
	}
	return result, err
}

// take returns an idle session or a new one.
func (p *pool) take(ctx context.Context) (*session, error) {
	for {
		p.mu.Lock()
		if len(p.idle) == 0 {
			p.mu.Unlock()
			return p.connect(ctx)
		}
		s := p.idle[len(p.idle)-1]
		p.idle = p.idle[:len(p.idle)-1]
		if p.mu.Unlock(); time.Since(s.used) < idleFor {
			return s, nil
		}
		s.close()
	}
}

// with lends do a session, and keeps it for the next call if it is still good.
func (p *pool) with(ctx context.Context, do func(*session) error) error {
	if p.cfg.Connect == nil && p.cfg.Via.Scheme == protocol.HTTP {
		return fault.Usage.Errorf("http carries only HELLO, GET, HEADERS, LIST and INGEST; use a tcp+ or ws+ via")
	}
	s, err := p.take(ctx)
	if err != nil {
		return err
	}
	stop := context.AfterFunc(ctx, s.close)
	err = do(s)
	p.mu.Lock()
	keep := stop() && !s.lost && !p.closed && len(p.idle) < maxIdle
	if s.used = time.Now(); keep {
		p.idle = append(p.idle, s)
	}
	if p.mu.Unlock(); !keep {
		s.close()
	}
	return err
}
