package sim

import (
	"encoding/binary"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
	frames "github.com/peer/peer/internal/wire/hashtree"
)

// Behaviour is how a node treats its peers. A bad node runs the same code as any, behind a filter.
type Behaviour uint8

// The behaviours.
const (
	Honest      Behaviour = iota
	Corrupting            // answers every request with wrong bytes
	Withholding           // answers no request, not even with a miss
	Slow                  // sends 4 KiB a second on each connection
	Flooding              // asks each peer for 20 blocks a second that do not exist
	FreeRiding            // answers every request with a miss
)

const (
	trickle    Rate = 4 << 10
	floodEvery      = 250 * time.Millisecond
	floodBurst      = 5
)

// receive passes a message to the engine, unless the node's behaviour deals with it.
func (p *process) receive(e *end, msg *wire.Buffer) {
	b := p.node.cfg.Behaviour
	if b == Corrupting || b == Withholding || b == FreeRiding {
		frame, _ := frames.Decode(msg.B)
		if request, ok := frame.(frames.Request); ok {
			msg.Release()
			switch b {
			case Corrupting:
				e.send(frames.Response{Hash: request.Hash, Data: request.Hash[:]}.Encode(), nil)
			case FreeRiding:
				e.send(frames.Miss{Hash: request.Hash}.Encode(), nil)
			default:
			}
			return
		}
	}
	p.trees.post(replication.Received{Peer: e.id, Data: msg})
}

func (p *process) flood() {
	w := p.world
	if p.dead || w.calm {
		return
	}
	for _, e := range p.ends {
		for i := 0; i < floodBurst && e.queued < segmentSize; i++ {
			request := frames.Request{HTL: frames.MaxHTL}
			binary.BigEndian.PutUint64(request.Hash[:], w.random.Uint64())
			e.send(request.Encode(), nil)
		}
	}
	w.after(floodEvery, p.flood)
}
