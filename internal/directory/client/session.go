package client

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	rpc "github.com/peer/peer/internal/wire/directory"
)

const (
	defaultPatience = 90 * time.Second
	firstPause      = 50 * time.Millisecond
	longestPause    = 500 * time.Millisecond
)

// Options are a session's surroundings. Reading needs none of them.
type Options struct {
	// Mirror lets the server be behind what was verified elsewhere, as long as no key has changed since.
	Mirror bool
	// MaxAge, if set, refuses an answer whose header is older than this by Now.
	MaxAge time.Duration

	Now    func() time.Time // needed to write
	Random io.Reader        // needed to write
	// Sleep waits, and reports whether the time passed. If it is nil, what would be tried again fails.
	Sleep func(context.Context, time.Duration) bool
	// Patience is how long to sleep in all for one thing, such as a commit. The default is 90 seconds.
	Patience time.Duration

	Workers int  // for the proof of work; the default is one
	NoWork  bool // sends none, for a simulated server that checks none

	// Progress is never called twice at once by one operation.
	Progress func(Progress)
}

// Stage is a part of an operation that takes time.
type Stage string

// The stages.
const (
	CatchingUp Stage = "headers"       // counts headers
	Scanning   Stage = "chunks"        // counts heights
	Working    Stage = "proof of work" // counts tries, and the total is only their average
	Committing Stage = "commit"        // counts nothing
)

// Progress is how far a stage has got.
type Progress struct {
	Stage       Stage
	Done, Total uint64
}

// Session is a client's dealings with one server or mirror. It is cheap, and as safe for concurrent use as its options are.
type Session struct {
	client  *Client
	server  rpc.Service
	options Options
}

// Session returns a session with a server.
func (c *Client) Session(server rpc.Service, o Options) *Session { return &Session{c, server, o} }

func (s *Session) report(stage Stage, done, total uint64) {
	if s.options.Progress != nil {
		s.options.Progress(Progress{stage, done, total})
	}
}

// patiently repeats try, with growing pauses, while it fails with [rpc.ErrRetryLater].
func (s *Session) patiently(ctx context.Context, try func() error) error {
	left := cmp.Or(s.options.Patience, defaultPatience)
	for pause := firstPause; ; pause = min(2*pause, longestPause) {
		err := try()
		if !errors.Is(err, rpc.ErrRetryLater) || s.options.Sleep == nil || left <= 0 {
			return err
		}
		if left -= pause; !s.options.Sleep(ctx, pause) {
			return cmp.Or(context.Cause(ctx), err)
		}
	}
}
