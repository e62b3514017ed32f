package hppr

import (
	"errors"
	"fmt"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/merkle/hppr"
)

// ErrorType is the class of a refusal, and errors.Is matches it. Other repositories may have more.
type ErrorType string

// The types.
const (
	NotFound      ErrorType = "NOT_FOUND"
	Forbidden     ErrorType = "FORBIDDEN"    // by the access rules
	Unauthorized  ErrorType = "UNAUTHORIZED" // the caller is not who it says
	Invalid       ErrorType = "INVALID"
	TooLarge      ErrorType = "TOO_LARGE"
	HelloRequired ErrorType = "HELLO_REQUIRED"
	Expired       ErrorType = "EXPIRED"
	Internal      ErrorType = "INTERNAL"
)

// Details that other clients match by their text.
const (
	NotAMember    = "not a member"
	NoRing2Setup  = "ring2 setup"
	MembersFailed = "MEMBERS resolution failed"
)

func (t ErrorType) Error() string { return string(t) }

// Errorf returns an error of type t.
func (t ErrorType) Errorf(format string, args ...any) *Error {
	return &Error{Type: t, Detail: fmt.Sprintf(format, args...)}
}

// Error is a refusal as it travels.
type Error struct {
	Type   ErrorType
	Detail string
	Fatal  bool // the connection ends with it
}

// Malformed returns the refusal of what a parser has rejected.
func Malformed(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	} else if errors.Is(err, hppr.ErrTooLarge) {
		return TooLarge.Errorf("%v", err)
	}
	return Invalid.Errorf("%v", err)
}

// Fatally returns e as the last word on a connection.
func (e *Error) Fatally() *Error {
	if e.Fatal {
		return e
	}
	return &Error{e.Type, e.Detail, true}
}

// Error gives one short line of plain text, whatever a peer has put in e.
func (e *Error) Error() string {
	return plaintext.Line(strings.TrimSpace(fmt.Sprintf("%.40s %.700s", e.Type, e.Detail)))
}

// Is matches the type.
func (e *Error) Is(target error) bool { return target == error(e.Type) }

// Unwrap gives e its exit code.
func (e *Error) Unwrap() error {
	kind := fault.Failed
	switch e.Type {
	case NotFound:
		kind = fault.NotFound
	case Forbidden, Unauthorized, Invalid, TooLarge, Expired:
		kind = fault.Refused
	default:
	}
	return kind.Errorf("%s", e.Type)
}

// Null returns the packet that carries e.
func (e *Error) Null() Null {
	word := "ERROR"
	if e.Fatal {
		word = "FATAL"
	}
	return Null{hppr.Headers{}.With("Status", strings.ToLower(word)), []byte(word + " " + e.Error())}
}

// ParseError reads the first line of data as a refusal, or returns nil.
func ParseError(data []byte) *Error {
	line, _, _ := strings.Cut(string(data[:min(len(data), 4*hppr.MaxLine)]), "\n")
	word, rest, spaced := strings.Cut(line, " ")
	if !spaced || word != "ERROR" && word != "FATAL" {
		return nil
	}
	kind, detail, _ := strings.Cut(rest, " ")
	return &Error{ErrorType(kind), detail, word == "FATAL"}
}
