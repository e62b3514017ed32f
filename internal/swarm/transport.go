// Package swarm connects peers, over any transport, and decides which
// connections to keep.
//
// A [Transport] makes connections, and a [Conn] carries named channels, one for
// each protocol. A [Swarm] runs several transports as one: it keeps one
// connection to each node, redials, and shuns peers that misbehave.
package swarm

import (
	"context"
	"errors"
	"net/netip"

	"github.com/peer/peer/internal/wire"
)

// MaxMessageSize is the longest message that a channel carries, in bytes. It
// has room for a whole hashtree chunk from a peer that does not fragment.
const MaxMessageSize = 4 << 20

// Errors of transports.
var (
	ErrClosed    = errors.New("closed")
	ErrNoAddress = errors.New("no address for this transport")
)

// Transport makes connections. Its methods are safe for concurrent use.
type Transport interface {
	// Name is what --transport calls it.
	Name() string
	// Contact says how others can dial this node over this transport.
	Contact() wire.Contact
	// Dial returns once the node has proved to be c.ID. The connection itself
	// comes from Accept. If c has nothing for this transport, it returns ErrNoAddress.
	Dial(ctx context.Context, c wire.Contact) error
	// Accept returns the next connection, whichever side began it, or ErrClosed.
	Accept() (Conn, error)
	// Close ends every connection, and waits for the transport's goroutines.
	Close() error
}

// Remote describes the other end of a connection.
type Remote struct {
	ID        wire.NodeID // proven; zero for a stock peer
	Name      string      // the ID's text, or what a stock peer calls itself
	Transport string
	Addr      netip.AddrPort // where its packets come from; zero if that is a relay, or not known
	Relayed   bool
	Dialled   bool // a stock peer whose Name is the address that was dialled
}

// Native reports whether the peer is one of our nodes.
func (r Remote) Native() bool { return r.ID != wire.NodeID{} }

// Conn is a connection to one peer. Its methods are safe for concurrent use.
type Conn interface {
	Remote() Remote
	// Initiator reports whether this side is the one to open the standing channels.
	Initiator() bool
	// Open starts a channel. The other side may learn of it only with the first message.
	Open(ctx context.Context, protocol string) (Channel, error)
	// Accept returns the next channel that the other side opened. It fails when the connection ends.
	Accept() (Channel, error)
	// Close ends the connection and its channels.
	Close() error
}

// Channel carries whole messages, reliably; on a plain socket, parts of its stream. One goroutine may send while
// another receives, and Close unblocks both.
type Channel interface {
	Protocol() string
	// Stream reports whether it runs over a byte stream. If not, only hashtree's messages may come out of order.
	Stream() bool
	// Send blocks while the other side is not reading. It does not keep or release the messages.
	Send(batch []wire.Message) error
	// Receive returns the next message, which the caller releases.
	Receive() (*wire.Buffer, error)
	Close() error
}
