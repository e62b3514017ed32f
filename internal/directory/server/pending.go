package server

import (
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/directory"
)

// pending is the updates that follow a tip and will make its next chunk: a server's mempool, or what a mirror is replaying.
type pending struct {
	tip    store.DirectoryTip
	last   directory.Serial
	leaves []directory.Leaf // the newest of each key
	index  map[directory.Path]int
}

func after(tip store.DirectoryTip) *pending {
	return &pending{tip: tip, last: tip.Updates, index: map[directory.Path]int{}}
}

// record returns an update as it would be stored next, and the state that it would replace.
func (p *pending) record(log *store.DirectoryLog, u directory.Update) (r store.DirectoryRecord, current directory.State, err error) {
	r, path := store.DirectoryRecord{Update: u, Height: p.tip.Headers}, directory.PathOf(u.Key)
	if i, ok := p.index[path]; ok {
		r.Previous = p.leaves[i].Serial
	} else if r.Previous, err = directory.Find(log, path); r.Previous == 0 {
		return r, current, err
	}
	before, err := log.Record(r.Previous)
	return r, before.State, err
}

// add takes in an update that is stored under the next serial.
func (p *pending) add(u directory.Update) {
	p.last++
	leaf := directory.Leaf{Path: directory.PathOf(u.Key), Serial: p.last, Data: u.State.Encode()}
	if i, ok := p.index[leaf.Path]; ok {
		p.leaves[i] = leaf
	} else {
		p.index[leaf.Path], p.leaves = len(p.leaves), append(p.leaves, leaf)
	}
}

// seal adds to a draft the header that commits the updates, and returns the tip that it makes.
func (p *pending) seal(d *store.DirectoryDraft, time uint64, parallel bool) (_ store.DirectoryTip, err error) {
	h := directory.Header{Root: p.tip.Last.Root, Time: time}
	if p.tip.Headers > 0 {
		h.Prev = p.tip.Last.Hash()
	}
	var pages map[directory.PageID][]byte
	if len(p.leaves) > 0 {
		if h.Root, pages, err = directory.Insert(d, p.leaves, parallel); err != nil {
			return p.tip, err
		}
	}
	return d.AddHeader(p.tip, h, p.last, pages)
}
