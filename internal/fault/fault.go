// Package fault sorts errors into the few kinds that callers act on.
//
// The package that detects a problem picks its kind. The kind survives
// wrapping and the control socket, and becomes the exit code.
package fault

import (
	"errors"
	"fmt"
)

// Kind is a class of error. Its value is the exit code, and errors.Is matches it.
type Kind int

// The kinds of error.
const (
	Failed   Kind = 1 // anything not listed below
	Usage    Kind = 2 // a wrong argument or a malformed link
	NotFound Kind = 3 // no such thing, or no source in time
	Refused  Kind = 4 // failed verification, not allowed, or over a limit
)

func (k Kind) Error() string {
	switch k {
	case Usage:
		return "wrong usage"
	case NotFound:
		return "not found"
	case Refused:
		return "refused"
	default:
		return "failed"
	}
}

// Errorf is fmt.Errorf for an error of kind k. The kind adds nothing to the text.
func (k Kind) Errorf(format string, args ...any) error {
	return &kinded{k, fmt.Errorf(format, args...)}
}

// Of returns the outermost kind in err's chain, or Failed if there is none.
func Of(err error) Kind {
	if e, ok := errors.AsType[*kinded](err); ok {
		return e.kind
	}
	return Failed
}

type kinded struct {
	kind Kind
	error
}

func (e *kinded) Unwrap() error        { return e.error }
func (e *kinded) Is(target error) bool { return target == error(e.kind) }
