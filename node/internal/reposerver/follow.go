package reposerver

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/wake"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// maxBehind is how many bytes of lines may wait for one client, which is dropped beyond that.
const maxBehind = 1 << 20

// backlog is what waits to be sent to a client that follows something. Adding never blocks, so a slow client delays nobody.
type backlog struct {
	limit int
	ready chan struct{}
	lost  [][]byte // is sent last if the limit was passed, where a plain end would pass for the real one

	mu     sync.Mutex
	pieces [][]byte
	bytes  int
	ended  bool
}

func newBacklog(limit int) *backlog { return &backlog{limit: limit, ready: make(chan struct{}, 1)} }

// add keeps a piece, which must not change.
func (b *backlog) add(piece []byte) {
	const overhead = 32
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ended {
		return
	} else if b.bytes += len(piece) + overhead; b.bytes > b.limit {
		b.pieces, b.ended = b.lost, true
	} else {
		b.pieces = append(b.pieces, piece)
	}
	wake.Up(b.ready)
}

func (b *backlog) end() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ended = true
	wake.Up(b.ready)
}

func (b *backlog) take() (pieces [][]byte, ended bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	pieces, b.pieces, b.bytes = b.pieces, nil, 0
	return pieces, b.ended
}

// stream gives the connection over to a backlog, until that ends or the client hangs up.
func (c *session) stream(b *backlog) error {
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		_, _ = io.CopyN(io.Discard, c.conn, hppr.MaxLine)
	}()
	defer func() {
		_ = c.conn.Close()
		<-gone
	}()
	for ended := false; !ended; {
		select {
		case <-b.ready:
		case <-gone:
			return errOver
		}
		var pieces [][]byte
		pieces, ended = b.take()
		if c.expect(1); c.conn.Send(pieces...) != nil {
			return errOver
		}
		c.conn.Pace.Stop()
	}
	if c.conn.EndOutput() {
		select {
		case <-gone:
		case <-time.After(c.cfg.Patience):
		}
	}
	return errOver
}

// acknowledged streams a backlog that is already being filled, so that nothing after the response is missed.
func (c *session) acknowledged(r request, b *backlog, stop func()) func() error {
	return func() error {
		defer stop()
		if err := c.respond(r.command, []byte(protocol.Acknowledgement)); err != nil {
			return err
		}
		return c.stream(b)
	}
}

func (c *session) watch(r request) (func() error, error) {
	prefix, err := parsed(r, hppr.ParsePrefix)
	if err == nil {
		err = r.who.Require(protocol.OpList, prefix)
	}
	if err != nil {
		return nil, err
	}
	b, who := newBacklog(maxBehind), r.who
	return c.acknowledged(r, b, c.repo.Watch(func(change repository.Change) {
		var lines []byte
		for _, e := range change.Events {
			if at := e.Address.Prefix(); prefix.Covers(at) && who.Allows(protocol.OpList, at) {
				lines = fmt.Appendln(lines, e)
			}
		}
		if len(lines) > 0 {
			b.add(lines)
		}
	})), nil
}

type auditor struct {
	*backlog
	who    repository.Principal
	filter string
}

type auditors struct {
	mu  sync.Mutex
	all []*auditor
}

func (c *session) followAudit(r request) (func() error, error) {
	if err := r.who.RequireAdmin(); err != nil {
		return nil, err
	}
	a, audit := &auditor{newBacklog(maxBehind), r.who, r.argument()}, &c.audit
	audit.mu.Lock()
	defer audit.mu.Unlock()
	audit.all = append(slices.Clip(audit.all), a)
	return c.acknowledged(r, a.backlog, func() {
		audit.mu.Lock()
		defer audit.mu.Unlock()
		audit.all = slices.DeleteFunc(slices.Clone(audit.all), func(each *auditor) bool { return each == a })
	}), nil
}

// record tells the auditors of a request: when, from where, who, what and how it ended. It shows an argument only if that is a coordinate or a hash.
func (s *Server) record(from string, r request, err error) {
	s.audit.mu.Lock()
	all := s.audit.all
	if s.audit.mu.Unlock(); len(all) == 0 {
		return
	}
	result, target := "OK", "-"
	if e, ok := errors.AsType[*protocol.Error](err); ok {
		result = string(e.Type)
	} else if err != nil {
		result = string(protocol.Internal)
	}
	_, noPrefix := hppr.ParsePrefix(r.argument())
	if _, noHash := hppr.ParseHash(strings.TrimPrefix(r.argument(), "////")); noPrefix == nil || noHash == nil {
		target = r.argument()
	}
	line := plaintext.Line(fmt.Sprintf("%s %s %.40s %s %s by %s", hppr.NewTAI(s.repo.Now()), from, r.command.Name(), result, target, r.who))
	for _, a := range all {
		if !a.who.IsAdmin() {
			a.end()
		} else if strings.Contains(line, a.filter) {
			a.add([]byte(line + "\n"))
		}
	}
}
