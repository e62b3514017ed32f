package store

import (
	"maps"
	"slices"

	"github.com/peer/peer/merkle/hypercore"
)

// How much a feed keeps in memory before it writes it out, or forgets it.
const (
	maxCleanPages = 64
	maxDirtyPages = 192
	maxPending    = 16 << 10 // rows
	maxUnsynced   = 128 << 20
)

// feedTree is one feed's rows, with the changes that have yet to be committed.
// It implements hypercore.Tree, and is not safe for concurrent use.
//
// Changes are committed all at once, after the packs have been synced. So after
// a power cut the index claims no block that is not there.
type feedTree struct {
	feeds *Feeds
	id    feedID

	head          hypercore.Head
	held, cleared hypercore.Set
	heldBytes     uint64

	pages      map[pageID]*page
	last       *page // that was used
	lastID     pageID
	dirtyPages int
	pending    changes
	unsynced   int  // bytes in packs
	changed    bool // since the last commit
	committed  bool // since the last sync

	// failed is the first read that failed. What could not be read looks absent, so nothing may be changed until this is dealt with.
	failed error
}

// load reads the committed state, and forgets any other.
func (t *feedTree) load() error {
	*t = feedTree{feeds: t.feeds, id: t.id, pages: map[pageID]*page{}, pending: changes{}, committed: t.committed}
	r := rowReader{rest: t.lookup(t.id.row(partCopy))}
	if r.rest != nil {
		t.head.Roots, t.head.Signature = r.signed()
		t.held, t.cleared, t.heldBytes = r.set(), r.set(), r.number()
	}
	t.note(r.err)
	return t.failed
}

func (t *feedTree) note(err error) {
	if t.failed == nil {
		t.failed = err
	}
}

func (t *feedTree) lookup(key string) []byte {
	if value, changed := t.pending[key]; changed {
		return value
	}
	value, err := t.feeds.table.lookup(key)
	t.note(err)
	return value
}

func (t *feedTree) set(key string, value []byte) { t.pending[key], t.changed = value, true }

func (t *feedTree) page(id pageID) *page {
	if t.last != nil && id == t.lastID {
		return t.last
	}
	p := t.pages[id]
	if p == nil {
		if len(t.pages) >= t.dirtyPages+maxCleanPages {
			t.forgetClean()
		}
		p = new(page)
		if value := t.lookup(t.id.row(id.part())); value != nil {
			t.note(p.decode(value))
		}
		t.pages[id] = p
	}
	t.last, t.lastID = p, id
	return p
}

func (t *feedTree) forgetClean() {
	maps.DeleteFunc(t.pages, func(_ pageID, p *page) bool { return !p.dirty })
	t.last = nil
}

// edit returns the page of a node, which will be written out, and the node's slot.
func (t *feedTree) edit(i hypercore.Index) (*page, int) {
	id, slot := pageOf(i)
	p := t.page(id)
	if !p.dirty {
		p.dirty, t.changed = true, true
		t.dirtyPages++
	}
	return p, slot
}

// Node implements hypercore.Tree.
func (t *feedTree) Node(i hypercore.Index) (hypercore.Node, bool) {
	if i.Blocks().End > t.head.Length() {
		return hypercore.Node{}, false
	}
	id, slot := pageOf(i)
	p := t.page(id)
	return hypercore.Node{Index: i, Size: p.nodes[slot].size, Hash: p.nodes[slot].hash}, p.has(slot)
}

func isRoot(h hypercore.Head, i hypercore.Index) bool {
	return slices.ContainsFunc(h.Roots, func(n hypercore.Node) bool { return n.Index == i })
}

func (t *feedTree) anchorRow(root hypercore.Index) string {
	return t.id.row(partAnchor + bigEndian(uint64(root)))
}

// HeadOf implements hypercore.Tree.
func (t *feedTree) HeadOf(root hypercore.Index) (h hypercore.Head, ok bool) {
	if isRoot(t.head, root) {
		return t.head, true
	}
	r := rowReader{rest: t.lookup(t.anchorRow(root))}
	h.Roots, h.Signature = r.signed()
	return h, r.err == nil
}

// add stores verified nodes. Of two heads it keeps the shorter only for those of its roots that the longer does not reach.
func (t *feedTree) add(v hypercore.Verified) {
	for _, n := range v.Nodes {
		if id, slot := pageOf(n.Index); !t.page(id).has(slot) {
			p, _ := t.edit(n.Index)
			p.nodes[slot] = pageNode{n.Hash, n.Size}
			p.present[slot/64] |= 1 << (slot % 64)
		}
	}
	older := v.Head
	if v.Head.Length() > t.head.Length() {
		older, t.head, t.changed = t.head, v.Head, true
	}
	for _, root := range older.Roots {
		if _, linked := t.Node(root.Index.Sibling()); !linked && !isRoot(t.head, root.Index) {
			t.set(t.anchorRow(root.Index), appendSigned(nil, older.Roots, older.Signature))
		}
	}
}

func (t *feedTree) full() bool {
	return t.dirtyPages >= maxDirtyPages || len(t.pending) >= maxPending || t.unsynced >= maxUnsynced
}

// rows returns all that is to be committed.
func (t *feedTree) rows() changes {
	all := maps.Clone(t.pending)
	all[t.id.row(partCopy)] = appendNumbers(appendSet(appendSet(appendSigned(nil, t.head.Roots, t.head.Signature), t.held), t.cleared), t.heldBytes)
	var scratch []byte
	for id, p := range t.pages { // in any order: they are committed as one
		if p.dirty {
			scratch = p.encode(scratch[:0])
			all[t.id.row(id.part())] = slices.Clone(scratch)
		}
	}
	return all
}

// commit writes the changes out. If it fails, they remain.
func (t *feedTree) commit(sync bool) error {
	return t.commitBy(func(c changes) error { return t.feeds.table.commit(c, sync) }, sync)
}

func (t *feedTree) commitBy(write func(changes) error, sync bool) error {
	if t.failed != nil || !t.changed && (!sync || !t.committed) {
		return t.failed
	}
	if t.unsynced > 0 {
		if err := t.feeds.packs.sync(); err != nil {
			return err
		}
	}
	if err := write(t.rows()); err != nil {
		return err
	}
	for _, p := range t.pages {
		p.dirty = false
	}
	clear(t.pending)
	t.dirtyPages, t.unsynced, t.changed, t.committed = 0, 0, false, !sync
	return nil
}
