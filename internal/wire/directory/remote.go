package directory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/directory"
)

// Call carries a request to a server and returns its response, of which it need read no more than [MaxResponseSize].
type Call func(ctx context.Context, request []byte) ([]byte, error)

// Remote is the [Service] at the other end of a [Call]. It is safe for concurrent use if that is.
type Remote struct {
	send Call
	ids  atomic.Uint64
	bare atomic.Bool // the server has its methods without their prefix
}

// NewRemote returns the service that send reaches.
func NewRemote(send Call) *Remote { return &Remote{send: send} }

// Puzzle implements [Service].
func (r *Remote) Puzzle(ctx context.Context) (p directory.Puzzle, err error) {
	err = r.call(ctx, methodPuzzle, puzzleShape(&p))
	return p, err
}

// Anchor implements [Service].
func (r *Remote) Anchor(ctx context.Context) (a directory.Anchor, err error) {
	err = r.call(ctx, methodAnchor, anchorShape(&a))
	return a, err
}

// Headers implements [Service].
func (r *Remote) Headers(ctx context.Context, first, last uint64) (h []directory.Header, err error) {
	err = r.call(ctx, methodHeaders, (*headers)(&h), first, last)
	return h, err
}

// Chunk implements [Service].
func (r *Remote) Chunk(ctx context.Context, height uint64) (c directory.Chunk, err error) {
	err = r.call(ctx, methodChunk, chunkShape(&c), height)
	return c, err
}

// Item implements [Service].
func (r *Remote) Item(ctx context.Context, key string) (i Item, err error) {
	err = r.call(ctx, methodItem, itemShape(&i), key)
	return i, err
}

// Insert implements [Service].
func (r *Remote) Insert(ctx context.Context, u directory.Update, s directory.Solution) error {
	return r.call(ctx, methodInsert, nil, updateShape(&u), solutionShape(&s))
}

// History implements [Service].
func (r *Remote) History(ctx context.Context, key string, cursor directory.Serial) (h History, err error) {
	err = r.exchange(ctx, methodHistory, historyShape(&h), []any{key, cursor})
	return h, err
}

// call tries a method under the name that worked last, and then under the other.
func (r *Remote) call(ctx context.Context, method string, result any, params ...any) (err error) {
	last := r.bare.Load()
	for _, bare := range []bool{last, !last} {
		name := method
		if !bare {
			name = versionPrefix + method
		}
		if err = r.exchange(ctx, name, result, append([]any{}, params...)); !errors.Is(err, ErrUnknownMethod) {
			r.bare.Store(bare)
			break
		}
	}
	return err
}

func (r *Remote) exchange(ctx context.Context, method string, result any, params []any) error {
	id := fmt.Sprint("req-", r.ids.Add(1))
	request := encode(object{"jsonrpc": version, "method": method, "params": params, "id": id})
	if len(request) > MaxRequestSize {
		return fault.Refused.Errorf("a request of %d bytes is over the limit of %d", len(request), MaxRequestSize)
	}
	body, err := r.send(ctx, request)
	if err != nil {
		return err
	}
	var got response
	if len(body) > MaxResponseSize {
		err = fmt.Errorf("it is over the limit of %d bytes", MaxResponseSize)
	} else if err = json.Unmarshal(body, &got); err == nil {
		switch answered := ""; {
		case got.Error != nil:
			return got.Error.meaning()
		case json.Unmarshal(got.ID, &answered) != nil || answered != id:
			err = errors.New("it has another request's id")
		case result != nil:
			err = decode(got.Result, result)
		}
	}
	if err != nil {
		return fault.Refused.Errorf("the answer to %s is malformed (%s); check that the server is a directory", method, shown(err.Error()))
	}
	return nil
}
