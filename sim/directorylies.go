package sim

import (
	"context"

	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// Lie is a way in which a directory's server answers falsely. For two histories, see [Item.Fork].
type Lie uint8

// The lies.
const (
	WrongValue Lie = iota + 1
	FalseAbsence
	OldState
	BrokenChain
	WrongKey
)

// face is a real server or mirror behind a filter, which tells one lie or none.
type face struct {
	rpc.Service
	names   *names
	history *history // nil for a mirror
	lie     Lie
}

func (f face) Insert(ctx context.Context, u directory.Update, _ directory.Solution) error {
	err := f.history.insert(ctx, u)
	if err == nil && !f.names.forked {
		err = f.names.second.insert(ctx, u)
	}
	return err
}

func (f face) Anchor(ctx context.Context) (directory.Anchor, error) {
	a, err := f.Service.Anchor(ctx)
	if f.lie == WrongKey {
		a = f.names.owner.Anchor(a.ID, a.Height, a.Hash)
	}
	return a, err
}

func (f face) Headers(ctx context.Context, first, last uint64) ([]directory.Header, error) {
	headers, err := f.Service.Headers(ctx, first, last)
	if f.lie == BrokenChain && len(headers) > 0 {
		headers[0].Root[0]++
	}
	return headers, err
}

func (f face) Item(ctx context.Context, key string) (rpc.Item, error) {
	item, err := f.Service.Item(ctx, key)
	old, known := f.names.before[key]
	switch {
	case err != nil:
	case !known && f.lie == 0:
		f.names.before[key] = item
	case f.lie == WrongValue:
		item.Leaf = directory.State{Nonce: 1, Value: []byte("forged")}.Encode()
	case f.lie == FalseAbsence:
		item.Leaf = nil
	case f.lie == OldState && known:
		item = old
	}
	return item, err
}
