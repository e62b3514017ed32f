package directory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/peer/peer/merkle/directory"
)

const version = "2.0"

type response struct {
	Version string          `json:"jsonrpc"`
	Result  json.RawMessage `json:"result,omitempty"`
	Error   *failure        `json:"error,omitempty"`
	ID      json.RawMessage `json:"id"`
}

// Reply is the answer to a request.
type Reply struct {
	Body      []byte
	Malformed bool  // what came was not a request, which over HTTP has status 400
	Hidden    error // the service's own trouble, for its log; the client was told to retry
}

// Answer serves one request.
func Answer(ctx context.Context, s Service, request []byte) Reply {
	var (
		asked, method string
		params        []json.RawMessage
		id            json.RawMessage
	)
	err := fmt.Errorf("a request is at most %d bytes of UTF-8", MaxRequestSize)
	if len(request) <= MaxRequestSize && utf8.Valid(request) {
		err = object{"jsonrpc": &asked, "method": &method, "params": &params, "id": &id}.UnmarshalJSON(request)
	}
	if err == nil && json.Unmarshal(id, new(string)) != nil && json.Unmarshal(id, new(int64)) != nil {
		err = errors.New("id: it is neither a string nor an integer")
	}
	if err != nil {
		return Reply{Body: encode(response{Version: version, Error: &failure{codeParse, "Parse error", encode(err.Error())}}), Malformed: true}
	}
	r, reply := response{Version: version, ID: id}, Reply{}
	if asked != version {
		r.Error = &failure{codeVersion, "JSON-RPC version wrong", nil}
	} else if result, err := dispatch(ctx, s, strings.TrimPrefix(method, versionPrefix), params); err != nil {
		r.Error, reply.Hidden = failureOf(err)
	} else {
		r.Result = encode(result)
	}
	reply.Body = encode(r)
	return reply
}

// dispatch calls a method, and returns the shape of its result.
func dispatch(ctx context.Context, s Service, method string, params arguments) (any, error) {
	var (
		key         string
		first, last uint64
		cursor      directory.Serial
		update      directory.Update
		solution    directory.Solution
	)
	switch method {
	case methodPuzzle:
		p, err := s.Puzzle(ctx)
		return puzzleShape(&p), err
	case methodAnchor:
		a, err := s.Anchor(ctx)
		return anchorShape(&a), err
	case methodHeaders:
		if err := params.read(&first, &last); err != nil {
			return nil, err
		}
		h, err := s.Headers(ctx, first, last)
		return headers(h), err
	case methodChunk:
		if err := params.read(&first); err != nil {
			return nil, err
		}
		c, err := s.Chunk(ctx, first)
		return chunkShape(&c), err
	case methodItem:
		if err := params.read(&key); err != nil {
			return nil, err
		}
		i, err := s.Item(ctx, key)
		return itemShape(&i), err
	case methodInsert:
		if err := params.read(updateShape(&update), solutionShape(&solution)); err != nil {
			return nil, err
		}
		return nil, s.Insert(ctx, update, solution)
	case methodHistory:
		if err := params.read(&key, &cursor); err != nil {
			return nil, err
		}
		h, err := s.History(ctx, key, cursor)
		return historyShape(&h), err
	}
	return nil, ErrUnknownMethod
}

type arguments []json.RawMessage

// read fills shapes from the first arguments. Any more are ignored.
func (a arguments) read(shapes ...any) error {
	for i, to := range shapes {
		if i >= len(a) || decode(a[i], to) != nil {
			return &failure{codeFailed, fmt.Sprintf("deserialization of argument %d failed", i), nil}
		}
	}
	return nil
}
