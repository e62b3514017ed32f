// Package fetch reads hashtrees through the engine: from the store where it
// can, and else from peers. It watches each operation, says why it waits, and
// ends one that cannot finish.
package fetch

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/loop"
	engine "github.com/peer/peer/replication/hashtree"
	"github.com/peer/peer/store"
	"github.com/peer/peer/wire/link"
)

// Config is what one operation needs.
type Config struct {
	Loop    *loop.Loop // runs the hashtree engine
	Store   store.Store
	Sources Sources
	Timeout time.Duration // without progress; 0 for none
	Copy    bool          // put every block in the store, and not only the nodes
	Raw     bool          // take an encrypted block without its key as it is
	Report  func(Status)  // called several times a second, on one goroutine
}

// Session is one operation's view of the engine. It is a hashtree.Source.
type Session struct {
	cfg  Config
	id   engine.FetchID
	wary bool

	size, verified atomic.Uint64
	empty          sync.Map // has a key, true for encrypted, once that form of the empty block is stored
}

var lastID atomic.Uint64

// Run calls do with what l names, and returns the final status. It calls do a
// second time if the tree turns out to label its entries wrongly.
func Run(ctx context.Context, cfg Config, l link.Link, do func(context.Context, *Session, hashtree.Link) error) (Status, error) {
	s := &Session{cfg: cfg, id: engine.FetchID(lastID.Add(1))}
	defer cfg.Loop.Post(engine.Forget{Fetch: s.id})
	w := &watch{Session: s, moved: time.Now()}
	if block, err := cfg.Store.Get(store.HashtreeKey(l.Root.Hash)); err == nil {
		block.Data.Release() // what the store has whole needs no network
	} else if err := w.connect(); err != nil {
		return Status{}, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	watching.Go(func() { cancel(w.run(ctx)) })

	attempt := func() error {
		target, err := s.resolve(ctx, l)
		if err != nil {
			return err
		}
		return do(ctx, s, target)
	}
	err := attempt()
	if errors.Is(err, hashtree.ErrMislabelled) {
		s.wary = true
		s.verified.Store(0)
		err = attempt()
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	cancel(nil)
	watching.Wait()
	return w.status(s.inspect()), err
}

// Reader returns a reader over s.
func (s *Session) Reader() hashtree.Reader { return hashtree.Reader{Source: s, Wary: s.wary} }

// Expect says how many bytes the operation will verify.
func (s *Session) Expect(size uint64) { s.size.Store(size) }

// Verified counts bytes towards that.
func (s *Session) Verified(bytes uint64) { s.verified.Add(bytes) }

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
	replied := make(chan reply, 1)
	want.Fetch, want.Reply = s.id, func(b engine.Block, err error) { replied <- reply{b, err} }
	s.cfg.Loop.Post(want)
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
	s.cfg.Loop.Post(engine.Want{Fetch: s.id, Hash: h, Keep: true})
}

func (s *Session) inspect() (status engine.Status) {
	s.cfg.Loop.Post(engine.Inspect{Fetch: s.id, Reply: func(got engine.Status) { status = got }})
	return status
}
