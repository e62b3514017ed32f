package sim

import (
	"github.com/peer/peer/replication"
	"github.com/peer/peer/wire"
)

// ordered is one end of the channel for feeds. It is a stream even on a connection whose segments overtake each other.
type ordered struct {
	sent, delivered uint64
	arrived         map[uint64]*wire.Buffer
	throttled       bool
}

type piece struct {
	number uint64
	data   *wire.Buffer
}

func (e *end) arrive(p piece) {
	if e.arrived == nil {
		e.arrived = map[uint64]*wire.Buffer{}
	}
	e.arrived[p.number] = p.data
	e.deliver()
}

func (e *end) deliver() {
	for ; !e.throttled && e.arrived[e.delivered] != nil; e.delivered++ {
		e.proc.feeds.post(replication.Received{Peer: e.id, Data: e.arrived[e.delivered]})
		delete(e.arrived, e.delivered)
	}
}
