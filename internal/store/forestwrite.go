package store

import (
	"errors"
	"time"

	"github.com/peer/peer/merkle/arbor"
)

// Planting is a node to store, whose signature has been verified.
type Planting struct {
	*arbor.Node
	// KeepCopy stores it even if another copy of the message is stored, as when a reply names this one.
	KeepCopy bool

	// Put sets these.
	Result Planted
	Misfit error
}

// Planted is what became of a Planting.
type Planted int

// The results.
const (
	NewMessage Planted = iota
	NewCopy
	Known    // it, or another copy, was stored already
	NoParent // which must be stored first
	Misfit   // it disagrees with its parent
)

// planter is changes to the forest, under the lock of its messages. After a failure it does nothing.
type planter struct {
	*Forest
	pending
	stems map[arbor.ID]arbor.Stem
}

func (f *Forest) change(size int, do func(*planter)) error {
	unlock, err := f.messages.lock(true)
	if err != nil {
		return err
	}
	defer unlock()
	p := &planter{Forest: f, pending: pending{from: f.table, changes: make(changes, 3*size+2)}, stems: make(map[arbor.ID]arbor.Stem, size)}
	do(p)
	return f.messages.commit(p.changes, p.err)
}

// Put stores those of some nodes that fit their parents, which may come earlier among them. With an error it stores none.
func (f *Forest) Put(all []Planting) error {
	return f.change(len(all), func(p *planter) {
		for i := range all {
			all[i].Result, all[i].Misfit = p.plant(all[i].Node, all[i].KeepCopy)
		}
	})
}

func (p *planter) stem(id arbor.ID) (stem arbor.Stem, found bool) {
	if stem, found = p.stems[id]; found {
		return stem, true
	}
	value := p.get(idRow(rowNode, id))
	if len(value) < locatorSize {
		return stem, false
	}
	p.stems[id] = arbor.StemOf(id, arbor.Place(value[:arbor.PlaceSize]), arbor.ID(value[arbor.PlaceSize:]))
	return p.stems[id], true
}

func (p *planter) plant(n *arbor.Node, keepCopy bool) (Planted, error) {
	if n.Type == arbor.Reply {
		if parent, found := p.stem(n.Parent); !found {
			return NoParent, nil
		} else if err := n.Fits(parent); err != nil {
			return Misfit, err
		}
	}
	row, isCopy := idRow(rowNode, n.ID), p.get(rowMessage+string(n.Place)) != nil
	if isCopy && (!keepCopy || p.get(row) != nil) {
		return Known, nil
	}
	locator := append(append(make([]byte, 0, locatorSize), n.Place...), n.Conversation[:]...)
	if p.stems[n.ID] = n.Stem(); isCopy {
		p.changes[row], p.changes[idRow(rowCopy+string(n.Place), n.ID)] = append(locator, n.Raw...), present
		return NewCopy, nil
	}
	p.changes[row] = locator
	p.messages.set(p.changes, string(n.Place), nil, append(append(make([]byte, 0, 1+len(n.Raw)), counted), n.Raw...))
	p.index(n, present)
	return NewMessage, nil
}

// index sets or clears the rows that lead to a message's first copy by time.
func (p *planter) index(n *arbor.Node, value []byte) {
	if n.Type == arbor.Reply {
		p.changes[timeRow(idRow(rowRecent, n.Community), n.Created, n.ID)] = value
	}
	if at, expires := n.Metadata.Expires(); expires {
		p.changes[timeRow(rowExpiry, uint64(max(0, at.UnixMilli())), n.ID)] = value
	}
}

// Expire removes the messages whose time has passed, each with all that is below it, and returns how many went.
func (f *Forest) Expire(now time.Time) (removed int, _ error) {
	it, err := f.table.cursor(rowExpiry, timeRow(rowExpiry, uint64(max(0, now.UnixMilli())), arbor.ID{}))
	if err != nil {
		return 0, err
	}
	for ok := it.First(); ok && err == nil; ok = it.Next() {
		err = f.change(1, func(p *planter) { removed += p.fell(idAtEnd(it.Key())) })
	}
	return removed, errors.Join(err, it.Close())
}

func (p *planter) fell(id arbor.ID) (count int) {
	root, err := p.Get(id)
	if err == nil {
		err = p.Walk(root, func(n *arbor.Node, _ int) (bool, error) {
			copies, err := p.Copies(n.Place)
			for _, each := range copies {
				p.changes[idRow(rowNode, each)], p.changes[idRow(rowCopy+string(n.Place), each)] = nil, nil
			}
			p.changes[idRow(rowNode, n.ID)], count = nil, count+1
			p.messages.set(p.changes, string(n.Place), []byte{counted}, nil)
			p.index(n, nil)
			return true, err
		})
	}
	if !errors.Is(err, ErrNoNode) { // else it went with an ancestor
		p.err = err
	}
	return count
}
