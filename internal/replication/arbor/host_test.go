package arbor_test

import (
	"slices"
	"testing"
	"time"

	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/replication"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testforum"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
)

// world runs engines until they have nothing to do. Jobs end in the reverse of their order.
type world struct {
	now          time.Time
	events, jobs []func()
	hosts        []*host
}

type host struct {
	*forest.Forest
	world  *world
	id     wire.NodeID
	engine *engine.Engine
	ends   []*end
	wake   time.Time
}

// end is a connection: to another host, or else to the test.
type end struct {
	host               *host
	id                 replication.PeerID
	other              *end
	wrote              []byte
	dropped, throttled bool
	offence            error
}

// trusting takes any signature, for tests of size.
type trusting struct{ *forest.Forest }

func (trusting) Check(a *engine.Arrival) { a.Verified = true }

func newWorld() *world { return &world{now: testforum.Now} }

func (w *world) host(t *testing.T, nodes ...*arbor.Node) *host {
	h := &host{Forest: forest.New(store.NewMemory(nil).Forest()), world: w, id: wire.NodeID{byte(len(w.hosts) + 1)}}
	h.engine, w.hosts = engine.New(h.Forest, h.id), append(w.hosts, h)
	testgen.Check(t, h.Add(w.now, nodes...))
	return h
}

func (w *world) run() {
	for len(w.events)+len(w.jobs) > 0 {
		var next func()
		if last := len(w.jobs) - 1; len(w.events) == 0 {
			next, w.jobs = w.jobs[last], w.jobs[:last]
		} else {
			next, w.events = w.events[0], w.events[1:]
		}
		next()
	}
}

func (w *world) pass(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); w.run() {
		w.now = w.now.Add(250 * time.Millisecond)
		for _, h := range w.hosts {
			if !h.wake.IsZero() && !h.wake.After(w.now) {
				h.wake = time.Time{}
				h.post(replication.Tick{})
			}
		}
	}
}

func (h *host) post(event replication.Event) {
	w := h.world
	w.events = append(w.events, func() {
		for _, effect := range h.engine.Step(w.now, event) {
			switch e := effect.(type) {
			case replication.Send:
				to := h.ends[e.Peer]
				if to.wrote = e.Message.AppendTo(to.wrote); to.other != nil {
					to.other.host.post(replication.Received{Peer: to.other.id, Data: wire.Wrap(e.Message.AppendTo(nil))})
				}
				h.post(replication.Sent{Peer: e.Peer, Bytes: e.Message.Len()})
			case replication.Run:
				w.jobs = append(w.jobs, func() { h.post(e.Job()) })
			case replication.Wake:
				h.wake = e.At
			case replication.Drop:
				h.ends[e.Peer].dropped, h.ends[e.Peer].offence = true, e.Reason
			case replication.Throttle:
				h.ends[e.Peer].throttled = e.On
			case replication.Answer:
				e.Deliver()
			}
		}
	})
}

func (h *host) do(event replication.Event) {
	h.post(event)
	h.world.run()
}

func (h *host) open(as replication.Opened) *end {
	as.Peer = replication.PeerID(len(h.ends))
	h.ends = append(h.ends, &end{host: h, id: as.Peer})
	h.post(as)
	return h.ends[as.Peer]
}

func (h *host) client() *end { return h.open(replication.Opened{}) }
func (h *host) relay() *end  { return h.open(replication.Opened{Name: "relay", Dialled: true}) }
func (h *host) node(id wire.NodeID) *end {
	return h.open(replication.Opened{Node: id, Name: id.String(), Native: true})
}

func tie(a, b *end) *end {
	a.other, b.other = b, a
	a.host.world.run()
	return a
}

func meet(a, b *host) *end { return tie(a.node(b.id), b.node(a.id)) }

// say returns all that the engine has written since it was last asked.
func (e *end) say(text string) string {
	e.host.do(replication.Received{Peer: e.id, Data: wire.Wrap([]byte(text))})
	return e.heard()
}

func (e *end) heard() string {
	defer func() { e.wrote = nil }()
	return string(e.wrote)
}

func (h *host) has(nodes ...*arbor.Node) bool {
	return !slices.ContainsFunc(nodes, func(n *arbor.Node) bool { return !testgen.Must(h.Has(n.ID)) })
}

func (h *host) status(community arbor.ID) (s engine.Status) {
	h.do(engine.Inspect{Community: community, Reply: func(got engine.Status) { s = got }})
	return s
}

// plant stores replies that have no signatures, and has the engine take such from its peers.
func (h *host) plant(t *testing.T, nodes ...*arbor.Node) {
	all := make([]store.Planting, len(nodes))
	for i, n := range nodes {
		all[i].Node = n
	}
	testgen.Check(t, h.Put(all))
	if len(h.ends) == 0 {
		h.engine = engine.New(trusting{h.Forest}, h.id)
	}
}
