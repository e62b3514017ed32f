package directory

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

var (
	// ErrRetryLater is a server's answer when the same request may work soon.
	ErrRetryLater = errors.New("the directory is not ready or is busy; try again shortly")
	// ErrUnknownMethod is a server's answer to a method that it lacks.
	ErrUnknownMethod = errors.New("the server does not know the method; check that it is a directory")
)

// Rejection is a server's reason for refusing a request for good.
type Rejection string

// The reasons that a client acts on, beside those of [directory.Overtaken].
const (
	UnknownSeed Rejection = "unknown pow seed"
	ExpiredSeed Rejection = "pow seed expired"
	SpentWork   Rejection = "pow solution already used"
)

func (r Rejection) Error() string { return "the directory refused: " + shown(string(r)) }

// Reject returns a [Rejection] of the kind [fault.Refused].
func Reject(reason Rejection) error { return fault.Refused.Errorf("%w", reason) }

// shown makes a server's words safe to print.
func shown(text string) string { return plaintext.Line(text[:min(len(text), 200)]) }

const (
	codeFailed        = -1
	codeVersion       = -32600
	codeUnknownMethod = -32601
	codeParse         = -32700

	retryLater = "retry_later"
)

// failure is an error as it travels. A stock client goes by its data alone.
type failure struct {
	Code    int             `json:"code"`
	Message string          `json:"message"`
	Data    json.RawMessage `json:"data"`
}

type rejected struct {
	Reason *Rejection `json:"update_rejected"`
}

func (f *failure) Error() string {
	return fmt.Sprintf("the directory answered with error %d: %s", f.Code, shown(f.Message))
}

// failureOf returns what a client is told, and err if that hides it.
func failureOf(err error) (_ *failure, hidden error) {
	if f, ok := errors.AsType[*failure](err); ok {
		return f, nil
	}
	if r, ok := errors.AsType[Rejection](err); ok {
		return &failure{codeFailed, fmt.Sprintf("update rejected (reason: %s)", string(r)), encode(rejected{&r})}, nil
	}
	switch {
	case errors.Is(err, ErrUnknownMethod):
		return &failure{codeUnknownMethod, "Method not found", nil}, nil
	case !errors.Is(err, ErrRetryLater):
		hidden = err
	}
	return &failure{codeFailed, "retry later", encode(retryLater)}, hidden
}

func (f *failure) meaning() error {
	var (
		word string
		r    rejected
	)
	switch {
	case f.Code == codeUnknownMethod:
		return ErrUnknownMethod
	case json.Unmarshal(f.Data, &word) == nil && word == retryLater:
		return ErrRetryLater
	case json.Unmarshal(f.Data, &r) == nil && r.Reason != nil:
		return Reject(*r.Reason)
	}
	return errors.New(f.Error())
}
