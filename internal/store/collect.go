package store

import (
	"encoding/binary"
	"errors"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/hypercore"
)

// sweep commits a long series of changes in parts.
type sweep struct {
	feeds   *Feeds
	changes changes
}

func (s *sweep) set(key string, value []byte) error {
	if s.changes[key] = value; len(s.changes) < maxPending {
		return nil
	}
	return s.commit()
}

func (s *sweep) commit() error {
	err := s.feeds.packs.sync()
	if err == nil {
		err = s.feeds.table.commit(s.changes, true)
	}
	clear(s.changes)
	return err
}

// erase deletes the tree of an id that no feed has.
func (s *Feeds) erase(id feedID) error {
	sw := sweep{s, changes{}}
	err := s.table.each(id.row(""), func(key string, _ []byte) error { return sw.set(key, nil) })
	return errors.Join(err, sw.commit())
}

// Collect frees the space of blocks that were cleared, and of drafts that were
// never finished. A pack is rewritten once a quarter of it is unused. All other use of feeds waits meanwhile.
func (s *Feeds) Collect() error {
	s.gate.Lock()
	defer s.gate.Unlock()
	if err := s.commitAll(s.table.force); err != nil {
		return err
	}
	alive, err := s.eraseOrphans()
	if err != nil {
		return err
	}
	used, err := s.dropUnused(alive)
	if err != nil {
		return err
	}
	return s.repack(used)
}

// eraseOrphans returns the ids that are in use.
func (s *Feeds) eraseOrphans() (map[feedID]bool, error) {
	alive := map[feedID]bool{}
	s.mu.Lock()
	for draft := range s.drafts {
		alive[draft.tree.id] = true
	}
	s.mu.Unlock()
	last, err := s.table.lookup(rowLastID)
	err = errors.Join(err, s.eachRecord(func(r feedRecord) { alive[r.ID] = true }))
	for id := feedID((&rowReader{rest: last}).number()); id > 0 && err == nil; id-- {
		var tree []byte
		if tree, err = s.table.lookup(id.row(partCopy)); !alive[id] && tree != nil { // only evidence of forks goes after that row
			err = s.erase(id)
		}
	}
	return alive, err
}

const placeRowSize = len(rowShared) + len(hypercore.Hash{})

// dropUnused forgets the blocks that no feed holds, and returns the bytes that remain in each pack.
func (s *Feeds) dropUnused(alive map[feedID]bool) (map[uint64]uint64, error) {
	var (
		sw, used = sweep{s, changes{}}, map[uint64]uint64{}
		unused   string // the row of the last place, until a use of it follows
		at       place
	)
	drop := func() error {
		if unused == "" {
			return nil
		}
		return sw.set(unused, nil)
	}
	err := s.table.each(rowShared, func(key string, value []byte) error {
		switch r := (rowReader{rest: value}); {
		case len(key) == placeRowSize:
			err := drop()
			unused, at = key, r.place()
			return errors.Join(err, r.err)
		case !alive[feedID(binary.BigEndian.Uint64([]byte(key[len(key)-8:])))]:
			return sw.set(key, nil)
		case unused == key[:placeRowSize]:
			unused, used[at.pack] = "", used[at.pack]+at.size
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return used, errors.Join(drop(), sw.commit())
}

// repack moves the blocks out of packs that are worth it, and removes those.
func (s *Feeds) repack(used map[uint64]uint64) error {
	numbers, err := s.packs.list()
	doomed := map[uint64]bool{}
	for _, number := range numbers {
		if size, err := s.packs.size(number); err == nil && size > 0 && used[number] <= size*3/4 {
			doomed[number] = true
		}
	}
	if err != nil || len(doomed) == 0 {
		return err
	}
	if err := s.packs.turn(); err != nil {
		return err
	}
	for number := range doomed { // the empty ones first, since the rest need room
		if used[number] == 0 {
			err = errors.Join(err, s.packs.remove(number))
			delete(doomed, number)
		}
	}
	sw := sweep{s, changes{}}
	err = errors.Join(err, s.table.each(rowShared, func(key string, value []byte) error {
		if at := (&rowReader{rest: value}).place(); len(key) == placeRowSize && doomed[at.pack] {
			return sw.move(key, at)
		}
		return nil
	}), sw.commit())
	for number := range doomed {
		if err == nil {
			err = s.packs.remove(number)
		}
	}
	return err
}

func (s *sweep) move(row string, from place) error {
	block := wire.NewBuffer(int(from.size))
	defer block.Release()
	err := s.feeds.packs.read(from, block.B)
	if errors.Is(err, errLost) { // a read will find it so too
		return nil
	} else if err != nil {
		return err
	}
	to, err := s.feeds.packs.write(block.B)
	if err != nil {
		return err
	}
	return s.set(row, to.encode())
}
