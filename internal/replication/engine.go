// Package replication defines how a protocol runs, and chooses for every
// protocol what to ask of whom.
//
// A protocol is an [Engine]: a state machine that takes one [Event] and returns
// [Effect] values. It has no goroutine, socket, disk or clock, and never
// depends on map order. Its host does all of that, so a node and a simulation
// run the same code, and the same events always give the same effects.
package replication

import (
	"time"

	"github.com/peer/peer/internal/wire"
)

// Engine is one protocol's state machine. It is not safe for concurrent use.
type Engine interface {
	// Step handles one event. It does no slow work. The host carries out the
	// effects in order, and the slice is valid until the next call.
	Step(now time.Time, event Event) []Effect
}

// PeerID names one open channel. The host never uses a value twice.
type PeerID uint64

// FetchID groups the requests of one operation of the node. The node chooses it.
type FetchID uint64

// Event is something that happened: one of the types here, or one of an
// engine's own that embeds Local.
type Event interface{ event() }

// Opened is the first event about a peer.
type Opened struct {
	Peer    PeerID
	Node    wire.NodeID // proven; zero for a stock peer
	Native  bool        // one of our nodes, so extensions may be used
	Name    string      // the Node's text, or a stock peer's address
	Dialled bool        // a stock peer that was dialled by its Name, and did not come to us
	Stream  bool        // the channel is a byte stream, on which larger messages are cheaper
}

// Closed is the last event about a peer.
type Closed struct{ Peer PeerID }

// Received carries a message. The engine takes over the reference to Data.
type Received struct {
	Peer PeerID
	Data *wire.Buffer
}

// Sent says that the transport took this many bytes of earlier Sends. An
// engine bounds what it has unsent, which is how a slow peer slows its source.
type Sent struct {
	Peer  PeerID
	Bytes int
}

// Tick follows a Wake. Extra ones are harmless.
type Tick struct{}

// Local marks an engine's own events: requests from its node, and results of its jobs.
type Local struct{}

func (Opened) event()   {}
func (Closed) event()   {}
func (Received) event() {}
func (Sent) event()     {}
func (Tick) event()     {}
func (Local) event()    {}

// Effect is something for the host to do: one of the types here.
type Effect interface{ effect() }

// Send queues a message. The host takes over the reference to its Owner.
type Send struct {
	Peer    PeerID
	Message wire.Message
}

// Run starts slow work, such as hashing or disk access. Job may run on any
// goroutine, so it must not touch the engine; its result comes back as an event.
type Run struct{ Job func() Event }

// Wake asks for a Tick at a time, in place of any asked for before.
type Wake struct{ At time.Time }

// Drop disconnects a peer. The engine has already forgotten it, and ignores further events about it.
type Drop struct {
	Peer   PeerID
	Reason error // how it broke the protocol, for which it is shunned for a while; nil if it may come straight back
}

// Throttle stops or resumes reading from a peer, which is how slow jobs slow the sender.
type Throttle struct {
	Peer PeerID
	On   bool
}

// Answer replies to a local request. The host calls Deliver, which must not block.
type Answer struct{ Deliver func() }

func (Send) effect()     {}
func (Run) effect()      {}
func (Wake) effect()     {}
func (Drop) effect()     {}
func (Throttle) effect() {}
func (Answer) effect()   {}
