package node

import (
	"context"
	"sync"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/dashboard"
	"github.com/peer/peer/node/internal/network"
)

// views are the dashboard's tabs, in order.
func (l *local) views() []dashboard.View {
	return []dashboard.View{l.overviewView(), l.forumsView()}
}

// Dashboard is the way into a node's web page. Whoever has either URL, and is on this machine, controls the node.
type Dashboard struct {
	// URL works until the node stops.
	URL string `json:"url"`
	// OneTimeURL works once, within two minutes. It is for a browser's command line, which other users can see.
	OneTimeURL string `json:"one_time_url"`
}

// Dashboard has a lasting node serve its web page on loopback, if it does not yet, and calls Listen.
func (n *Node) Dashboard(ctx context.Context) (Dashboard, error) {
	return dashboardOp.call(ctx, n, n.reach, streams{})
}

// board holds the dashboard, which has no port until someone asks for it.
type board struct {
	mu     sync.Mutex
	server *dashboard.Server
}

func (l *local) openDashboard(_ context.Context, reach network.Reach, _ streams) (Dashboard, error) {
	if !l.host.Lasting {
		return Dashboard{}, fault.Usage.Errorf("only a node that keeps running has a dashboard; start one with `peer start`")
	} else if _, _, err := l.goOnline(reach); err != nil {
		return Dashboard{}, err
	}
	b := &l.board
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.server == nil {
		server, err := dashboard.Listen(l.views())
		if err != nil {
			return Dashboard{}, err
		}
		closeWithNode := func(ctx context.Context) {
			<-ctx.Done()
			_ = server.Close() // it holds nothing that could be lost
		}
		if !l.background.spawn(closeWithNode) {
			closeWithNode(l.background.ctx)
			return Dashboard{}, ErrClosed
		}
		b.server = server
	}
	return Dashboard{b.server.Link(), b.server.OneTimeLink()}, nil
}
