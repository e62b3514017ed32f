package directory

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/directory"
)

const (
	// MaxGreetingSize has room for the most anchors that a greeting may have.
	MaxGreetingSize = 2 << 10

	maxGreetingAnchors = 3 // a head, and the two of a fork
	flagServes         = 1
)

var errGreeting = errors.New("the peer's greeting is malformed")

// Greeting is the first message each way between two of our nodes. Requests and their answers follow it.
type Greeting struct {
	Topic   wire.Topic // of the directory
	Serves  bool       // the sender is its origin or a mirror
	Anchors []directory.Anchor
}

// Encode returns the topic, a byte of flags, and each anchor as BCS after its length in two bytes, big-endian.
func (g Greeting) Encode() []byte {
	b := slices.Concat(g.Topic[:], []byte{0})
	if g.Serves {
		b[len(g.Topic)] = flagServes
	}
	for _, a := range g.Anchors {
		encoded := a.Encode()
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(encoded))), encoded...)
	}
	return b
}

// ParseGreeting undoes Encode, and ignores flags that it does not know. It verifies no signature.
func ParseGreeting(b []byte) (g Greeting, _ error) {
	if len(b) <= len(g.Topic) {
		return g, errGreeting
	}
	g.Topic, g.Serves, b = wire.Topic(b), b[len(g.Topic)]&flagServes != 0, b[len(g.Topic)+1:]
	for len(b) > 0 {
		if len(b) < 2 || int(binary.BigEndian.Uint16(b)) > len(b)-2 || len(g.Anchors) == maxGreetingAnchors {
			return Greeting{}, errGreeting
		}
		end := 2 + int(binary.BigEndian.Uint16(b))
		a, err := directory.ParseAnchor(b[2:end])
		if err != nil {
			return Greeting{}, errGreeting
		}
		g.Anchors, b = append(g.Anchors, a), b[end:]
	}
	return g, nil
}
