package hypercore

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/replication"
	tree "github.com/peer/peer/merkle/hypercore"
)

const (
	syncAfter  = 2 * time.Second // the longest that downloaded blocks are left unsynced
	retryAfter = 5 * time.Second // a store that failed is not asked to take more
)

// feed is the engine's view of one feed.
type feed struct {
	store Feed
	key   tree.DiscoveryKey
	copy  tree.Copy

	channels []*channel // whose half of ours is open
	fetches  []*fetch
	touched  bool

	missing  tree.Set // wanted and not held
	surveyed tree.Set // missing blocks that are known not to be in the store under another number
	later    tree.Set // of those, the ones that equal another

	scheduler *replication.Scheduler[tree.Range]
	runs      []*run
	flight    tree.Set // their blocks

	syncAt, retryAt time.Time
	syncing         bool
}

// active reports whether the feed downloads.
func (f *feed) active() bool { return len(f.fetches) > 0 || f.copy.Writable }

func (f *feed) across() bool {
	return slices.ContainsFunc(f.fetches, func(each *fetch) bool { return each.Across })
}

func (f *feed) channelTo(id replication.PeerID) *channel {
	return f.channels[slices.IndexFunc(f.channels, func(ch *channel) bool { return ch.conn.id == id })]
}

// feedOf returns the engine's view of a feed, which lasts while something needs it.
func (e *Engine) feedOf(store Feed) *feed {
	key := store.Key().Discovery()
	f := e.byKey[key]
	if f == nil {
		f = &feed{store: store, key: key, copy: store.Copy(), scheduler: replication.NewScheduler[tree.Range]()}
		f.scheduler.Holds = func(id replication.PeerID, blocks tree.Range) bool { return f.channelTo(id).canSupply(blocks) }
		e.feeds, e.byKey[key] = append(e.feeds, f), f
		f.recount()
	}
	e.touch(f)
	return f
}

// touch has the feed planned at the end of this step.
func (e *Engine) touch(f *feed) {
	if !f.touched {
		f.touched, e.touched = true, append(e.touched, f)
	}
}

// recount works out what is missing. A writer wants all that it has not given up.
func (f *feed) recount() {
	var wanted []tree.Range
	if f.copy.Writable {
		wanted = tree.Set{tree.All()}.Minus(f.copy.Cleared)
	}
	for _, each := range f.fetches {
		wanted = append(wanted, each.wanted...)
	}
	f.missing = tree.SetOf(wanted...).Minus(f.copy.Held)
}

// refresh catches up with the store.
func (e *Engine) refresh(f *feed) {
	old := f.copy
	f.copy = f.store.Copy()
	gained, lost := f.copy.Held.Minus(old.Held), old.Held.Minus(f.copy.Held)
	for _, r := range gained {
		f.missing.Remove(r)
		f.surveyed.Remove(r)
		f.later.Remove(r)
	}
	if len(lost) > 0 || old.Writable != f.copy.Writable {
		f.recount()
	} else if len(gained) == 0 && old.Length() == f.copy.Length() {
		return
	}
	for _, ch := range f.channels {
		ch.stale = true
	}
	e.touch(f)
}

func (f *feed) fail(now time.Time, err error) {
	f.retryAt = now.Add(retryAfter)
	for _, each := range f.fetches {
		each.failure = err
	}
}

// plan does all that follows from a change to a feed.
func (e *Engine) plan(f *feed) {
	e.download(f)
	for _, ch := range f.channels {
		e.flush(ch)
	}
	for _, each := range f.fetches {
		if each.Changed != nil {
			e.Emit(replication.Answer{Deliver: each.Changed})
		}
	}
	switch {
	case f.syncing:
	case f.syncAt.After(e.Now):
		e.WakeBy(f.syncAt)
	case !f.syncAt.IsZero():
		f.syncing, f.syncAt = true, time.Time{}
		store := f.store
		e.run(func() local { return synced{feed: f, err: store.Sync()} })
	case len(f.channels) == 0 && !f.active() && !f.touched:
		delete(e.byKey, f.key)
		e.feeds = slices.DeleteFunc(e.feeds, func(each *feed) bool { return each == f })
	}
}

type synced struct {
	replication.Local
	feed *feed
	err  error
}

func (r synced) apply(e *Engine) {
	if r.feed.syncing = false; r.err != nil {
		r.feed.fail(e.Now, r.err)
	}
	e.touch(r.feed)
}
