package fetch

import (
	"context"
	"slices"
	"time"

	engine "github.com/peer/peer/internal/replication/hypercore"
)

// How long a copy that would do waits to hear of a newer one.
const (
	dialPatience  = 10 * time.Second        // for a peer that was named
	roamPatience  = 1500 * time.Millisecond // for one that may turn up; or that was named, once another has answered a reader
	stallPatience = 10 * time.Second        // for blocks of our own feed that a peer has announced
)

// Update brings the feed's head up to that of the peers, and to at least some length.
// If the store has a head, it makes do with that when no peer can be reached.
func (f *Feed) Update(ctx context.Context, least uint64) error {
	if c := f.Copy(); c.Static() || f.session.cfg.Local && c.Length() >= least {
		return nil
	} else if f.session.cfg.Local {
		return ErrAbsent
	}
	if err := f.session.connect(); err != nil {
		return err
	}
	if err := f.wait(ctx, forBlocks, func() bool {
		c := f.Copy()
		return c.Static() || c.Length() >= least && (c.Length() > 0 || c.Writable || f.inspect().Holders > 0)
	}); err != nil {
		return err
	}
	var (
		status  engine.Status
		missing int // peers that were named
	)
	began := time.Now()
	if err := f.wait(ctx, notWaiting, func() bool {
		names, failed, roaming := f.session.cfg.Sources.Expected()
		connected := f.session.cfg.Loop.Connected()
		dialling := len(slices.DeleteFunc(names, func(name string) bool { return slices.Contains(connected, name) }))
		status, missing = f.inspect(), failed+dialling
		var patience time.Duration
		switch c := f.Copy(); {
		case c.Static():
			return true
		case dialling > 0 && (c.Writable || status.Holders == 0):
			patience = dialPatience
		case dialling > 0 || roaming && status.Holders == 0:
			patience = roamPatience
		}
		// A reader that has an answer does not wait long for those who may never give one.
		overdue := status.Holders > status.Deciding && !f.Copy().Writable && time.Since(began) >= roamPatience
		return overdue || status.Deciding == 0 && time.Since(began) >= patience
	}); err != nil {
		return err
	}
	switch c := f.Copy(); {
	case c.Static() || status.Holders > 0:
	case status.Forked > 0 && !c.Writable:
		return errForked
	case missing > 0:
		f.session.cfg.Log.Warn("a peer is out of reach, so this goes by the copy of the feed that is here, which may be behind")
	}
	return nil
}

// CatchUp is what a writer does before each append, in case its home came from an old backup.
// It waits for the peers that claim more and, if the feed is longer than it has known, for their blocks.
func (f *Feed) CatchUp(ctx context.Context, known uint64) error {
	var count uint64
	moved := time.Now()
	return f.wait(ctx, notWaiting, func() bool {
		status := f.inspect()
		if held := f.Copy().Held.Count(); held != count {
			count, moved = held, time.Now()
		}
		behind := f.Copy().Length() > known && status.Offered
		return time.Since(moved) >= stallPatience || status.Deciding == 0 && !behind
	})
}

// Append appends, and announces the blocks.
func (f *Feed) Append(values ...[]byte) error {
	defer f.post(engine.Stocked{Feed: f.Feed})
	return f.Feed.Append(values...)
}
