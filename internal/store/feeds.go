package store

import (
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/peer/peer/merkle/hypercore"
)

// Feeds is a store's Hypercore feeds. There is one [Feed] value for each. It is safe for concurrent use.
type Feeds struct {
	table  table
	packs  *packs
	log    *slog.Logger
	events Events

	gate sync.RWMutex // whoever uses a pack or writes a row holds it for reading, and Collect for writing

	mu     sync.Mutex
	open   map[hypercore.DiscoveryKey]*Feed
	drafts map[*Feed]bool
}

func newFeeds(t table, p *packs, log *slog.Logger) *Feeds {
	return &Feeds{table: t, packs: p, log: log, open: map[hypercore.DiscoveryKey]*Feed{}, drafts: map[*Feed]bool{}}
}

// feedRecord has the seed beside the data, so that deleting a store cannot leave a writer who has forgotten what it signed.
type feedRecord struct {
	ID   feedID `json:"id"`
	Key  []byte `json:"key"`
	Seed []byte `json:"seed,omitempty"`
}

func recordRow(d hypercore.DiscoveryKey) string { return rowFeed + string(d[:]) }

func (r feedRecord) changes() (changes, error) {
	value, err := json.Marshal(r)
	return changes{recordRow(hypercore.Key(r.Key).Discovery()): value}, err
}

func decodeRecord(value []byte) (r feedRecord, _ error) {
	var bad rowReader
	if json.Unmarshal(value, &r) != nil || len(r.Key) != len(hypercore.Key{}) || len(r.Seed) > 0 && len(r.Seed) != len(hypercore.Seed{}) {
		bad.fail()
	}
	return r, bad.err
}

// locked calls do when no other goroutine is adding a feed.
func (s *Feeds) locked(do func() (*Feed, error)) (*Feed, error) {
	s.gate.RLock()
	defer s.gate.RUnlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	return do()
}

// Find returns the feed with a discovery key, or nil.
func (s *Feeds) Find(d hypercore.DiscoveryKey) (*Feed, error) {
	return s.locked(func() (*Feed, error) { return s.find(d) })
}

func (s *Feeds) find(d hypercore.DiscoveryKey) (*Feed, error) {
	if f := s.open[d]; f != nil {
		return f, nil
	}
	value, err := s.table.lookup(recordRow(d))
	if value == nil {
		return nil, err
	}
	record, err := decodeRecord(value)
	if err != nil {
		return nil, err
	}
	f := &Feed{feeds: s, key: hypercore.Key(record.Key), tree: feedTree{feeds: s, id: record.ID}}
	if len(record.Seed) > 0 {
		f.signer = hypercore.NewSigner(hypercore.Seed(record.Seed))
	}
	if err := errors.Join(f.tree.load(), s.table.each(record.ID.row(partFork), func(string, []byte) error {
		f.forks++
		return nil
	})); err != nil {
		return nil, err
	}
	f.publish()
	s.open[d] = f
	return f, nil
}

func (s *Feeds) nextID() (feedID, error) {
	value, err := s.table.lookup(rowLastID)
	if err != nil {
		return 0, err
	}
	id := (&rowReader{rest: value}).number() + 1
	return feedID(id), s.table.commit(changes{rowLastID: appendNumbers(nil, id)}, false)
}

func (s *Feeds) record(r feedRecord, sync bool) error {
	c, err := r.changes()
	if err != nil {
		return err
	}
	return s.table.commit(c, sync)
}

// Open returns the feed with a key, which is empty if the store has not met it.
func (s *Feeds) Open(key hypercore.Key) (*Feed, error) {
	return s.locked(func() (*Feed, error) { return s.findOrAdd(key) })
}

func (s *Feeds) findOrAdd(key hypercore.Key) (*Feed, error) {
	if key == (hypercore.Key{}) {
		return nil, errors.New("no feed has a key of zeros")
	}
	if f, err := s.find(key.Discovery()); f != nil || err != nil {
		return f, err
	}
	id, err := s.nextID()
	if err == nil {
		err = s.record(feedRecord{ID: id, Key: key[:]}, false)
	}
	if err != nil {
		return nil, err
	}
	return s.find(key.Discovery())
}

