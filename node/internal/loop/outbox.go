package loop

import (
	"sync"
	"time"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

// Engines hold back blocks from a peer that is not reading. These limits catch
// the rest, such as replies to a flood of requests, by disconnecting it.
const (
	maxQueuedBytes = 64 << 20
	messageCost    = 1 << 10 // charged for each, so that small ones count
	stallTimeout   = time.Minute

	batchBytes = 256 << 10
	pacedBytes = 8 << 10 // of a batch under a limit
)

// outbox queues one peer's messages, so that a slow peer delays only itself.
type outbox struct {
	ready  chan struct{}
	closed chan struct{}

	mu      sync.Mutex
	queue   []wire.Message
	cost    int
	shut    bool
	offence error
	resumed chan struct{} // not nil while reading is throttled
}

func newOutbox() *outbox {
	return &outbox{ready: make(chan struct{}, 1), closed: make(chan struct{})}
}

func (o *outbox) put(m wire.Message) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.queue = append(o.queue, m)
	if o.cost += m.Len() + messageCost; o.shut || o.cost > maxQueuedBytes {
		o.closeLocked(nil)
		return
	}
	wake.Up(o.ready)
}

func (o *outbox) throttle(on bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if on && o.resumed == nil {
		o.resumed = make(chan struct{})
	} else if !on && o.resumed != nil {
		close(o.resumed)
		o.resumed = nil
	}
}

// mayRead waits while reading is throttled, and reports whether the peer is still there.
func (o *outbox) mayRead() bool {
	o.mu.Lock()
	resumed := o.resumed
	o.mu.Unlock()
	if resumed == nil {
		return true
	}
	select {
	case <-resumed:
		return true
	case <-o.closed:
		return false
	}
}

// close discards what is queued. Offence is why the peer should be shunned, or nil.
func (o *outbox) close(offence error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closeLocked(offence)
}

func (o *outbox) closeLocked(offence error) {
	release(o.queue)
	if o.queue = nil; offence != nil {
		o.offence = offence
	}
	if !o.shut {
		o.shut = true
		close(o.closed)
	}
}

func release(messages []wire.Message) {
	for _, m := range messages {
		m.Owner.Release()
	}
	clear(messages)
}

// take moves the next few messages to batch.
func (o *outbox) take(batch []wire.Message, limit int) (_ []wire.Message, bytes int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 && bytes < limit {
		bytes += o.queue[0].Len()
		batch = append(batch, o.queue[0])
		o.queue[0], o.queue = wire.Message{}, o.queue[1:]
	}
	o.cost -= bytes + len(batch)*messageCost
	return batch, bytes
}

// drain sends until the outbox is closed, or closes it when sending fails.
func (o *outbox) drain(ch swarm.Channel, pace *flow, sent func(bytes int)) {
	defer o.close(nil)
	stalled := time.AfterFunc(stallTimeout, func() { o.close(nil) })
	defer stalled.Stop()
	var batch []wire.Message
	for {
		bytes, limit := 0, batchBytes
		if stalled.Stop(); pace.limited() {
			limit = pacedBytes
		}
		if batch, bytes = o.take(batch[:0], limit); len(batch) == 0 {
			select {
			case <-o.ready:
				continue
			case <-o.closed:
				return
			}
		}
		if !pace.pass(bytes, o.closed) {
			release(batch)
			return
		}
		stalled.Reset(stallTimeout * time.Duration(max(1, bytes/batchBytes))) // a long message is not a stall
		err := ch.Send(batch)
		if release(batch); err != nil {
			return
		}
		sent(bytes)
	}
}
