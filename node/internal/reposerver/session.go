package reposerver

import (
	"context"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fair"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

// lingerFor is how long a client has to read the last word. Closing at once could discard it.
const lingerFor = 2 * time.Second

// session is one connection.
type session struct {
	*Server
	conn   *repoconn.Conn
	from   string
	source fair.Source
	owner  bool

	binding protocol.Session // zero until HELLO
	seen    envelopes
	reading atomic.Bool // a request has begun, and nothing is being written
	last    sync.Once
}

func (s *Server) serve(raw io.ReadWriteCloser, from string, source fair.Source, owner bool) {
	c, meter := &session{Server: s, from: from, source: source, owner: owner}, s.cfg.Meter
	if owner {
		meter = nil
	}
	c.conn = repoconn.New(raw, repoconn.NewPacer(leastRate, c.expire), meter, from)
	defer c.conn.Close() //nolint:errcheck // it is over either way
	leave, busy := s.enter(owner)
	if busy != nil {
		c.lastWord(busy)
		return
	}
	defer leave()
	defer context.AfterFunc(s.ctx, func() { _ = c.conn.Close() })()
	for c.next() {
	}
}

func (c *session) expect(patiences time.Duration) {
	if !c.owner {
		c.conn.Pace.Expect(patiences * c.cfg.Patience)
	}
}

func (c *session) expire() {
	if c.reading.Load() {
		c.lastWord(errSlow())
	}
	_ = c.conn.Close()
}

func (c *session) lastWord(e *protocol.Error) {
	c.last.Do(func() {
		defer time.AfterFunc(lingerFor, func() { _ = c.conn.Close() }).Stop()
		_ = c.conn.Send(protocol.Frame{Null: e.Fatally().Null()}.Parts()) // the client may have gone
	})
}

// linger waits a moment for the client to hang up. Nothing else may be reading.
func (c *session) linger() {
	if !c.owner {
		defer time.AfterFunc(lingerFor, func() { _ = c.conn.Close() }).Stop()
		c.conn.EndOutput()
		_, _ = io.CopyN(io.Discard, c.conn, protocol.MaxData+hppr.MaxHead)
	}
}

// next serves one request, and reports whether another may follow.
func (c *session) next() bool {
	if c.expect(1); c.binding != (protocol.Session{}) {
		c.expect(idlePatiences)
	}
	if _, err := c.conn.Peek(1); err != nil {
		return false
	}
	memory := &lease{server: c.Server, source: c.source, pace: c.conn.Pace}
	defer memory.release()
	c.expect(1)
	c.reading.Store(true)
	f, err := c.conn.Frame(memory.grow)
	c.reading.Store(false)
	if c.conn.Pace.Stop(); err != nil || c.conn.Pace.Expired() {
		err = unreadable(err, c.conn.Pace)
	} else if err = c.handle(f, memory); err == nil {
		return true
	}
	switch e := c.refusal(err, c.owner); {
	case e == errOver:
	case e.Fatal:
		memory.release()
		c.lastWord(e)
		c.linger()
	default:
		return c.send(protocol.Frame{Null: e.Null()}) == nil
	}
	return false
}

// errOver says that nothing more is to be sent.
var errOver = protocol.Internal.Errorf("the connection is over").Fatally()

func (c *session) send(f protocol.Frame) error {
	c.expect(1)
	defer c.conn.Pace.Stop()
	if c.conn.Send(f.Parts()) != nil {
		return errOver
	}
	return nil
}

func (c *session) respond(command protocol.Command, result []byte) error {
	if c.owner {
		return c.send(unsealed(command, result))
	}
	p, err := hppr.NewBlob(result).At(c.binding.Response(command), hppr.NewTAI(c.repo.Now()), nil)
	if err == nil {
		p, err = p.SealWith(c.repo.Key, c.repo.Random)
	}
	if err != nil {
		return err
	}
	return c.send(protocol.Frame{Packet: p})
}

func (c *session) hello() error {
	g := c.greeting(protocol.SessionCommands)
	if g.Trusted = c.owner; !c.owner {
		if c.binding == (protocol.Session{}) {
			c.binding = protocol.Session{Repo: g.Repo, ID: c.newSessionID()}
		}
		g.Repo, g.SessionID = c.binding.Repo, c.binding.ID
	}
	return c.send(protocol.Frame{Null: g.Null()})
}

func (c *session) open(f protocol.Frame) (r request, err error) {
	if f.Packet == nil {
		r = request{command: protocol.Command(f.Null.Headers.Get("API")), data: f.Null.Data, extra: f.Null.Headers}
		if c.owner {
			r.who = c.repo.Owner()
		} else if r.command != protocol.Hello {
			err = errNull()
		}
		return r, err
	}
	r = request{command: protocol.Command(f.Packet.API), data: f.Packet.Data, extra: f.Packet.Extra}
	if c.binding == (protocol.Session{}) {
		return r, protocol.HelloRequired.Errorf("a session starts with HELLO")
	}
	role, err := c.binding.Open(f.Packet, c.repo.Now())
	if err == nil {
		r.who, err = c.repo.Authenticate(role, f.Packet.Signer)
	}
	if err == nil && r.command.Writes() && !c.seen.add(f.Packet) {
		err = protocol.Invalid.Errorf("that request has been made before")
	}
	return r, err
}

func (c *session) handle(f protocol.Frame, memory *lease) error {
	r, err := c.open(f)
	if r.memory, r.limit = memory, protocol.MaxData; err == nil && r.command == protocol.Hello {
		return c.hello()
	}
	var then func() error
	if err == nil {
		then, err = c.begin(r)
	}
	if c.record(c.from, r, err); err != nil {
		return err
	}
	return then()
}

// begin checks a request, and does all that comes before its first response. Then does the rest.
func (c *session) begin(r request) (then func() error, _ error) {
	switch r.command {
	case protocol.Watch:
		return c.watch(r)
	case protocol.Audit:
		return c.followAudit(r)
	case protocol.Exchange:
		return c.exchange(r)
	case protocol.StreamPub:
		return c.publish(r)
	case protocol.StreamSub:
		return c.subscribe(r)
	default:
		result, err := c.answer(r)
		return func() error { return c.respond(r.command, result) }, err
	}
}

// envelopes are the requests that have written in a session. When there are too many to remember, all that are as old as those are refused.
type envelopes struct {
	hashes        map[[16]byte]bool
	newest, floor hppr.TAI
}

func (e *envelopes) add(p *hppr.Packet) bool {
	const most = 1024
	id := [16]byte(p.Plex.Sum[:])
	if p.TAI <= e.floor || e.hashes[id] {
		return false
	}
	if e.hashes == nil || len(e.hashes) == most {
		e.hashes, e.floor = map[[16]byte]bool{}, e.newest
	}
	e.hashes[id], e.newest = true, max(e.newest, p.TAI)
	return true
}
