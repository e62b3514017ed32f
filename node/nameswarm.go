package node

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/swarm/discovery"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/directory"
	"github.com/peer/peer/node/internal/names"
	"github.com/peer/peer/node/internal/network"
	"github.com/peer/peer/node/internal/repoconn"
)

const (
	pollPeers     = 20 * time.Millisecond
	askPeerAgain  = time.Second
	swarmPatience = 5 * time.Second // for a peer with a copy to turn up, once a server has failed

	// A look-up waits this long for the anchors of this many peers.
	comparePatience = 2 * time.Second
	maxCompared     = 8
	// A lasting node compares with each peer this often, and for at most this long, since a look-up may be waiting to catch up too.
	compareEvery = 5 * time.Minute
	compareLimit = 10 * time.Second
)

func (l *local) serveNames(remote swarm.Remote, ch swarm.Channel) {
	names.ServeChannel(l.background.ctx, l.streamOver(ch, remote.ID), l.naming.find)
}

func (l *local) streamOver(ch swarm.Channel, id wire.NodeID) io.ReadWriteCloser {
	return repoconn.Metered(repoconn.OverChannel(ch), l.traffic.Meter, id.String())
}

func (l *local) meet(ctx context.Context, visit *network.Visit, k names.Known, id wire.NodeID) (*names.Peer, error) {
	return names.Meet(ctx, k, func(ctx context.Context) (io.ReadWriteCloser, error) {
		ch, err := visit.Open(ctx, id, names.Protocol)
		if err != nil {
			return nil, err
		}
		return l.streamOver(ch, id), nil
	})
}

// nodes returns those of ours that are connected.
func (l *local) nodes() (ids []wire.NodeID) {
	for _, r := range l.network.Peers() {
		if r.Native() {
			ids = append(ids, r.ID)
		}
	}
	return ids
}

// searchSwarm goes on with a search among the peers that have a copy. All are greeted at once, so a silent one holds up no other.
// The caller calls release when it has done with the server that was found.
func (l *local) searchSwarm(ctx context.Context, visit *network.Visit, k names.Known, search *names.Search, timeout time.Duration) (release func()) {
	if search.Err != nil {
		timeout = min(timeout, swarmPatience)
	}
	if err := visit.Connect(); err != nil {
		search.Err = cmp.Or(search.Err, err)
		return func() {}
	}
	waiting, stop := context.WithTimeout(ctx, timeout)
	var greeting sync.WaitGroup
	defer greeting.Wait()
	defer stop()
	copies, greeted := make(chan *names.Peer), map[wire.NodeID]bool{}
	for {
		for _, id := range l.nodes() {
			if !greeted[id] {
				greeted[id] = true
				greeting.Go(func() { l.offerCopy(waiting, visit, k, id, copies) })
			}
		}
		why, hopeless := visit.Trouble()
		if len(greeted) > 0 {
			why, hopeless = "no peer has a copy", false
		}
		if hopeless || waiting.Err() != nil {
			search.Err = cmp.Or(context.Cause(ctx), search.Err, fault.NotFound.Errorf("the directory cannot be reached: %s; give its URL with --directory", why))
			return func() {}
		}
		select {
		case p := <-copies:
			if search.Ask(ctx, p, false) {
				return p.Close
			}
			p.Close()
		case <-time.After(pollPeers):
		}
	}
}

// offerCopy sends a node to copies whenever it has one, until ctx ends. It may be catching up, so once is not enough.
func (l *local) offerCopy(ctx context.Context, visit *network.Visit, k names.Known, id wire.NodeID, copies chan<- *names.Peer) {
	for pause := askPeerAgain; ctx.Err() == nil; pause = min(2*pause, latestRetry) {
		if p, err := l.meet(ctx, visit, k, id); err == nil && !p.Serves {
			p.Close()
			return
		} else if err == nil {
			select {
			case copies <- p:
			case <-ctx.Done():
				p.Close()
			}
		}
		wake.After(ctx, pause)
	}
}

