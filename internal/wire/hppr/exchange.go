package hppr

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// MaxLines bounds the lines of one exchange.
const MaxLines = 1024

// Verb starts a line of an exchange.
type Verb string

// The requester says Need and Have. The responder answers each with Send, Recv, Have or Deny, and after the transfer with OK or Fail.
const (
	Need Verb = "NEED"
	Have Verb = "HAVE"
	Send Verb = "SEND"
	Recv Verb = "RECV"
	Deny Verb = "DENY"
	OK   Verb = "OK"
	Fail Verb = "FAIL"
)

// The first line of a response.
const (
	Pending  = "PENDING\n" // packets follow, and then another response
	Finished = "FIN\n"
)

// Line is about one packet, which it names by its versioned coordinate or, if it is a Blob, by its hash.
type Line struct {
	Verb    Verb
	Address hppr.Address
	Failure *Error // for Fail
}

func (l Line) String() string {
	if l.Failure != nil {
		return fmt.Sprint(l.Verb, " ", l.Address, " ", l.Failure)
	}
	return string(l.Verb) + " " + l.Address.String()
}

// ParseExact reads what names one packet in an exchange.
func ParseExact(text string) (hppr.Address, error) {
	a, err := hppr.ParseAddress(text)
	if err == nil && a.Hash.IsZero() {
		err = fmt.Errorf("%.80q does not name one version", text)
	}
	return a, err
}

// ParseAnnouncement reads a request.
func ParseAnnouncement(data []byte) ([]Line, error) {
	if bytes.Count(bytes.TrimSuffix(data, []byte{'\n'}), []byte{'\n'}) >= MaxLines {
		return nil, TooLarge.Errorf("an exchange has at most %d lines", MaxLines)
	}
	return ParseLines(data, func(text string) (Line, error) {
		verb, rest, _ := strings.Cut(text, " ")
		switch a, err := ParseExact(rest); {
		case Verb(verb) != Need && Verb(verb) != Have:
			return Line{}, Invalid.Errorf("a line starts with %.12q, and not with NEED or HAVE", verb)
		case err != nil:
			return Line{}, Malformed(err)
		case a.ByHash() && a.Hash.Kind != hppr.Blob:
			return Line{}, Invalid.Errorf("only a Blob is exchanged by its hash").Fatally()
		default:
			return Line{Verb: Verb(verb), Address: a}, nil
		}
	})
}

// ParseStatuses reads a response that must have one line for each of some others, in order.
func ParseStatuses(data []byte, about []Line) (pending bool, statuses []Line, _ error) {
	rest, pending := strings.CutPrefix(string(data), Pending)
	if first, after, _ := strings.Cut(rest, "\n"); !pending && first+"\n" == Finished {
		rest = after
	} else if !pending {
		return false, nil, fmt.Errorf("an exchange's response starts with %.12q, and not with PENDING or FIN", first)
	}
	for _, asked := range about {
		var line string
		line, rest, _ = strings.Cut(rest, "\n")
		verb, line, _ := strings.Cut(line, " ")
		reason, named := strings.CutPrefix(line, asked.Address.String()) // which may have spaces
		status := Line{Verb: Verb(verb), Address: asked.Address}
		if status.Verb == Fail {
			status.Failure, reason = ParseError([]byte("ERROR "+strings.TrimSpace(reason))), ""
		}
		if !named || reason != "" || !status.Verb.answers(asked.Verb) {
			return false, nil, fmt.Errorf("an exchange's response has no fitting line for %s", asked)
		}
		statuses = append(statuses, status)
	}
	if rest != "" {
		return false, nil, fmt.Errorf("an exchange's response has over %d lines", len(about))
	}
	return pending, statuses, nil
}

func (v Verb) answers(asked Verb) bool {
	switch asked {
	case Need:
		return v == Send || v == Deny
	case Have:
		return v == Recv || v == Have || v == Deny
	default:
		return v == OK || v == Fail
	}
}