// Create durably makes the feed of a seed one that can be appended to. What the store has of it stays.
func (s *Feeds) Create(seed hypercore.Seed) (*Feed, error) {
	signer := hypercore.NewSigner(seed)
	return s.locked(func() (*Feed, error) {
		f, err := s.findOrAdd(signer.Key())
		if err != nil {
			return nil, err
		}
		return f, f.locked(func() error {
			err := s.record(feedRecord{f.tree.id, f.key[:], seed[:]}, true)
			if err == nil {
				f.signer, f.evicted = signer, false
				f.publish()
			}
			return err
		})
	})
}

// Draft begins a static feed. The caller appends to it, and then calls Finish or Discard.
func (s *Feeds) Draft() (*Feed, error) {
	return s.locked(func() (*Feed, error) {
		id, err := s.nextID()
		f := &Feed{feeds: s, tree: feedTree{feeds: s, id: id}}
		if err = errors.Join(err, f.tree.load()); err != nil {
			return nil, err
		}
		f.publish()
		s.drafts[f] = true
		return f, nil
	})
}

// Discard ends a draft, unless Finish has. Collect frees what it took.
func (s *Feeds) Discard(draft *Feed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.drafts, draft)
}

// Finish durably turns a draft that is not empty into the static feed, which it returns.
func (s *Feeds) Finish(draft *Feed) (*Feed, error) {
	if err := draft.Sync(); err != nil {
		return nil, err
	}
	return s.locked(func() (*Feed, error) {
		delete(s.drafts, draft)
		f, err := s.findOrAdd(hypercore.Key(draft.Copy().Hash()))
		if err != nil {
			return nil, err
		}
		return f, f.locked(func() error { // the draft has all that an earlier copy can have
			if err := s.record(feedRecord{ID: draft.tree.id, Key: f.key[:]}, true); err != nil {
				return err
			}
			earlier := f.tree.id
			f.tree, f.damaged, f.evicted = draft.tree, nil, false
			f.publish()
			return s.erase(earlier)
		})
	})
}

// Name durably gives a feed a name in this store, in place of any other feed with that name.
func (s *Feeds) Name(name string, key hypercore.Key) error {
	return s.table.commit(changes{rowName + name: key[:]}, true)
}

// Named returns the feed with a name, or nil.
func (s *Feeds) Named(name string) (*Feed, error) {
	key, err := s.table.lookup(rowName + name)
	if len(key) != len(hypercore.Key{}) {
		return nil, err
	}
	return s.Find(hypercore.Key(key).Discovery())
}

// Listed describes a feed without opening it.
type Listed struct {
	Key      hypercore.Key
	Name     string // the last in order, if it has several
	Writable bool
	Seed     hypercore.Seed // if it is writable
}

// List returns every feed, in no useful order.
func (s *Feeds) List() (all []Listed, _ error) {
	names := map[string]string{}
	err := s.table.each(rowName, func(row string, key []byte) error {
		names[string(key)] = row[len(rowName):]
		return nil
	})
	err = errors.Join(err, s.eachRecord(func(r feedRecord) {
		all = append(all, Listed{Key: hypercore.Key(r.Key), Name: names[string(r.Key)], Writable: len(r.Seed) > 0})
		copy(all[len(all)-1].Seed[:], r.Seed)
	}))
	return all, err
}

func (s *Feeds) eachRecord(visit func(feedRecord)) error {
	return s.table.each(rowFeed, func(_ string, value []byte) error {
		r, err := decodeRecord(value)
		if err == nil {
			visit(r)
		}
		return err
	})
}

// commitAll writes out the changes of every feed and draft. The caller holds the gate.
func (s *Feeds) commitAll(write func(changes) error) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := slices.AppendSeq(slices.Collect(maps.Values(s.open)), maps.Keys(s.drafts))
	for _, f := range all { // in any order: each is committed alone
		err = errors.Join(err, f.locked(func() error { return f.tree.commitBy(write, false) }))
	}
	return err
}

// flush is commitAll for the store's Sync, which then makes it durable.
func (s *Feeds) flush() error {
	s.gate.RLock()
	defer s.gate.RUnlock()
	return s.commitAll(func(c changes) error { return s.table.commit(c, false) })
}
