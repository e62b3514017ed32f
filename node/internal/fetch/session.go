// Package fetch reads content through the engines: from the store where it
// can, and else from peers. It watches each operation, says why it waits, and
// ends one that cannot finish.
package fetch

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
)

// Session is one operation's view of the hashtree engine. It is a hashtree.Source.
type Session struct {
	*operation
	id       replication.FetchID
	wary     bool
	fallback *fallback // nil without servers
	empty    sync.Map  // has a key, true for encrypted, once that form of the empty block is stored
}

func newSession(ctx context.Context, cfg Config) (_ *Session, end func()) {
	s, stop := &Session{operation: newOperation(cfg), id: newID()}, func() {}
	if len(cfg.Servers) > 0 {
		s.fallback = newFallback(cfg)
		stop = s.fallback.start(ctx)
	}
	return s, func() {
		cfg.Loop.Post(engine.Forget{Fetch: s.id})
		stop()
	}
}

func (s *Session) post(want engine.Want) {
	if want.Fetch = s.id; s.fallback != nil {
		want = s.fallback.follow(want)
	}
	s.cfg.Loop.Post(want)
}

// Run calls do with what l names, and returns the final status. It calls do a
// second time if the tree turns out to label its entries wrongly.
func Run(ctx context.Context, cfg Config, l link.Link, do func(context.Context, *Session, hashtree.Link) error) (Status, error) {
	s, end := newSession(ctx, cfg)
	defer end()
	if block, err := cfg.Store.Get(store.HashtreeKey(l.Root.Hash)); err == nil {
		block.Data.Release() // what the store has whole needs no network
	} else if cfg.Local {
		return Status{}, ErrAbsent
	} else if err := s.connect(); err != nil {
		return Status{}, err
	}
	attempt := func(ctx context.Context) error {
		target, err := s.resolve(ctx, l)
		if err != nil {
			return err
		}
		return do(ctx, s, target)
	}
	return s.watch(ctx, s.pulse, func(ctx context.Context) error {
		err := attempt(ctx)
		if errors.Is(err, hashtree.ErrMislabelled) {
			s.wary = true
			s.verified.Store(0)
			err = attempt(ctx)
		}
		return err
	})
}

// Reader returns a reader over s.
func (s *Session) Reader() hashtree.Reader { return hashtree.Reader{Source: s, Wary: s.wary} }

func (s *Session) resolve(ctx context.Context, l link.Link) (hashtree.Link, error) {
	if !l.Root.Encrypted && !s.cfg.Raw {
		block, err := s.block(ctx, engine.Want{Hash: l.Root.Hash, Keep: true})
		if err != nil {
			return hashtree.Link{}, err
		}
		if block.Data.Release(); block.Encrypted {
			return hashtree.Link{}, fault.Refused.Errorf("the content is encrypted and the link has no key; ask for the whole link, or use --raw for the encrypted block")
		}
	}
	root, err := s.Reader().Root(ctx, l.Root)
	if err != nil {
		return root, err
	}
	return s.Reader().Lookup(ctx, root, l.Path)
}

// block waits for a verified block, which the caller releases.
func (s *Session) block(ctx context.Context, want engine.Want) (engine.Block, error) {
	type reply struct {
		block engine.Block
		err   error
	}
	if want.Keep {
		s.cfg.Store.Use(store.HashtreeKey(want.Hash))
	}
	if s.cfg.Local {
		block, err := s.cfg.Store.Disk.Get(store.HashtreeKey(want.Hash))
		if errors.Is(err, store.ErrNotFound) {
			err = ErrAbsent
		}
		return engine.Block(block), err
	}
	replied := make(chan reply, 1)
	want.Keep = want.Keep || s.cfg.Cache
	want.Reply = func(b engine.Block, err error) { replied <- reply{b, err} }
	s.post(want)
	select {
	case r := <-replied:
		if r.err == nil && s.cfg.Copy { // the store may have had it only as a reference
			r.err = s.cfg.Store.Put(store.HashtreeKey(want.Hash), r.block.Data.B, r.block.Encrypted)
		}
		return r.block, r.err
	case <-ctx.Done():
		return engine.Block{}, context.Cause(ctx)
	}
}

// Block returns a verified block, which the caller releases. Unlike Get, it does not keep it.
func (s *Session) Block(ctx context.Context, h hashtree.Hash) (*wire.Buffer, error) {
	block, err := s.block(ctx, engine.Want{Hash: h})
	return block.Data, err
}

// Get implements hashtree.Source. What it fetches stays in the store.
func (s *Session) Get(ctx context.Context, h hashtree.Hash) ([]byte, error) {
	block, err := s.block(ctx, engine.Want{Hash: h, Keep: true})
	if err != nil {
		return nil, err
	}
	defer block.Data.Release()
	return bytes.Clone(block.Data.B), nil
}

// Prefetch implements hashtree.Source.
func (s *Session) Prefetch(h hashtree.Hash) {
	if s.cfg.Store.Use(store.HashtreeKey(h)); !s.cfg.Local {
		s.post(engine.Want{Hash: h, Keep: true})
	}
}

func (s *Session) pulse() (p pulse) {
	var lacking bool
	s.cfg.Loop.Post(engine.Inspect{Fetch: s.id, Reply: func(st engine.Status) {
		p = pulse{
			received: st.Received, fetched: st.Fetched, sources: st.Sources, peers: st.Peers,
			waiting: st.Waiting > 0, changed: st.Changed > 0, corrupted: st.Corrupted > 0,
			why: "no answer yet from " + units.Count(st.Peers, "connected peer"),
		}
		if lacking = st.Missed > 0; lacking {
			p.why = "no connected peer has " + units.Count(st.Waiting, "block")
		}
	}})
	if s.fallback != nil {
		s.fallback.review(&p, lacking, s.cfg.Sources)
	}
	return p
}
