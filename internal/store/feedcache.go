package store

import (
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/peer/peer/merkle/hypercore"
)

// treeCost is what a feed's block is charged beyond its bytes, for its share of the tree.
const treeCost = 80

// stamp records a use of the feed. A full disk only has it evicted early.
func (f *Feed) stamp(now time.Time) error {
	f.reads.Store(0)
	err := f.change(func() error {
		return f.feeds.table.commit(changes{f.tree.id.row(partUsed): appendNumbers(nil, uint64(now.UnixNano()))}, false)
	})
	if errors.Is(err, ErrFull) {
		return nil
	}
	return err
}

// unkeptFeeds returns the feeds that have no signing key, no name and no pin.
func (d *Disk) unkeptFeeds() ([]Listed, error) {
	all, err := d.feeds.List()
	if all = slices.DeleteFunc(all, func(each Listed) bool { return each.Writable || each.Name != "" }); len(all) == 0 || err != nil {
		return nil, err
	}
	pins, err := d.Pins()
	pinned := map[hypercore.Key]bool{}
	for _, p := range pins {
		for _, key := range p.Feeds {
			pinned[key] = true
		}
	}
	return slices.DeleteFunc(all, func(each Listed) bool { return pinned[each.Key] }), err
}

// cachedFeeds counts the feeds that may be evicted, and returns those that hold anything.
func (d *Disk) cachedFeeds() (victims []victim, _ error) {
	unkept, err := d.unkeptFeeds()
	var total uint64
	for i := 0; i < len(unkept) && err == nil; i++ {
		v := victim{key: FeedKey(unkept[i].Key)}
		if v.feed, err = d.feeds.Open(unkept[i].Key); err == nil && v.feed.reads.Load() > 0 {
			err = v.feed.stamp(time.Now())
		}
		if err == nil {
			err = v.feed.View(func(hypercore.Tree) error {
				t := &v.feed.tree
				v.used, v.cost = (&rowReader{rest: t.lookup(t.id.row(partUsed))}).number(), t.heldBytes+treeCost*(t.held.Count()+t.cleared.Count())
				return nil
			})
		}
		if total += v.cost; v.cost > 0 {
			victims = append(victims, v)
		}
	}
	if err != nil {
		return nil, err
	}
	d.cache.feeds.Store(total)
	d.cache.counted.Store(true)
	return victims, nil
}

// evict gives up a feed's blocks and its tree, unless it turns out to be needed. The head stays, so
// that the feed cannot be rolled back, and so does any evidence of a fork. Feeds.Collect frees the space.
func (f *Feed) evict(needed func() bool) (gone bool, _ error) {
	_, err := f.feeds.locked(func() (*Feed, error) {
		return nil, f.locked(func() error {
			if f.signer != nil || f.evicted || needed() {
				return nil
			}
			bare, rows, err := f.bareTree()
			if err == nil {
				err = f.feeds.table.force(rows)
			}
			if err != nil {
				return err
			}
			f.tree, f.damaged, f.awaited, f.evicted, gone = feedTree{feeds: f.feeds, id: bare}, nil, nil, true, true
			f.rollBack()
			return nil
		})
	})
	if tell := f.feeds.events.FeedEvicted; gone && tell != nil {
		tell(f)
	}
	return gone, err
}

// bareTree returns a new id, and the rows that make it the feed's with only the head and the forks.
func (f *Feed) bareTree() (feedID, changes, error) {
	last, err := f.feeds.table.lookup(rowLastID)
	if err != nil {
		return 0, nil, err
	}
	bare := feedTree{feeds: f.feeds, id: feedID((&rowReader{rest: last}).number() + 1)}
	if err := bare.load(); err != nil {
		return 0, nil, err
	}
	bare.add(hypercore.Verified{Nodes: f.tree.head.Roots, Head: f.tree.head})
	rows, forks := bare.rows(), f.tree.id.row(partFork)
	rows[rowLastID] = appendNumbers(nil, uint64(bare.id))
	record, err := feedRecord{ID: bare.id, Key: f.key[:]}.changes()
	maps.Copy(rows, record)
	return bare.id, rows, errors.Join(err, bare.failed, f.feeds.table.each(forks, func(row string, value []byte) error {
		rows[bare.id.row(partFork+row[len(forks):])] = slices.Clone(value)
		return nil
	}))
}
