// Package arbor is Sprout 0.0, the protocol of Arbor's clients and relays, and the messages that our own nodes add to it.
package arbor

import (
	"encoding/base64"
	"fmt"

	"github.com/peer/peer/merkle/arbor"
)

// Protocol names the channel, and the system in --listen and --peer.
const Protocol = "arbor"

// Verb is the first word of a message.
type Verb string

// The verbs. All but the last two are requests, and each request gets one of those two.
const (
	Version     Verb = "version"
	List        Verb = "list"
	Query       Verb = "query"
	Ancestry    Verb = "ancestry"
	LeavesOf    Verb = "leaves_of"
	Subscribe   Verb = "subscribe"
	Unsubscribe Verb = "unsubscribe"
	Announce    Verb = "announce"
	Response    Verb = "response"
	Status      Verb = "status"
)

// Code is the outcome in a status.
type Code uint64

// The codes.
const (
	OK Code = iota
	Malformed
	TooOld
	TooNew
	UnknownNode
)

// Limits on what is read.
const (
	// maxCount is for the ids of a query and the nodes of an announce.
	maxCount = 4096
	// MaxResponse is for the nodes of a response, which for an ancestry are as many as a thread is deep.
	MaxResponse = 1 << 20
	// maxLine has room for the largest node.
	maxLine = arbor.MaxSize*4/3 + 128
)

// Message is one of Sprout's. Each verb uses only the fields that name it.
type Message struct {
	Verb   Verb
	Number uint64 // of the request; each side counts its own

	Major, Minor uint64        // Version
	Type         arbor.Type    // List
	ID           arbor.ID      // Ancestry, LeavesOf, Subscribe and Unsubscribe
	Most         uint64        // List, Ancestry and LeavesOf
	IDs          []arbor.ID    // Query
	Nodes        []*arbor.Node // Announce and Response; well formed, but not verified
	Code         Code          // Status

	// More says that a Reader has given only some of the Nodes, and that its next message goes on with them.
	More bool
	// Err says why a message that was read is malformed. Verb and Number are set if they could be read.
	Err error
}

// AppendTo appends the message's lines.
func (m Message) AppendTo(dst []byte) []byte {
	switch dst = fmt.Appendf(dst, "%s %d ", m.Verb, m.Number); m.Verb {
	case Version:
		return fmt.Appendf(dst, "%d.%d\n", m.Major, m.Minor)
	case List:
		return fmt.Appendf(dst, "%d %d\n", uint8(m.Type), m.Most)
	case Ancestry, LeavesOf:
		return fmt.Appendf(dst, "%s %d\n", m.ID, m.Most)
	case Subscribe, Unsubscribe:
		return fmt.Appendf(dst, "%s\n", m.ID)
	case Status:
		return fmt.Appendf(dst, "%d\n", m.Code)
	default:
	}
	dst = fmt.Appendf(dst, "%d\n", len(m.IDs)+len(m.Nodes))
	for _, id := range m.IDs {
		dst = append(append(dst, id.String()...), '\n')
	}
	for _, n := range m.Nodes {
		dst = append(base64.RawURLEncoding.AppendEncode(append(append(dst, n.ID.String()...), ' '), n.Raw), '\n')
	}
	return dst
}
