package client

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/peer/peer/internal/fault"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// maxHistory bounds the memory that one key's updates may take.
const maxHistory = 64 << 20

// Change is an update in a key's history.
type Change struct {
	rpc.Change
	Time time.Time // of the header at its height
}

// History returns a key's updates, the oldest first. Each is signed by an owner that the one before names, and the last
// is the proved state. Headers bind no more than that: a server could leave out an update that the next does not
// depend on, or shift a height.
func (s *Session) History(ctx context.Context, key string) ([]Change, error) {
	e, err := s.Get(ctx, key)
	if err != nil || !e.Found {
		return nil, err
	}
	var h history
	if err = s.listed(ctx, key, &h); errors.Is(err, rpc.ErrUnknownMethod) {
		h = history{}
		err = s.Chunks(ctx, 0, e.Height, func(height uint64, c directory.Chunk) error {
			for _, u := range c.Updates {
				if u.Key == key {
					if err := h.add(rpc.Change{Height: height, Update: u}); err != nil {
						return err
					}
				}
			}
			return nil
		})
	}
	if err != nil {
		return nil, err
	}
	changes := slices.DeleteFunc(h.changes, func(c Change) bool { return c.Height > e.Height }) // committed since the proof
	var before Change
	for i, c := range changes {
		if c.Key != key || c.Height < before.Height {
			return nil, FalseHistory.Errorf("update %d of %q is out of place", i+1, key)
		}
		if err := errors.Join(c.Verify(), c.Follows(before.State)); err != nil {
			return nil, FalseHistory.Errorf("update %d of %q: %v", i+1, key, err)
		}
		header, err := s.client.header(c.Height)
		if err != nil {
			return nil, err
		}
		changes[i].Time, before = unix(header.Time), c
	}
	if !before.Equal(e.State) {
		return nil, FalseHistory.Errorf("the updates of %q do not end in its proved state", key)
	}
	return changes, nil
}

type history struct {
	changes []Change
	size    int
}

func (h *history) add(c rpc.Change) error {
	const overhead = 256
	if h.size += overhead + len(c.Key) + len(c.Value) + 32*len(c.Owners); h.size > maxHistory {
		return fault.Refused.Errorf("the key's history is over the limit of %d MiB", maxHistory>>20)
	}
	h.changes = append(h.changes, Change{Change: c})
	return nil
}

// listed asks one of our own servers for a key's updates, which spares reading every chunk.
func (s *Session) listed(ctx context.Context, key string, h *history) error {
	for cursor, below := directory.Serial(0), directory.Serial(math.MaxUint64); ; below = cursor {
		page, err := s.server.History(ctx, key, cursor)
		if err != nil {
			return err
		}
		for _, c := range page.Changes {
			if err := h.add(c); err != nil {
				return err
			}
		}
		if cursor = page.Next; cursor == 0 {
			slices.Reverse(h.changes)
			return nil
		}
		if len(page.Changes) == 0 || cursor >= below {
			return FalseHistory.Errorf("its list of the updates of %q does not end", key)
		}
	}
}
