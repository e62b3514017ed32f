package client

import (
	"context"

	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// Anchors returns those to pass to another node: the head, and any evidence of a fork, so that this spreads too.
func (c *Client) Anchors() (all []directory.Anchor) {
	t := c.trusted()
	if t.Head != nil {
		all = append(all, *t.Head)
	}
	if t.Fork != nil {
		all = append(all, t.Fork.Ours, t.Fork.Theirs)
	}
	return all
}

// Hear takes in another node's Anchors. A fork is kept, what is not signed is ignored, and one that there is no room for comes again at the next meeting.
func (c *Client) Hear(anchors []directory.Anchor) {
	for _, a := range anchors {
		_ = c.Witness(a)
	}
}

// Chain returns a service that has only the verified head and headers, for another node to hold against its own.
func (c *Client) Chain() rpc.Service { return chain{c} }

type chain struct{ client *Client }

func (c chain) Anchor(context.Context) (directory.Anchor, error) {
	if head, ok := c.client.Head(); ok {
		return head, nil
	}
	return directory.Anchor{}, rpc.ErrRetryLater
}

func (c chain) Headers(_ context.Context, first, last uint64) ([]directory.Header, error) {
	head, ok := c.client.Head()
	if !ok || first > min(last, head.Height) {
		return nil, nil
	}
	return c.client.Headers(first, min(last, head.Height, first+rpc.MaxHeaders-1))
}

func (chain) Puzzle(context.Context) (directory.Puzzle, error) {
	return directory.Puzzle{}, rpc.ErrUnknownMethod
}

func (chain) Chunk(context.Context, uint64) (directory.Chunk, error) {
	return directory.Chunk{}, rpc.ErrUnknownMethod
}

func (chain) Item(context.Context, string) (rpc.Item, error) {
	return rpc.Item{}, rpc.ErrUnknownMethod
}

func (chain) Insert(context.Context, directory.Update, directory.Solution) error {
	return rpc.ErrUnknownMethod
}

func (chain) History(context.Context, string, directory.Serial) (rpc.History, error) {
	return rpc.History{}, rpc.ErrUnknownMethod
}
