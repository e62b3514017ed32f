// Package hppr is the protocol of HPPR repositories: commands and their
// envelopes, errors, greetings, vias, identities and access rules; and the
// messages with which two of our nodes keep their repositories in step.
package hppr

import (
	"fmt"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// Command is what an envelope's API header asks for.
type Command string

// The commands of the specification.
const (
	Hello     Command = "🖧HELLO"
	Get       Command = "🖧GET"
	Headers   Command = "🖧HEADERS"
	List      Command = "🖧LIST"
	Store     Command = "🖧STORE"
	Add       Command = "🖧ADD"
	Watch     Command = "🖧WATCH"
	Tips      Command = "🖧TIPS"
	Detach    Command = "🖧DETACH"
	Audit     Command = "🖧AUDIT"
	Members   Command = "🖧MEMBERS"
	Ingest    Command = "🖧INGEST"
	Exchange  Command = "🖧EXCHANGE"
	StreamPub Command = "🖧STREAM_PUB"
	StreamSub Command = "🖧STREAM_SUB"
)

// Our extensions, which a client uses only with a repository whose greeting has Extension.
const (
	Extension = "peer-1"
	// Reconcile takes a prefix, a line feed and a question of package reconcile, and gives the answer.
	Reconcile Command = "peer-RECONCILE"
	// AckHeader, in the envelope of StreamPub, has each segment's hash sent back as a line once it is stored.
	// In that of StreamSub it asks for a response, as Watch has, before the first segment.
	AckHeader = "Peer-Ack"
)

// The commands that each flow carries.
var (
	SessionCommands = []Command{Hello, Get, Headers, List, Store, Add, Watch, Tips, Detach, Audit, Members, Ingest, Exchange, StreamPub, StreamSub, Reconcile}
	HTTPCommands    = []Command{Hello, Get, Headers, List, Ingest}
	UDPCommands     = []Command{Get, Headers}
)

// Name returns c as people say it.
func (c Command) Name() string { return strings.TrimPrefix(string(c), hppr.Mark) }

// Writes reports whether c can change a repository.
func (c Command) Writes() bool {
	return c == Store || c == Add || c == Detach || c == Ingest || c == Exchange || c == StreamPub
}

// Acknowledgement is the data that starts a stream.
const Acknowledgement = "OK"

// JoinLines writes each item and a line feed.
func JoinLines[T any](items []T) (data []byte) {
	for _, item := range items {
		data = fmt.Appendln(data, item)
	}
	return data
}

// ParseLines reads each line, of which the last need not end in a line feed.
func ParseLines[T any](data []byte, parse func(string) (T, error)) (items []T, _ error) {
	for line := range strings.Lines(string(data)) {
		item, err := parse(strings.TrimSuffix(line, "\n"))
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

// Member is a line of the answer to Members, and the value of a Member header. Its tags grant nothing.
type Member struct {
	Verifier hppr.Verifier `json:"verifier"`
	Tags     []string      `json:"tags,omitempty"`
}

// ParseMember reads a verifier and its tags.
func ParseMember(line string) (m Member, err error) {
	key, tags, _ := strings.Cut(line, " ")
	m.Tags = strings.Fields(tags)
	m.Verifier, err = hppr.ParseVerifier(key)
	return m, err
}

func (m Member) String() string {
	return strings.Join(append([]string{m.Verifier.String()}, m.Tags...), " ")
}

// Event is a line of a watch: a versioned coordinate that has been stored or detached.
type Event struct {
	Address  hppr.Address `json:"coordinate"`
	Detached bool         `json:"detached,omitempty"`
}

// ParseEvent reads one.
func ParseEvent(line string) (e Event, err error) {
	sign, rest, _ := strings.Cut(line, " ")
	if e.Address, err = hppr.ParseAddress(rest); err == nil && (sign != "+" && sign != "-" || !e.Address.Versioned()) {
		err = fmt.Errorf("%.80q is not + or - and a versioned coordinate", line)
	}
	e.Detached = sign == "-"
	return e, err
}

func (e Event) String() string {
	if e.Detached {
		return "- " + e.Address.String()
	}
	return "+ " + e.Address.String()
}
