package names

import (
	"context"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/merkle/directory"
	rpc "github.com/peer/peer/wire/directory"
)

// witness is the service of a node that has no copy: the chain that it has verified, for a peer to hold against its own.
type witness struct{ client *client.Client }

func (w witness) Anchor(context.Context) (directory.Anchor, error) {
	if head, ok := w.client.Head(); ok {
		return head, nil
	}
	return directory.Anchor{}, rpc.ErrRetryLater
}

func (w witness) Headers(_ context.Context, first, last uint64) ([]directory.Header, error) {
	head, ok := w.client.Head()
	if !ok || first > min(last, head.Height) {
		return nil, nil
	}
	return w.client.Headers(first, min(last, head.Height, first+rpc.MaxHeaders-1))
}

func (witness) Puzzle(context.Context) (directory.Puzzle, error) {
	return directory.Puzzle{}, rpc.ErrUnknownMethod
}

func (witness) Chunk(context.Context, uint64) (directory.Chunk, error) {
	return directory.Chunk{}, rpc.ErrUnknownMethod
}

func (witness) Item(context.Context, string) (rpc.Item, error) {
	return rpc.Item{}, rpc.ErrUnknownMethod
}

func (witness) Insert(context.Context, directory.Update, directory.Solution) error {
	return rpc.ErrUnknownMethod
}

func (witness) History(context.Context, string, directory.Serial) (rpc.History, error) {
	return rpc.History{}, rpc.ErrUnknownMethod
}
