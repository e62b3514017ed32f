package server

import (
	"context"
	"sync"

	"github.com/peer/peer/internal/store"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// reads is the half of [rpc.Service] that a server and a mirror answer alike, from a log.
type reads struct {
	log *store.DirectoryLog

	mu  sync.RWMutex // keeps the tree at the tip while it is read
	tip store.DirectoryTip
}

func (r *reads) open(log *store.DirectoryLog) (err error) {
	r.log = log
	r.tip, err = log.Tip()
	return err
}

func (r *reads) current() store.DirectoryTip {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.tip
}

// publish stores a draft and its tip in one step, and only then lets them be seen.
func (r *reads) publish(d *store.DirectoryDraft, tip store.DirectoryTip) error {
	d.SetTip(tip)
	r.mu.Lock()
	defer r.mu.Unlock()
	err := d.Commit()
	if err == nil {
		r.tip = tip
	}
	return err
}

// Anchor implements [rpc.Service].
func (r *reads) Anchor(context.Context) (directory.Anchor, error) {
	if a := r.current().Anchor; a != nil {
		return *a, nil
	}
	return directory.Anchor{}, rpc.ErrRetryLater
}

// Headers implements [rpc.Service].
func (r *reads) Headers(_ context.Context, first, last uint64) ([]directory.Header, error) {
	n := r.current().Headers
	if first >= n || first > last {
		return nil, nil
	}
	return r.log.Headers(first, min(last, n-1, first+rpc.MaxHeaders-1))
}

// Chunk implements [rpc.Service].
func (r *reads) Chunk(ctx context.Context, height uint64) (directory.Chunk, error) {
	headers, err := r.Headers(ctx, height, height)
	if err != nil {
		return directory.Chunk{}, err
	}
	if len(headers) == 0 {
		return directory.Chunk{}, rpc.Reject("chunk not found")
	}
	updates, err := r.log.Updates(height)
	return directory.Chunk{Header: headers[0], Updates: updates}, err
}

// Item implements [rpc.Service].
func (r *reads) Item(_ context.Context, key string) (rpc.Item, error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.tip.Anchor == nil {
		return rpc.Item{}, rpc.ErrRetryLater
	}
	serial, proof, err := directory.Prove(r.log, directory.PathOf(key))
	item := rpc.Item{Height: r.tip.Anchor.Height, Proof: proof}
	if serial != 0 {
		item.Leaf, err = r.log.Data(serial)
	}
	return item, err
}

// History implements [rpc.Service].
func (r *reads) History(_ context.Context, key string, cursor directory.Serial) (h rpc.History, err error) {
	const pageSize = 256 << 10
	r.mu.RLock()
	committed := r.tip.Updates
	if h.Next = cursor; cursor == 0 {
		h.Next, err = directory.Find(r.log, directory.PathOf(key))
	}
	r.mu.RUnlock()
	for size := 0; err == nil && h.Next != 0 && size < pageSize; {
		var record store.DirectoryRecord
		if h.Next <= committed {
			record, err = r.log.Record(h.Next)
		}
		if err == nil && (record.Nonce == 0 || record.Key != key) {
			err = rpc.Reject("unknown cursor")
		}
		h.Changes, h.Next = append(h.Changes, rpc.Change{Height: record.Height, Update: record.Update}), record.Previous
		size += rpc.SizeOf(record.Update)
	}
	return h, err
}
