// Package reposerver answers HPPR's commands: in sessions on any byte stream, and as single messages over HTTP and UDP.
//
// It decides nothing about access, which package repository does. Its own job is to keep what any client can cost within bounds.
package reposerver

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fair"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/swarm"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repoconn"
)

const (
	// A client has defaultPatience to begin with, and must then keep up leastRate bytes a second.
	defaultPatience = 30 * time.Second
	leastRate       = 16 << 10
	idlePatiences   = 10 // for which a session may go without a request

	defaultMemory = 160 << 20 // for the data of all requests and responses together
	freeBytes     = 64 << 10  // that each request may take outside that
	maxSessions   = 1024
	maxSockets    = 256 // of one listener, so that it cannot take all the sessions
)

// Config configures a Server. The first three fields are needed.
type Config struct {
	Repo *repository.Repository
	Mode swarm.Network
	Log  *slog.Logger

	Meter   repoconn.Meter
	Origins []string // hosts whose web pages may use the listeners

	Patience time.Duration
	Memory   int64
}

// Server is safe for concurrent use.
type Server struct {
	cfg     Config
	repo    *repository.Repository
	started time.Time
	memory  *fair.Budget
	relays  relays
	audit   auditors
	private atomic.Bool

	ctx   context.Context //nolint:containedctx // the server's lifetime
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu        sync.Mutex
	sessions  int
	lastID    hppr.TAI
	listeners []*listener
}

// New returns a server that has opened no socket.
func New(cfg Config) *Server {
	cfg.Patience, cfg.Memory = cmp.Or(cfg.Patience, defaultPatience), cmp.Or(cfg.Memory, defaultMemory)
	s := &Server{cfg: cfg, repo: cfg.Repo, started: time.Now(), memory: fair.NewBudget(cfg.Memory)}
	s.ctx, s.stop = context.WithCancel(context.Background())
	return s
}

// Close ends every listener and session, and waits for them.
func (s *Server) Close() (err error) {
	s.mu.Lock()
	s.stop()
	listeners := s.listeners
	s.mu.Unlock()
	for _, l := range listeners {
		err = errors.Join(err, l.Close())
	}
	s.tasks.Wait()
	return err
}

// enter admits a client, whom Close then waits for until leave is called.
func (s *Server) enter(always bool) (leave func(), _ *protocol.Error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || s.sessions >= maxSessions && !always {
		return nil, errBusy()
	}
	s.sessions++
	s.tasks.Add(1)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sessions--
		s.tasks.Done()
	}, nil
}

func errBusy() *protocol.Error {
	return protocol.TooLarge.Errorf("the repository has no room for that now; try later")
}

// Serve runs a session until either side ends it, and closes raw. From names the client in the audit.
func (s *Server) Serve(raw io.ReadWriteCloser, from string) {
	s.serve(raw, from, sourceOf(from), false)
}

// sourceOf reads the address in a client's name, which is scheme+host:port if it has one.
func sourceOf(from string) fair.Source {
	_, address, _ := strings.Cut(from, "+")
	at, _ := netip.ParseAddrPort(address)
	return fair.SourceOf(at.Addr())
}

// ServeNode is Serve for a channel from another node, which needs no listener.
func (s *Server) ServeNode(raw io.ReadWriteCloser, remote swarm.Remote) {
	if !remote.Addr.Addr().IsLoopback() && s.repo.Guessable() {
		s.cfg.Log.Warn("turned a node away", "peer", remote.Name, "cause", errGuessable)
		_ = raw.Close() // that is the refusal
		return
	}
	s.serve(raw, remote.Name, fair.SourceOf(remote.Addr.Addr()), false)
}

var errGuessable = fault.Refused.Errorf("the repository's token is `init`, which anyone can guess, so it serves only loopback; run `peer repo init --new-token`")

// ServeOwner is Serve for an endpoint that only the home's owner can reach. It takes Null commands, and has no limits of time.
func (s *Server) ServeOwner(raw io.ReadWriteCloser) { s.serve(raw, "local", fair.Source{}, true) }

func (s *Server) newSessionID() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lastID = hppr.NewTAI(s.repo.Now()).After(s.lastID)
	return string(s.lastID)
}

func (s *Server) greeting(commands []protocol.Command) protocol.Greeting {
	g := protocol.Greeting{
		Repo: s.repo.Name(), Verifier: s.repo.Verifier(), Commands: commands, Extended: true, Uptime: strconv.Itoa(int(time.Since(s.started).Seconds())),
	}
	for _, v := range s.Listening() {
		if v.Scheme != protocol.Unix {
			g.Transports = append(g.Transports, v.Advertised())
		}
	}
	return g
}

// refusal returns what a client is told of an error. Only the owner learns the cause of a failure of ours.
func (s *Server) refusal(err error, owner bool) *protocol.Error {
	if e, ok := errors.AsType[*protocol.Error](err); ok {
		return e
	} else if owner {
		return protocol.Internal.Errorf("%v", err)
	}
	s.cfg.Log.Warn("the repository failed to answer a request", "cause", err)
	return protocol.Internal.Errorf("the repository failed; its log says why")
}

// unreadable returns the last word to a client whose request could not be read.
func unreadable(err error, pace *repoconn.Pacer) *protocol.Error {
	if pace.Expired() {
		err = errSlow()
	}
	return protocol.Malformed(err).Fatally()
}

func errSlow() *protocol.Error {
	return protocol.Invalid.Errorf("the request came at under %d bytes a second", leastRate)
}

func errCommand(c protocol.Command) error {
	return protocol.Invalid.Errorf("this endpoint has no command %.40q", c)
}
