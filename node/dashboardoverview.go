package node

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/dashboard"
	"github.com/peer/peer/node/internal/importer"
	"github.com/peer/peer/node/internal/network"
)

// No route takes a path, so the token alone neither reads nor writes the user's files.
func (l *local) overviewView() dashboard.View {
	type (
		byLink  struct{ Link string }
		byTopic struct{ Topic wire.Topic }
		bySize  struct{ Bytes uint64 }
	)
	return dashboard.View{Name: "overview", Title: "Overview", Routes: map[string]http.Handler{
		"GET /api/overview": dashboard.JSON(l.overview),
		"POST /api/share":   dashboard.Raw(l.shareUpload),
		"POST /api/room": dashboard.JSON(func(_ context.Context, req bySize) (dashboard.None, error) {
			return dashboard.None{}, l.roomFor(req.Bytes)
		}),
		"POST /api/join": dashboard.JSON(func(ctx context.Context, req byLink) (Joined, error) {
			if err := link.Check(req.Link); err != nil {
				return Joined{}, err
			}
			return l.join(ctx, joinRequest{Link: req.Link}, streams{})
		}),
		"POST /api/leave": dashboard.JSON(func(ctx context.Context, req byTopic) (Swarm, error) {
			return l.leave(ctx, leaveRequest{Text: req.Topic.String()}, streams{})
		}),
		"POST /api/gc": dashboard.JSON(func(ctx context.Context, _ dashboard.None) (Collected, error) { return l.gc(ctx, true, streams{}) }),
	}}
}

// overview is all that the view shows. What strangers have named is written as a terminal gets it, so that no control character can disguise it.
type overview struct {
	Status    Status            `json:"status"`
	Swarms    []shownSwarm      `json:"swarms"`
	Peers     []Peer            `json:"peers"`
	Traffic   []protocolTraffic `json:"traffic"`
	FreeBytes uint64            `json:"free_bytes"` // that the store may still take
}

type shownSwarm struct {
	Swarm
	State string `json:"state"`
	URL   string `json:"url,omitempty"` // at the gateway
}

type protocolTraffic struct {
	Protocol      link.System `json:"protocol"`
	BytesSent     uint64      `json:"bytes_sent"`
	BytesReceived uint64      `json:"bytes_received"`
}

func (l *local) overview(ctx context.Context, _ dashboard.None) (overview, error) {
	o := overview{Swarms: []shownSwarm{}, Peers: []Peer{}, FreeBytes: l.store.Spare()}
	o.Status, _ = l.status(ctx, true, streams{}) // neither can fail
	peers, _ := l.peers(ctx, true, streams{})
	for _, p := range peers {
		p.ID = plaintext.Line(p.ID)
		o.Peers = append(o.Peers, p)
	}
	loops := l.loops()
	for _, system := range slices.Sorted(maps.Keys(loops)) {
		counts := loops[system].Counts()
		o.Traffic = append(o.Traffic, protocolTraffic{system, counts.Sent, counts.Received})
	}
	swarms, err := l.listSwarms(ctx, true, streams{})
	for _, s := range swarms {
		s.Name, s.Path, s.Waiting = plaintext.Line(cmp.Or(s.Name, s.Topic.Short())), plaintext.Line(s.Path), plaintext.Line(s.Waiting)
		o.Swarms = append(o.Swarms, shownSwarm{s, s.State(), l.gatewayURL(s.Topic)})
	}
	return o, err
}

func (l *local) roomFor(bytes uint64) error {
	if spare := l.store.Spare() + l.store.Usage().Cached; bytes > spare {
		return fault.Refused.Errorf("%w: that takes %s, and there is room for %s; `peer share` serves files without a copy", store.ErrFull, units.Bytes(bytes), units.Bytes(spare))
	}
	return nil
}

type sharedUpload struct {
	Shared
	Name string `json:"name"`
}

// shareUpload is Share with Copy, for files that a browser sends.
func (l *local) shareUpload(r *http.Request) (shared sharedUpload, _ error) {
	if err := l.roomFor(uint64(max(r.ContentLength, 0))); err != nil {
		return shared, err
	}
	err := l.leased(func(lease *store.Lease) error {
		built, err := importer.Uploads(r.Context(), dashboard.Uploads(r), importer.Options{Store: lease})
		if err != nil {
			return err
		}
		defer l.hashtree.Post(engine.Stocked{})
		target := link.Link{System: link.Hashtree, Root: built.Root}
		shared.Name = plaintext.Line(target.Name())
		shared.Shared, err = l.offer(network.Reach{}, target, newAdded(target.Bare(), built.Totals, nil), func(*store.Pin) {})
		return err
	})
	return shared, err
}