// compare exchanges anchors with a node, and follows its chain if that is longer. A fork that this finds stays with the client.
func (l *local) compare(ctx context.Context, visit *network.Visit, k names.Known, id wire.NodeID) {
	p, err := l.meet(ctx, visit, k, id)
	if err == nil {
		defer p.Close()
		_, err = k.Client.Session(p, client.Options{Mirror: true}).Sync(ctx)
	}
	if err != nil {
		l.log.Debug("did not compare a directory's anchors", "peer", id.String(), "cause", err)
	}
}

// compareWithPeers compares with the nodes that are connected or were named. If there are none it opens no socket.
func (l *local) compareWithPeers(ctx context.Context, visit *network.Visit, k names.Known) {
	ids := visit.Nodes()
	if len(ids) > 0 && visit.Connect() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, comparePatience)
	defer cancel()
	for _, id := range l.nodes() {
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	var comparing sync.WaitGroup
	defer comparing.Wait()
	for _, id := range ids[:min(len(ids), maxCompared)] {
		comparing.Go(func() { l.compare(ctx, visit, k, id) })
	}
}

// circles are the swarms of the directories that a node has in its settings, serves, or follows a name in.
type circles struct {
	mu  sync.Mutex
	all map[directory.PublicKey]*circle
}

type circle struct {
	visit    *network.Visit
	compared map[wire.NodeID]time.Time // of the nodes that are connected
	forked   bool                      // and the log has been told
}

// standingDirectories returns the keys of the circles that the node should be in.
func (l *local) standingDirectories() (keys []directory.PublicKey) {
	if key := l.nameSettings().AnchorKey; key != (directory.PublicKey{}) {
		keys = append(keys, key)
	}
	if s := l.naming.served.Load(); s != nil {
		keys = append(keys, s.AnchorKey)
	}
	for _, m := range l.swarms.all() {
		if text := m.swarm().Alias.AnchorKey; text != "" {
			key, _ := names.ParseKey(text) // it was checked before it was recorded
			keys = append(keys, key)
		}
	}
	return keys
}

// tendDirectories keeps the node in its circles, and compares anchors with each peer that is due. With no directory it does nothing.
func (l *local) tendDirectories() {
	keys, cs := l.standingDirectories(), &l.naming.circles
	cs.mu.Lock()
	defer cs.mu.Unlock()
	before := cs.all
	cs.all = map[directory.PublicKey]*circle{}
	for _, key := range keys {
		if cs.all[key] != nil {
			continue
		}
		c := cmp.Or(before[key], &circle{})
		delete(before, key)
		if err := l.tendCircle(c, key); err != nil {
			l.log.Debug("cannot meet a directory's other users", "cause", err)
		}
		cs.all[key] = c
	}
	closeCircles(before)
}

func (l *local) tendCircle(c *circle, key directory.PublicKey) error {
	k, err := l.openDirectory(key)
	if err == nil && c.visit == nil {
		c.visit, err = l.network.Visit(network.Reach{}, network.Goal{Topic: names.Topic(key), Part: discovery.Member})
	}
	if err == nil {
		err = c.visit.Connect()
	}
	if err != nil {
		return err
	}
	fork := k.Client.Sound()
	if fork != nil && !c.forked {
		l.log.Warn("a name directory can no longer be trusted", "cause", fork)
		c.compared = nil // so that every peer gets the evidence now
	}
	compared := map[wire.NodeID]time.Time{}
	for _, id := range l.nodes() {
		if compared[id] = c.compared[id]; time.Since(compared[id]) >= compareEvery {
			compared[id] = time.Now()
			l.background.spawn(func(ctx context.Context) {
				ctx, cancel := context.WithTimeout(ctx, compareLimit)
				defer cancel()
				l.compare(ctx, c.visit, k, id)
			})
		}
	}
	c.compared, c.forked = compared, fork != nil
	return nil
}

func (l *local) leaveDirectories() error {
	cs := &l.naming.circles
	cs.mu.Lock()
	defer cs.mu.Unlock()
	closeCircles(cs.all)
	return nil
}

func closeCircles(all map[directory.PublicKey]*circle) {
	for _, c := range all {
		if c.visit != nil {
			c.visit.Close()
		}
	}
}
