package node

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	engine "github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

// writers is what a node knows of the feeds that it writes.
type writers struct {
	stock sync.Once
	locks sync.Map // a channel with room for one, by name
	fresh sync.Map // has each hypercore.Key that this process made up, of which there can be no other copy
	asked sync.Map // has each asking that is done
}

// asking is a look among some peers for a longer copy of a feed. From then on they stay connected, so one is enough.
type asking struct {
	feed  hypercore.Key
	reach string
}

// lock gives the caller a named feed or drive to itself.
func (w *writers) lock(ctx context.Context, name string) (unlock func(), _ error) {
	found, _ := w.locks.LoadOrStore(name, make(chan struct{}, 1))
	turn, _ := found.(chan struct{})
	unlock = func() { <-turn }
	select {
	case turn <- struct{}{}: // if it is free, even after ctx has ended
		return unlock, nil
	default:
	}
	select {
	case turn <- struct{}{}:
		return unlock, nil
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// newFeed makes a live feed with a new key.
func (l *local) newFeed() (*store.Feed, error) {
	f, err := l.store.Feeds().Create(newSecret())
	if err == nil {
		l.writers.fresh.Store(f.Key(), true)
	}
	return f, err
}

// writeStatic returns the static feed that fill appends to, or nil if that is empty.
func (l *local) writeStatic(lease *store.Lease, fill func(draft *store.Feed) error) (*store.Feed, error) {
	feeds := l.store.Feeds()
	draft, err := feeds.Draft()
	if err != nil {
		return nil, err
	}
	if err := fill(draft); err != nil || draft.Copy().Length() == 0 {
		if feeds.Discard(draft); draft.Copy().Length() > 0 {
			err = errors.Join(err, feeds.Collect())
		}
		return nil, err
	}
	lease.Use(store.FeedKey(hypercore.Key(draft.Copy().Hash())))
	f, err := feeds.Finish(draft)
	if err == nil {
		l.hypercore.Post(engine.Stocked{Feed: f})
	}
	return f, err
}

// stockOwnFeeds has the engine compare our feeds with those of every node that it meets.
func (l *local) stockOwnFeeds() {
	all, err := l.store.Feeds().List()
	for _, each := range all {
		if !each.Writable {
			continue
		}
		f, failed := l.store.Feeds().Open(each.Key)
		if err = errors.Join(err, failed); failed == nil {
			l.hypercore.Post(engine.Stocked{Feed: f})
		}
	}
	if err != nil {
		l.log.Warn("cannot open all of this home's feeds", "cause", err)
	}
}

// joinToWrite goes online and brings one of our feeds up to date. The home may be from an
// old backup, and appending to a feed that is longer elsewhere would fork it.
func (l *local) joinToWrite(ctx context.Context, session *fetch.Feeds, key hypercore.Key, reach network.Reach) (*fetch.Feed, error) {
	f, err := session.Join(key)
	if err != nil {
		return nil, err
	}
	known := f.Copy().Length()
	if _, _, err := l.goOnline(reach); err != nil {
		return nil, err
	}
	ask := asking{key, fmt.Sprint(reach.Peers, reach.Relays)}
	_, fresh := l.writers.fresh.Load(key)
	if _, asked := l.writers.asked.Load(ask); !fresh && !asked {
		if err := f.Update(ctx, 0); err != nil {
			return nil, err
		}
		l.writers.asked.Store(ask, true)
	}
	return f, f.CatchUp(ctx, known)
}

// How long a writer that is about to stop serves the peers that lack its last blocks.
const (
	maxLinger  = 5 * time.Second
	lingerIdle = 2 * time.Second // which outlasts a lost packet or two
)

func (l *local) linger(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, maxLinger)
	defer cancel()
	for ctx.Err() == nil {
		var last time.Time
		if l.hypercore.Post(engine.Owed{Reply: func(at time.Time) { last = at }}); time.Since(last) > lingerIdle {
			return
		}
		time.Sleep(retryEvery)
	}
}
