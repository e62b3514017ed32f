package names

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/wake"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

const (
	// lagPatience is how long a server that is behind or busy is waited for. A mirror catches up within it.
	lagPatience = mirrorInterval + time.Second
	lagPause    = 100 * time.Millisecond
)

// Search puts one question to one server after another, and keeps the most telling failure.
type Search struct {
	Client   *client.Client
	Options  client.Options
	Question func(context.Context, *client.Session) error // may be asked many times

	// Found is the server that answered.
	Found rpc.Service
	// Err is why none has.
	Err error
}

// Ask reports whether the search is over. A lie ends it if the user named the server, since that must not pass unnoticed.
func (s *Search) Ask(ctx context.Context, server rpc.Service, named bool) (over bool) {
	o := s.Options
	o.Mirror, o.Patience = true, lagPatience // nothing that can be trusted tells a mirror from its origin
	session := s.Client.Session(server, o)
	err := s.Question(ctx, session)
	for until := time.Now().Add(lagPatience); named && errors.Is(err, client.OldState) && time.Now().Before(until) && wake.After(ctx, lagPause); {
		err = s.Question(ctx, session)
	}
	_, proved := errors.AsType[verdict](err)
	_, forked := errors.AsType[*directory.Fork](err)
	refused := fault.Of(err) == fault.Refused
	switch {
	case err == nil:
		s.Found, s.Err = server, nil
	case ctx.Err() != nil:
		s.Err = context.Cause(ctx)
	case proved || forked || named && refused && !errors.Is(err, client.OldState):
		s.Err = err
	case refused && !errors.Is(s.Err, fault.Refused):
		s.Err = err
		return false
	default:
		s.Err = cmp.Or(s.Err, err)
		return false
	}
	return true
}
