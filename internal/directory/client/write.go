package client

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/peer/peer/internal/fault"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// maxAttempts bounds how often an update is made anew, because another came first or its work had lapsed.
const maxAttempts = 8

// Set edits a key, waits for the commit, and returns the key's proved state after it.
func (s *Session) Set(ctx context.Context, signer *directory.Signer, key string, edit Edit) (Entry, error) {
	u, err := s.Submit(ctx, signer, key, edit)
	if err != nil {
		return Entry{}, err
	}
	e, err := s.await(ctx, u)
	if err != nil || e.Equal(u.State) {
		return e, err
	}
	changes, err := s.History(ctx, key) // a later update may have followed ours
	if err == nil && !slices.ContainsFunc(changes, func(c Change) bool { return c.Signature == u.Signature }) {
		err = fault.Refused.Errorf("the directory accepted the update of %q, and then committed another in its place", key)
	}
	return e, err
}

// Submit is Set without the wait: it returns the update once the server has accepted it.
//
// The nonce is one more than that of the state that was edited. So the server refuses the update if any other
// came in between, and it is then made again from the newer state. An edit never undoes what it has not seen.
func (s *Session) Submit(ctx context.Context, signer *directory.Signer, key string, edit Edit) (u directory.Update, err error) {
	e, err := s.Get(ctx, key)
	var work *directory.Solution
	for attempt := 1; err == nil; attempt++ {
		if u, err = edited(signer, key, e.State, edit); err != nil {
			return u, fmt.Errorf("change %q: %w", key, err)
		}
		if work == nil {
			if work, err = s.work(ctx); err != nil {
				break
			}
		}
		err = s.patiently(ctx, func() error { return s.server.Insert(ctx, u, *work) })
		reason, rejected := errors.AsType[rpc.Rejection](err)
		switch {
		case err != nil && !rejected && !errors.Is(err, rpc.ErrRetryLater):
			return u, fmt.Errorf("%w; the update may have arrived, so read %q before trying again", err, key)
		case !rejected || attempt == maxAttempts:
			return u, err
		case reason == rpc.UnknownSeed || reason == rpc.ExpiredSeed || reason == rpc.SpentWork:
			work, err = nil, nil
		case directory.Overtaken(string(reason)):
			if e, err = s.await(ctx, u); err == nil && e.Equal(u.State) {
				return u, nil // it was this update that came first
			}
		}
	}
	return u, err
}

func edited(signer *directory.Signer, key string, current directory.State, edit Edit) (directory.Update, error) {
	next := current
	if len(next.Owners) == 0 {
		next.Owners = directory.Owners{signer.Key()}
	} else if !slices.Contains(next.Owners, signer.Key()) {
		return directory.Update{}, fault.Refused.Errorf("%s is not among its owners; ask one to add it, or choose another name", signer.Key())
	}
	if err := edit(&next); err != nil {
		return directory.Update{}, err
	}
	next.Nonce = current.Nonce + 1
	u := signer.Update(key, next)
	if err := errors.Join(u.CheckLimits(), u.Follows(current)); err != nil {
		return u, fault.Refused.Errorf("%w", err)
	}
	return u, nil
}

// await returns a key's state once its nonce has reached an update's.
func (s *Session) await(ctx context.Context, u directory.Update) (e Entry, err error) {
	s.report(Committing, 0, 0)
	err = s.patiently(ctx, func() error {
		if e, err = s.get(ctx, u.Key); err == nil && e.Nonce < u.Nonce || s.options.Mirror && errors.Is(err, OldState) {
			return rpc.ErrRetryLater
		}
		return err
	})
	if errors.Is(err, rpc.ErrRetryLater) {
		err = fault.NotFound.Errorf("a pending update of %q was not committed in time; read the key later", u.Key)
	}
	return e, err
}
