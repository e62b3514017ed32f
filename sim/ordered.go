package sim

import (
	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/wire"
)

// lane is one protocol's channel on a connection.
type lane int

const (
	treeLane lane = iota
	feedLane
	repoLane
	forumLane
	lanes
)

// ordered is one end of a channel other than hashtree's. It is a stream even on a connection whose segments overtake each other.
type ordered struct {
	sent, delivered uint64
	arrived         map[uint64]*wire.Buffer
	throttled       bool
}

type piece struct {
	lane   lane
	number uint64
	data   *wire.Buffer
}

func (e *end) arrive(p piece) {
	o := &e.channels[p.lane]
	if o.arrived == nil {
		o.arrived = map[uint64]*wire.Buffer{}
	}
	o.arrived[p.number] = p.data
	e.deliver(p.lane)
}

func (e *end) deliver(l lane) {
	for o := &e.channels[l]; !o.throttled && o.arrived[o.delivered] != nil; o.delivered++ {
		e.proc.hosts()[l].post(replication.Received{Peer: e.id, Data: o.arrived[o.delivered]})
		delete(o.arrived, o.delivered)
	}
}
