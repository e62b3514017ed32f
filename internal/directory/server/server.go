// Package server is the server of a name directory, and its mirror. Each is an [rpc.Service] over a log in the store.
//
// Neither has a timer or a socket: the host calls [Server.Commit] or [Mirror.Sync], and [rpc.Answer] for each
// request. Unless told to, neither starts a goroutine, so a simulation runs them as they are.
package server

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// DefaultEffort is that of a stock server.
const DefaultEffort = 1000

// maxMempool bounds the updates that wait for a commit, as JSON, so that a stock client can read every chunk.
const maxMempool = rpc.StockResponseSize - 4<<10

// Config is what a server needs. Signer, Now and Random must be set.
type Config struct {
	Signer *directory.Signer
	Now    func() time.Time
	Random io.Reader // for seeds; never read twice at once

	ID        string // in its anchors; the default is "peer-directory"
	Effort    uint64 // the default is DefaultEffort
	SingleUse bool   // a solution pays for one update, and not for all until its seed expires
	NoWork    bool   // checks no proof of work, for a simulation
	Parallel  bool   // hashes a commit on all cores
}

// Server is the origin of a directory. It is safe for concurrent use. A log must have only one.
type Server struct {
	reads
	config  Config
	puzzles puzzles

	writing sync.Mutex // held through a commit, so that no update is checked against a state that is going
	mempool *pending
	size    int
}

// Open returns the server of a log, which is that of the signer's key. What was accepted and not committed is pending again.
func Open(log *store.DirectoryLog, c Config) (*Server, error) {
	c.ID, c.Effort = cmp.Or(c.ID, "peer-directory"), cmp.Or(c.Effort, DefaultEffort)
	if len(c.ID) > directory.MaxIDSize || directory.CheckKey(c.ID) != nil {
		return nil, fault.Usage.Errorf("a directory's id is at most %d bytes of UTF-8", directory.MaxIDSize)
	}
	s := &Server{config: c}
	if err := s.open(log); err != nil {
		return nil, err
	}
	if tip := s.tip; tip.Headers > 0 && (tip.Anchor == nil || !tip.Anchor.SignedBy(c.Signer.Key())) {
		return nil, fault.Refused.Errorf("the stored directory does not end in an anchor of key %s; if it is a mirror, let it catch up first", c.Signer.Key())
	}
	for s.mempool = after(s.tip); ; {
		r, found, err := log.Lookup(s.mempool.last + 1)
		if err != nil {
			return nil, err
		} else if !found {
			return s, nil
		}
		s.mempool.add(r.Update)
		s.size += rpc.SizeOf(r.Update)
	}
}

func (s *Server) now() uint64 { return uint64(max(s.config.Now().Unix(), 0)) }

// Puzzle implements [rpc.Service].
func (s *Server) Puzzle(context.Context) (directory.Puzzle, error) {
	return s.puzzles.issue(s.now(), s.config.Effort, s.config.Random)
}

// Insert implements [rpc.Service]. An update that it accepts survives a power cut.
func (s *Server) Insert(_ context.Context, u directory.Update, work directory.Solution) (err error) {
	var paid *puzzle
	if !s.config.NoWork {
		if paid, err = s.puzzles.check(s.now(), work); err != nil {
			return err
		}
	}
	if s.current().Anchor == nil {
		return rpc.ErrRetryLater
	}
	if err := cmp.Or(u.CheckLimits(), u.Verify()); err != nil {
		return reject(err)
	}
	s.writing.Lock()
	defer s.writing.Unlock()
	if paid == nil || !s.config.SingleUse {
		return s.accept(u)
	}
	receipt := string(work.Encode())
	if paid.spent[receipt] {
		return rpc.Reject(rpc.SpentWork)
	}
	if err = s.accept(u); err == nil {
		paid.spent[receipt] = true
	}
	return err
}

func (s *Server) accept(u directory.Update) error {
	record, current, err := s.mempool.record(s.log, u)
	if err := cmp.Or(err, reject(u.Follows(current))); err != nil {
		return err
	}
	size := s.size + rpc.SizeOf(u)
	if size > maxMempool {
		return rpc.ErrRetryLater
	}
	d := s.log.Draft()
	d.AddRecord(s.mempool.last+1, record)
	if err := d.Commit(); err != nil {
		return fmt.Errorf("store an update: %w", err)
	}
	s.mempool.add(u)
	s.size = size
	return nil
}

// Commit makes the next header, from the pending updates if there are any, and returns its anchor. The anchor is
// durable before anyone sees it, so that no power cut makes the server sign two histories. If it fails, nothing has changed.
func (s *Server) Commit() (directory.Anchor, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	d, height := s.log.Draft(), s.mempool.tip.Headers
	tip, err := s.mempool.seal(d, max(s.now(), s.mempool.tip.Last.Time), s.config.Parallel)
	if err == nil {
		tip.Anchor = new(s.config.Signer.Anchor(s.config.ID, height, tip.Last.Hash()))
		err = s.publish(d, tip)
	}
	if err != nil {
		return directory.Anchor{}, fmt.Errorf("commit height %d of the directory: %w", height, err)
	}
	s.mempool, s.size = after(tip), 0
	return *tip.Anchor, nil
}
