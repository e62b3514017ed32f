// Package loop runs an engine against real channels, a real clock and a pool of workers.
//
// The loop is a lock and not a goroutine: whoever has an event takes a turn,
// which spares every message a hand-over between threads. No effect blocks, so
// turns are short, and a busy engine slows those that read from the network.
package loop

import (
	"sync"
	"time"

	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/swarm"
)

// maxDeparted is how many closed peers Remote still knows.
const maxDeparted = 1024

// Loop hosts one engine. It is safe for concurrent use.
type Loop struct {
	pool    *Pool
	traffic *Traffic

	mu       sync.Mutex
	engine   replication.Engine // nil once closed
	timer    *time.Timer
	lastID   replication.PeerID
	peers    map[replication.PeerID]*outbox
	remotes  map[replication.PeerID]swarm.Remote
	departed []replication.PeerID
	counts   Counts
	hungUp   bool
}

// New returns a loop that runs engine's jobs on pool.
func New(engine replication.Engine, pool *Pool, traffic *Traffic) *Loop {
	l := &Loop{pool: pool, traffic: traffic, engine: engine, peers: map[replication.PeerID]*outbox{}, remotes: map[replication.PeerID]swarm.Remote{}}
	l.timer = time.AfterFunc(time.Hour, func() { l.Post(replication.Tick{}) })
	return l
}

// Post hands the engine an event and carries out the effects. Answers are
// delivered during the turn, so they must not call Post.
func (l *Loop) Post(event replication.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.turn(event)
}

func (l *Loop) turn(event replication.Event) {
	if l.engine == nil {
		return
	}
	switch e := event.(type) {
	case replication.Sent:
		l.counts.Sent += uint64(e.Bytes)
	case replication.Received:
		l.counts.Received += uint64(len(e.Data.B))
	}
	for _, effect := range l.engine.Step(time.Now(), event) {
		switch e := effect.(type) {
		case replication.Send:
			l.counts.Messages++
			l.peers[e.Peer].put(e.Message)
		case replication.Run:
			l.pool.add(func() { l.Post(e.Job()) })
		case replication.Wake:
			l.timer.Reset(time.Until(e.At))
		case replication.Drop:
			if out := l.peers[e.Peer]; out != nil {
				out.close(e.Reason)
			}
		case replication.Throttle:
			if out := l.peers[e.Peer]; out != nil {
				out.throttle(e.On)
			}
		case replication.Answer:
			e.Deliver()
		}
	}
}

// Serve is a swarm.Handler: it connects a channel to the engine until either ends it.
func (l *Loop) Serve(remote swarm.Remote, ch swarm.Channel) error {
	out := newOutbox()
	account, leave := l.traffic.open(remote.Name)
	defer leave()
	l.mu.Lock()
	if l.hungUp {
		l.mu.Unlock()
		_ = ch.Close() // nothing was sent
		return nil
	}
	l.lastID++
	id := l.lastID
	l.peers[id], l.remotes[id] = out, remote
	l.turn(replication.Opened{Peer: id, Node: remote.ID, Native: remote.Native(), Name: remote.Name, Dialled: remote.Dialled, Stream: ch.Stream()})
	l.mu.Unlock()

	var tasks sync.WaitGroup
	tasks.Go(func() {
		out.drain(ch, &account.sent, func(bytes int) { l.Post(replication.Sent{Peer: id, Bytes: bytes}) })
	})
	tasks.Go(func() {
		defer out.close(nil)
		for out.mayRead() {
			msg, err := ch.Receive()
			if err != nil {
				return
			}
			if !account.received.pass(len(msg.B), out.closed) {
				msg.Release()
				return
			}
			l.Post(replication.Received{Peer: id, Data: msg})
		}
	})
	<-out.closed
	_ = ch.Close() // ends both tasks
	tasks.Wait()

	l.Post(replication.Closed{Peer: id})
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.peers, id)
	if l.departed = append(l.departed, id); len(l.departed) > maxDeparted {
		delete(l.remotes, l.departed[0])
		l.departed = l.departed[1:]
	}
	return out.offence
}

// Remote says who a peer is, or recently was.
func (l *Loop) Remote(id replication.PeerID) (swarm.Remote, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	remote, ok := l.remotes[id]
	return remote, ok
}

// Connected returns the names of the peers that the engine has now.
func (l *Loop) Connected() (names []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for id := range l.peers {
		names = append(names, l.remotes[id].Name)
	}
	return names
}

// Counts are what an engine has moved.
type Counts struct {
	Messages       uint64 // sent
	Sent, Received uint64 // bytes
}

// Counts returns them.
func (l *Loop) Counts() Counts {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.counts
}

// HangUp ends every Serve, those that begin later too. Closing the network is not enough, since nothing reads from a peer that is throttled.
func (l *Loop) HangUp() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.hungUp = true
	for _, out := range l.peers {
		out.close(nil)
	}
}

// Close stops the engine. Later events are ignored.
func (l *Loop) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.engine = nil
	l.timer.Stop()
}
