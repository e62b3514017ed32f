package store

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// The index is versioned coordinates as they are written. So all that lies under a prefix is
// together, one signer's versions are in order of time, and a seek passes over a whole subtree.

// Standing is what the index says of a versioned coordinate.
type Standing int

// The standings.
const (
	Absent   Standing = iota
	Indexed           // and whole, as far as is known
	Damaged           // but still indexed
	Detached          // and not stored again since
)

// Standing returns that of a versioned coordinate.
func (s *Packets) Standing(a hppr.Address) (Standing, error) {
	switch value, err := s.table.lookup(rowEntry + a.String()); {
	case len(value) > 0 && value[0] == stateDamaged:
		return Damaged, nil
	case err != nil || value != nil:
		return Indexed, err
	}
	if value, err := s.table.lookup(hashRow(rowDetached, a.Hash)); err != nil || value != nil {
		return Detached, err
	}
	return Absent, nil
}

// under calls do with a cursor over a prefix's entries.
func (s *Packets) under(p hppr.Prefix, do func(cursor) error) error {
	it, err := s.table.cursor(rowEntry+string(p), after(rowEntry+string(p)))
	if err != nil {
		return err
	}
	return errors.Join(do(it), it.Close())
}

func entryAt(it cursor) (hppr.Address, error) {
	return hppr.ParseAddress(string(it.Key()[len(rowEntry):]))
}

// Resolve returns the versioned coordinate of the newest packet that fits an address, which has a coordinate.
func (s *Packets) Resolve(a hppr.Address) (tip hppr.Address, _ error) {
	if a.Versioned() { // a lookup costs far less than a cursor
		if value, err := s.table.lookup(rowEntry + a.String()); value == nil {
			return tip, cmp.Or(err, ErrNoPacket)
		}
		return a, nil
	}
	err := s.under(a.Prefix(), func(it cursor) (err error) {
		if it.Last() {
			tip, err = newest(it, a.Coordinate)
		}
		return err
	})
	if err == nil && tip.Hash.IsZero() {
		err = ErrNoPacket
	}
	return tip, err
}

// newest goes back from the last entry of a coordinate, and looks at the last of each signer and at the last Plex.
func newest(it cursor, c hppr.Coordinate) (tip hppr.Address, _ error) {
	for more := true; more; {
		a, err := entryAt(it)
		if err != nil || a.Coordinate != c {
			return tip, err
		} else if a.Newer(tip) {
			tip = a
		}
		more = a.Kind == hppr.Seal && it.SeekLT([]byte(rowEntry+c.SealedBy(a.Signer).Prefix()))
	}
	return tip, nil
}

// Children visits the components that follow a prefix, in no promised order, until visit returns false.
// Each ends in a slash unless it is a hash, and so the boundary before a Key is a lone slash.
func (s *Packets) Children(p hppr.Prefix, visit func(child string) bool) error {
	start := rowEntry + string(p)
	return s.under(p, func(it cursor) error {
		for ok := it.First(); ok; {
			child := it.Key()[len(start):]
			if i := bytes.IndexByte(child, '/'); i >= 0 {
				child = child[:i+1]
			}
			name := string(child)
			ok = name != "" && visit(name) && it.SeekGE([]byte(after(start+name)))
		}
		return nil
	})
}

// Tips visits the newest packet of each coordinate under a prefix, until visit returns false.
func (s *Packets) Tips(p hppr.Prefix, visit func(hppr.Address) bool) error {
	return s.under(p, func(it cursor) error {
		for ok := it.First(); ok; {
			first, err := entryAt(it)
			if err != nil {
				return err
			}
			end := []byte(after(rowEntry + string(first.Coordinate.Tip().Prefix())))
			if !it.SeekLT(end) {
				break
			}
			tip, err := newest(it, first.Coordinate)
			if err != nil || !visit(tip) {
				return err
			}
			ok = it.SeekGE(end)
		}
		return nil
	})
}

// Entries visits every versioned coordinate under a prefix, in order, until visit fails.
func (s *Packets) Entries(p hppr.Prefix, visit func(hppr.Address) error) error {
	return s.table.each(rowEntry+string(p), func(key string, _ []byte) error {
		a, err := hppr.ParseAddress(strings.TrimPrefix(key, rowEntry))
		if err != nil {
			return err
		}
		return visit(a)
	})
}

// Bare visits each Blob that someone has stored bare, and that no manifest of theirs has listed since.
func (s *Packets) Bare(visit func(hppr.Hash) error) error {
	var last hppr.Hash
	return s.table.each(rowHolder+string(hppr.Blob), func(key string, _ []byte) error {
		row := []byte(key[len(rowHolder):])
		if h := hashIn(row); h != last && slices.Index(row[1+len(h.Sum):], '@') == 0 {
			last = h
			return visit(h)
		}
		return nil
	})
}
