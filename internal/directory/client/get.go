package client

import (
	"context"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

// Entry is the proved state of a key.
type Entry struct {
	directory.State
	Found  bool // false if it is proved absent
	Height uint64
	Time   time.Time // of that header, by the directory's clock
}

// Get returns a key's state. An absent key is not an error.
func (s *Session) Get(ctx context.Context, key string) (e Entry, err error) {
	if err := directory.CheckKey(key); err != nil {
		return e, fault.Usage.Errorf("%w", err)
	}
	err = s.patiently(ctx, func() error {
		e, err = s.get(ctx, key)
		return err
	})
	return e, err
}

// get asks for the anchor first, so that an honest answer about the key cannot be older than it.
func (s *Session) get(ctx context.Context, key string) (Entry, error) {
	known, _ := s.client.Head()
	anchor, err := s.sync(ctx)
	if err != nil {
		return Entry{}, err
	}
	item, err := s.server.Item(ctx, key)
	if err != nil {
		return Entry{}, err
	}
	if item.Height < anchor.Height {
		return Entry{}, OldState.Errorf("it proved %q at height %d, and is at height %d", key, item.Height, anchor.Height)
	}
	if err := s.reach(ctx, anchor, item.Height); err != nil {
		return Entry{}, err
	}
	header, err := s.client.header(item.Height)
	if err != nil {
		return Entry{}, err
	}
	e := Entry{Found: len(item.Leaf) > 0, Height: item.Height, Time: unix(header.Time)}
	if err := s.checkFresh(e, header, known.Height); err != nil {
		return Entry{}, err
	}
	switch root, err := item.Proof.Root(directory.PathOf(key), item.Leaf); {
	case err != nil:
		return Entry{}, BadProof.Errorf("the proof for %q is malformed: %v", key, err)
	case root != header.Root && e.Found:
		return Entry{}, WrongValue.Errorf("what it gave for %q is not in the tree that was signed at height %d", key, e.Height)
	case root != header.Root:
		return Entry{}, FalseAbsence.Errorf("it says that %q is absent, and cannot prove that at height %d", key, e.Height)
	case e.Found:
		if e.State, err = directory.ParseState(item.Leaf); err != nil {
			return Entry{}, err
		}
	}
	return e, nil
}

// reach waits for the anchor of a commit that came between two calls. A stock server signs it a moment after it answers from it.
func (s *Session) reach(ctx context.Context, anchor directory.Anchor, height uint64) (err error) {
	const tries = 10
	for try := 0; err == nil && anchor.Height < height; try++ {
		if try == tries || try > 0 && (s.options.Sleep == nil || !s.options.Sleep(ctx, longestPause)) {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return BadProof.Errorf("it gave a proof at height %d, and has signed only height %d", height, anchor.Height)
		}
		anchor, err = s.sync(ctx)
	}
	return err
}

func (s *Session) checkFresh(e Entry, header directory.Header, known uint64) error {
	if e.Height < known {
		newest, err := s.client.header(known)
		if err != nil {
			return err
		}
		if newest.Root != header.Root {
			return OldState.Errorf("it is at height %d, and names have changed by height %d, so it is a rollback or a mirror that lags", e.Height, known)
		}
	}
	if limit := s.options.MaxAge; limit > 0 {
		if age := s.options.Now().Sub(e.Time); age > limit {
			return OldState.Errorf("its newest header is %s old, and the limit is %s", age.Round(time.Second), limit)
		}
	}
	return nil
}

// unix returns a time that a server gave, kept to the years that can be printed.
func unix(seconds uint64) time.Time { return time.Unix(int64(min(seconds, 1<<37)), 0) }
