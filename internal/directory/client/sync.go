package client

import (
	"context"
	"errors"
	"slices"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/directory"
)

// batch is how many headers are asked for, and held, at once.
const batch = 32 * store.DirectoryAlignment

// Sync fetches the server's anchor and the headers that are new, and returns the anchor, which is then on the verified chain.
// A catch-up that is cut short goes on where it was.
func (s *Session) Sync(ctx context.Context) (a directory.Anchor, err error) {
	err = s.patiently(ctx, func() error {
		a, err = s.sync(ctx)
		return err
	})
	return a, err
}

func (s *Session) sync(ctx context.Context) (directory.Anchor, error) {
	before := s.client.trusted() // what is learnt during the call may rightly be newer than its answer
	if before.Fork != nil {
		return directory.Anchor{}, refuse(before.Fork)
	}
	a, err := s.server.Anchor(ctx)
	if err == nil {
		err = s.client.Witness(a)
	}
	if err == nil || errors.Is(err, ErrBehind) {
		err = s.catchUp(ctx, a)
	}
	if err != nil {
		return directory.Anchor{}, err
	}
	signed := before.Head
	if n := len(before.Heard); n > 0 {
		signed = &before.Heard[n-1]
	}
	if signed != nil && a.Height < signed.Height && !s.options.Mirror {
		return directory.Anchor{}, Rollback.Errorf("it is at height %d, and has signed height %d before", a.Height, signed.Height)
	}
	return a, nil
}

// catchUp brings the head to a signed anchor, if it is not past it.
func (s *Session) catchUp(ctx context.Context, a directory.Anchor) error {
	c := s.client
	if head, ok := c.Head(); !ok || head.Height < a.Height {
		select {
		case c.walking <- struct{}{}:
			defer func() { <-c.walking }()
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		// If this server does not have the chain of the unfinished walk, that anchor is still among those heard.
		if w := c.trusted().Walk; w != nil && w.From.Height <= a.Height {
			if err := s.walk(ctx, *w); err != nil && !errors.Is(err, BrokenChain) {
				return err
			}
		}
		if err := s.walk(ctx, store.DirectoryWalk{From: a, Lowest: a.Height + 1, Wanted: a.Hash}); err != nil {
			return err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch head := c.trust.Head; {
	case c.trust.Fork != nil:
		return refuse(c.trust.Fork)
	case head == nil || head.Height < a.Height:
		return errors.New("what was verified of the directory has just been forgotten; try again")
	}
	return c.compare(a)
}

// walk fetches headers downwards, from an anchor to the head. That way each is known to be signed
// before it is stored, and a server that garbles a chain is told from a directory that signed two.
func (s *Session) walk(ctx context.Context, w store.DirectoryWalk) error {
	var floor uint64
	if head, ok := s.client.Head(); ok {
		floor = head.Height + 1
	}
	for w.Lowest > floor {
		last := w.Lowest - 1
		first := max(floor, last-last%batch)
		headers, err := s.server.Headers(ctx, first, last)
		if err != nil {
			return err
		}
		if uint64(len(headers)) != last-first+1 {
			return BrokenChain.Errorf("it gave %d headers for heights %d to %d", len(headers), first, last)
		}
		for i, h := range slices.Backward(headers) {
			if h.Hash() != w.Wanted {
				return BrokenChain.Errorf("header %d does not lead to the anchor at height %d", first+uint64(i), w.From.Height)
			}
			w.Wanted = h.Prev
		}
		w.Lowest = first
		if err := s.client.step(w, headers, first == floor); err != nil {
			return err
		}
		s.report(CatchingUp, w.From.Height+1-first, w.From.Height+1-floor)
	}
	return nil
}

// step stores the headers that a walk has just passed. After the last, the walk's anchor is the head.
func (c *Client) step(w store.DirectoryWalk, headers []directory.Header, last bool) (err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.trust
	switch t.Walk = &w; {
	case !last:
		return c.save(t, w.Lowest, headers)
	case t.Head == nil && w.Wanted != directory.Hash{}:
		return BrokenChain.Errorf("its first header claims to follow another")
	case t.Head != nil && w.Wanted != t.Head.Hash:
		return c.forked(*t.Head, w.From)
	}
	// The verdict on the anchors that were waiting is stored with the head, so no power cut parts them.
	for t.Head, t.Walk = &w.From, nil; len(t.Heard) > 0 && t.Heard[0].Height <= w.From.Height; t.Heard = t.Heard[1:] {
		heard := t.Heard[0]
		ours := headers[min(heard.Height-w.Lowest, uint64(len(headers))):]
		if len(ours) == 0 { // an earlier step stored it
			if ours, err = c.view.Headers(heard.Height, heard.Height); err != nil {
				return err
			}
		}
		if ours[0].Hash() != heard.Hash {
			return c.forked(w.From, heard)
		}
	}
	return c.save(t, w.Lowest, headers)
}
