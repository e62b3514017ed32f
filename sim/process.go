package sim

import (
	"slices"
	"time"

	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/internal/hashstore"
	"github.com/peer/peer/internal/replication"
	"github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/replication/hypercore"
	"github.com/peer/peer/internal/repository"
	"github.com/peer/peer/internal/swarm"
	tree "github.com/peer/peer/merkle/hashtree"
)

// epoch is what a right clock shows when a world begins.
var epoch = time.Unix(1_800_000_000, 0)

// The transports, as the roster ranks them.
const (
	streamTransport  = "libp2p"
	channelTransport = "webrtc"
)

// process is one run of a node.
type process struct {
	world *World
	node  *Node
	dead  bool

	trees, feeds, repos, forums host
	engine                      *hashtree.Engine
	feedEngine                  *hypercore.Engine // nil in a world with no feeds
	repoEngine                  *hppr.Engine      // likewise, with no records
	repo                        *repository.Repository
	forumEngine                 *arbor.Engine // likewise, with no forums
	forest                      *forest.Forest
	users                       []*user // one for each of the world's directories
	withholding                 bool    // the job that has just run is never to end

	roster  *swarm.Roster[*end]
	ends    []*end               // open, oldest first
	ids     []replication.PeerID // of those
	keeps   []*keep
	fetches []*Fetch
	signalling
}

func newProcess(n *Node) *process {
	w := n.world
	p := &process{world: w, node: n, roster: swarm.NewRoster[*end](n.id, []string{streamTransport, channelTransport})}
	p.engine = hashtree.New(watchedStore{hashstore.Blocks{Store: n.store}, p}, w.cfg.Search, w.source())
	p.trees.start(p, treeLane, p.engine)
	if n.cfg.Behaviour == Flooding {
		p.flood()
	}
	return p
}

func (p *process) hosts() [lanes]*host { return [...]*host{&p.trees, &p.feeds, &p.repos, &p.forums} }

func (p *process) clock() time.Time { return epoch.Add(p.world.now + p.node.cfg.Skew) }

// when returns the world's time at which the node's clock shows t.
func (p *process) when(t time.Time) time.Duration { return t.Sub(epoch) - p.node.cfg.Skew }

func (p *process) endOf(id replication.PeerID) *end {
	if i := slices.Index(p.ids, id); i >= 0 {
		return p.ends[i]
	}
	return nil
}

func (p *process) drop(d replication.Drop) {
	e := p.endOf(d.Peer)
	if e == nil {
		return
	}
	other := e.other.proc.node
	if p.world.stats.Bans++; other.honest() {
		p.world.fail(Verified, p.node, "it dropped the honest node %d: %v", other.index, d.Reason)
	}
	for _, each := range p.roster.Ban(p.clock(), other.name) {
		each.close(true)
	}
}

// watchedStore shows the checkers what an engine stores.
type watchedStore struct {
	hashstore.Blocks
	proc *process
}

func (s watchedStore) Put(h tree.Hash, b hashtree.Block) error {
	w := s.proc.world
	if known := w.checkBytes(s.proc.node, "stored", h, 0, b.Data.B, true); known != nil {
		w.noteBlock(s.proc.node, known)
	}
	return s.Blocks.Put(h, b)
}
