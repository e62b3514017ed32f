package node

import (
	"context"
	"time"

	"github.com/peer/peer/internal/swarm"
	events "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/node/internal/roots"
)

func (l *local) serveRoots(from swarm.Remote, ch swarm.Channel) {
	l.roots.Relay.ServeChannel(l.background.ctx, from.Addr.Addr(), ch)
}

// trackRoots keeps a lasting node subscribed to the names that it owns or follows.
func (l *local) trackRoots(ctx context.Context) {
	tracker := l.roots.NewTracker(l.network.DialRoots, l.log)
	defer tracker.Close()
	for ctx.Err() == nil {
		peers := l.network.PeersChanged()
		tracker.Assign(ctx, l.rootDuties())
		select {
		case <-peers:
		case <-l.background.retrack:
		case <-time.After(tendEvery): // for the settings
		case <-ctx.Done():
		}
	}
}

// rootDuties has the node listen to every relay and connected node. It gives its own names to those that the
// user has named, and another's only to the relays that it was joined with. Members of a swarm ask for themselves.
func (l *local) rootDuties() map[roots.Source]roots.Duty {
	duties := map[roots.Source]roots.Duty{}
	assign := func(id events.RootID, sources []roots.Source, give bool) {
		for _, s := range sources {
			if duties[s] == nil {
				duties[s] = roots.Duty{}
			}
			duties[s][id] = duties[s][id] || give
		}
	}
	named, others := l.network.RootSources()
	own, _ := l.roots.Own() // each call that needs them reports a failure
	for _, r := range own {
		assign(r.RootID, named, true)
		assign(r.RootID, others, false)
	}
	for _, m := range l.swarms.all() {
		if m.tree.Name != "" {
			assign(m.tree.ID(), l.network.Relays(m.reach().Relays, m.tree.Contact), true)
			assign(m.tree.ID(), named, false)
			assign(m.tree.ID(), others, false)
		}
	}
	return duties
}
