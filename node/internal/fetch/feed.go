package fetch

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hypercore"
)

// Feeds is one operation's view of the Hypercore engine.
type Feeds struct {
	*operation
	mu     sync.Mutex
	joined []*Feed
}

// RunFeeds calls do, and returns the final status. What was downloaded is then durable.
func RunFeeds(ctx context.Context, cfg Config, do func(context.Context, *Feeds) error) (Status, error) {
	s := &Feeds{operation: newOperation(cfg)}
	status, err := s.watch(ctx, s.pulse, func(ctx context.Context) error { return do(ctx, s) })
	for _, f := range s.joined {
		f.post(engine.Forget{Fetch: f.id})
		if failed := f.Sync(); err == nil {
			err = failed
		}
	}
	return status, err
}

// waiting is what a feed's reader is doing.
type waiting int32

const (
	notWaiting waiting = iota
	forBlocks
	forAppends
)

// Feed is a feed in a session. One goroutine at a time may use it.
type Feed struct {
	*store.Feed
	session *Feeds
	id      replication.FetchID
	changed chan struct{}
	waiting atomic.Int32
}

// Join returns the feed with a key, and opens it with all peers.
func (s *Feeds) Join(key hypercore.Key) (*Feed, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.IndexFunc(s.joined, func(f *Feed) bool { return f.Key() == key }); i >= 0 {
		return s.joined[i], nil
	}
	if s.cfg.Local { // it must not begin a copy
		if held, err := s.cfg.Store.Feeds().Find(key.Discovery()); held == nil {
			return nil, cmp.Or(err, ErrAbsent)
		}
	}
	stored, err := s.cfg.Store.Feed(key)
	if err != nil {
		return nil, err
	}
	f := &Feed{Feed: stored, session: s, id: newID(), changed: make(chan struct{}, 1)}
	f.post(engine.Join{Fetch: f.id, Feed: stored, Across: s.cfg.Across, Changed: func() { wake.Up(f.changed) }})
	s.joined = append(s.joined, f)
	return f, nil
}

func (f *Feed) post(event replication.Event) {
	if !f.session.cfg.Local {
		f.session.cfg.Loop.Post(event)
	}
}

func (f *Feed) inspect() (status engine.Status) {
	f.post(engine.Inspect{Fetch: f.id, Reply: func(got engine.Status) { status = got }})
	return status
}

var errForked = fault.Refused.Errorf("the feed has forked: its writer signed two histories, and every peer has the other one; `peer feed info` has the evidence")

func (s *Feeds) pulse() (p pulse) {
	s.mu.Lock()
	joined := slices.Clone(s.joined)
	s.mu.Unlock()
	for _, f := range joined {
		st, w := f.inspect(), waiting(f.waiting.Load())
		p.received, p.fetched, p.peers = p.received+st.Received, p.fetched+st.Fetched, st.Peers
		if p.sources = append(p.sources, st.Sources...); st.Failure != nil {
			p.failure = fmt.Errorf("keep the feed: %w", st.Failure)
		}
		if p.resting = p.resting || w == forAppends; w == notWaiting || w == forAppends && st.Holders > 0 {
			continue
		}
		p.waiting, p.patient, p.corrupted = true, w == forAppends, st.Corrupted
		switch {
		case st.Forked > 0 && st.Holders+st.Deciding == 0:
			p.failure = errForked
		case st.Holders == 0 && st.Deciding == 0:
			p.why = "no connected peer has the feed"
		case st.Offered || st.Deciding > 0:
			p.why = "no answer yet from the connected peers"
		default:
			p.why = "no connected peer has that part of the feed"
		}
	}
	return p
}

// wait returns once done, which it asks whenever the feed changes and now and then, is true.
func (f *Feed) wait(ctx context.Context, why waiting, done func() bool) error {
	if done() {
		return nil
	} else if f.session.cfg.Local {
		return ErrAbsent
	}
	if why != notWaiting {
		if err := f.session.connect(); err != nil {
			return err
		}
	}
	f.waiting.Store(int32(why))
	defer f.waiting.Store(int32(notWaiting))
	longest := restingLook
	switch why {
	case notWaiting: // done goes by the clock too
		longest = lookEvery
	case forAppends:
		defer wake.Up(f.session.stirred)
	default:
	}
	timer := time.NewTimer(lookEvery)
	defer timer.Stop()
	for began := time.Now(); ; {
		select {
		case <-f.changed:
		case <-timer.C:
			timer.Reset(slower(began, longest))
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if done() {
			return nil
		}
	}
}

// Want sets the blocks to download ahead of their being read.
func (f *Feed) Want(blocks ...hypercore.Range) {
	f.post(engine.Want{Fetch: f.id, Blocks: hypercore.SetOf(blocks...)})
}

const (
	readBytes  = 1 << 20
	aheadBytes = 4 << 20 // that go before all else while a reader waits
)

// Next waits for the first block of r, and returns it with some that follow it. The caller releases owner.
// With follow, a block past the feed's end is waited for without a timeout.
func (f *Feed) Next(ctx context.Context, r hypercore.Range, follow bool) (values [][]byte, owner *wire.Buffer, err error) {
	for {
		if values, owner, err = f.Read(r, readBytes); len(values) > 0 || err != nil {
			return values, owner, err
		}
		owner.Release()
		c := f.Copy()
		if follow && r.Start >= c.Length() && !c.Static() {
			why := forAppends
			if c.Writable {
				why = notWaiting
			}
			err = f.wait(ctx, why, func() bool { return r.Start < f.Copy().Length() })
		} else {
			f.post(engine.Await{Fetch: f.id, Blocks: r.First(1 + aheadBytes/(1+c.Bytes()/max(1, c.Length())))})
			err = f.wait(ctx, forBlocks, func() bool {
				c = f.Copy()
				return c.Held.Has(r.Start) || c.Static() && r.Start >= c.Length()
			})
		}
		if err == nil && c.Static() && r.Start >= c.Length() {
			err = errPastTheEnd
		}
		if err != nil {
			return nil, nil, err
		}
	}
}

var errPastTheEnd = errors.New("it lies past the end of its feed")

// Seek returns which of some blocks has a byte of the feed, and the byte's place in it. It fetches a few blocks if it must.
// Guess is where to look if the tree does not say.
func (f *Feed) Seek(ctx context.Context, offset uint64, among hypercore.Range, guess uint64) (block, within uint64, err error) {
	for {
		var (
			node  hypercore.Node
			found bool
		)
		c, seek := f.Copy(), engine.Await{Fetch: f.id, Blocks: among, Seek: true, Offset: offset, Guess: guess}
		if err := f.View(func(t hypercore.Tree) error {
			node, within, found = hypercore.Seek(t, c.Head, offset)
			return nil
		}); err != nil {
			return 0, 0, err
		}
		if under := node.Index.Blocks(); found {
			seek.Blocks, seek.Guess = under.Within(among), under.Start+uint64(float64(within)/float64(node.Size)*float64(under.Len()))
		}
		switch {
		case seek.Blocks.Empty() || !found && (c.Static() || c.Length() >= among.End):
			return 0, 0, errPastTheEnd
		case found && node.Index.Depth() == 0:
			return seek.Blocks.Start, within, nil
		}
		f.post(seek)
		if err := f.wait(ctx, forBlocks, func() bool {
			now := f.Copy()
			return found && now.Held.Touches(seek.Blocks) || !found && now.Length() > c.Length()
		}); err != nil {
			return 0, 0, err
		}
	}
}
