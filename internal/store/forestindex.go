package store

import (
	"cmp"
	"errors"
	"slices"

	"github.com/peer/peer/merkle/arbor"
)

// keys visits those with a prefix, in order.
func (f *Forest) keys(prefix string, visit func(key []byte)) error {
	it, err := f.table.cursor(prefix, after(prefix))
	if err != nil {
		return err
	}
	for ok := it.First(); ok; ok = it.Next() {
		visit(it.Key())
	}
	return it.Close()
}

// backwards visits the keys with a prefix, the last first, until visit returns false.
func (f *Forest) backwards(prefix string, visit func(key []byte) bool) error {
	it, err := f.table.cursor(prefix, after(prefix))
	if err != nil {
		return err
	}
	for ok := it.Last(); ok && visit(it.Key()); {
		ok = it.SeekLT(slices.Clone(it.Key()))
	}
	return it.Close()
}

// Copies returns the ids of a message's later copies.
func (f *Forest) Copies(place arbor.Place) (ids []arbor.ID, _ error) {
	err := f.keys(rowCopy+string(place), func(key []byte) { ids = append(ids, idAtEnd(key)) })
	return ids, err
}

// branch is a message that a walk has yet to visit.
type branch struct {
	place  arbor.Place
	parent *arbor.ID
	level  int
}

// Walk visits the first copy of a message and of each that is below it: a parent before its replies, and siblings oldest first.
// Replies to any copy count. The root's level is 0. If visit returns false, what is below that node is passed over. Any depth will do.
func (f *Forest) Walk(root *arbor.Node, visit func(n *arbor.Node, level int) (bool, error)) error {
	anyCopies := false
	err := f.backwards(rowCopy, func([]byte) bool {
		anyCopies = true
		return false
	})
	for stack := []branch{{place: root.Place}}; len(stack) > 0 && err == nil; {
		b := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		n, failed := f.At(b.place)
		if errors.Is(failed, ErrNoNode) || failed == nil && b.parent != nil && n.Parent != *b.parent {
			continue // it has just expired, or its parent's id only starts alike
		} else if failed != nil {
			return failed
		}
		var descend bool
		if descend, err = visit(n, b.level); descend && err == nil && n.Type != arbor.Identity {
			stack, err = f.pushChildren(stack, n, b.level+1, anyCopies)
		}
	}
	return err
}

func (f *Forest) pushChildren(stack []branch, n *arbor.Node, level int, anyCopies bool) (_ []branch, err error) {
	var ids []arbor.ID
	if anyCopies {
		ids, err = f.Copies(n.Place)
	}
	before := len(stack)
	for _, id := range append(ids, n.ID) {
		err = errors.Join(err, f.keys(rowMessage+arbor.StemOf(id, n.Place, n.Conversation).Below(id), func(key []byte) {
			stack = append(stack, branch{arbor.Place(key[len(rowMessage):]), &id, level})
		}))
	}
	slices.SortFunc(stack[before:], func(a, b branch) int { return cmp.Compare(b.place.Age(), a.place.Age()) })
	return stack, err
}

// Ancestors visits those of a node, its parent first, until visit returns false.
func (f *Forest) Ancestors(n *arbor.Node, visit func(*arbor.Node) bool) (err error) {
	for more := true; more && n.Type == arbor.Reply; more = visit(n) {
		if n, err = f.Get(n.Parent); err != nil {
			return err
		}
	}
	return nil
}

// Newest visits up to so many messages of a type, the newest first, until visit returns false.
func (f *Forest) Newest(t arbor.Type, most int, visit func(*arbor.Node) bool) error {
	latest := latestRows{most: most}
	var err error
	if t == arbor.Reply {
		err = f.eachCommunity(func(community arbor.ID) error { return f.gatherRecent(&latest, community) })
		return cmp.Or(err, latest.visit(f, visit))
	}
	failed := f.backwards(rowMessage+string([]byte{byte(t)}), func(key []byte) bool {
		if most--; most < 0 {
			return false
		}
		var n *arbor.Node
		if n, err = f.At(arbor.Place(key[len(rowMessage):])); errors.Is(err, ErrNoNode) {
			err = nil
			return true
		}
		return err == nil && visit(n)
	})
	return errors.Join(err, failed)
}

// eachCommunity visits those that have replies.
func (f *Forest) eachCommunity(visit func(arbor.ID) error) error {
	it, err := f.table.cursor(rowRecent, after(rowRecent))
	if err != nil {
		return err
	}
	for ok := it.First(); ok && err == nil; {
		community := arbor.ID(it.Key()[len(rowRecent):])
		err, ok = visit(community), it.SeekGE([]byte(after(idRow(rowRecent, community))))
	}
	return errors.Join(err, it.Close())
}

func (f *Forest) gatherRecent(latest *latestRows, community arbor.ID) error {
	prefix, taken := idRow(rowRecent, community), 0
	return f.backwards(prefix, func(key []byte) bool {
		taken++
		return taken <= latest.most && latest.add(string(key[len(prefix):]))
	})
}

// NewestBelow is Newest for a node and all that is below it. For a community the cost follows most, and for a reply the size of its thread.
func (f *Forest) NewestBelow(root *arbor.Node, most int, visit func(*arbor.Node) bool) (err error) {
	latest := latestRows{most: most}
	if root.Type == arbor.Community {
		latest.add(timeRow("", root.Created, root.ID))
		err = f.gatherRecent(&latest, root.ID)
	} else {
		err = f.Walk(root, func(n *arbor.Node, _ int) (bool, error) {
			latest.add(timeRow("", n.Created, n.ID))
			return true, nil
		})
	}
	return cmp.Or(err, latest.visit(f, visit))
}

// latestRows keeps the last few of some rows, each a time and an id.
type latestRows struct {
	most  int
	rows  []string
	floor string // no row before this is among them
}

// add reports whether the row may be among them.
func (l *latestRows) add(row string) bool {
	if row < l.floor {
		return false
	} else if l.rows = append(l.rows, row); len(l.rows) > 2*l.most {
		l.trim()
	}
	return true
}

func (l *latestRows) trim() {
	if slices.SortFunc(l.rows, func(a, b string) int { return cmp.Compare(b, a) }); len(l.rows) > l.most {
		l.rows, l.floor = l.rows[:l.most], l.rows[l.most]
	}
}

func (l *latestRows) visit(f *Forest, visit func(*arbor.Node) bool) error {
	l.trim()
	for _, row := range l.rows {
		if n, err := f.Get(idAtEnd([]byte(row))); !errors.Is(err, ErrNoNode) && (err != nil || !visit(n)) {
			return err
		}
	}
	return nil
}
