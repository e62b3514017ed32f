package sim

import (
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/merkle/hppr"
)

// NodeConfig describes a node. The zero value is honest, and has no limits.
type NodeConfig struct {
	Group     string // a label for reports
	Region    Region
	Uplink    Rate
	Downlink  Rate
	NAT       *NAT // nil for a public address
	Behaviour Behaviour
	Skew      time.Duration // how far ahead its clock is
	DiskDelay time.Duration // the most that a job takes; jobs then end in any order
	Offline   bool          // wait for Start
}

// Node is a machine. Its store, pins and settings outlast a restart.
type Node struct {
	world  *World
	cfg    NodeConfig
	index  int
	region int
	id     wire.NodeID
	name   string
	key    identity

	store   *store.Memory
	pins    []*Item
	kept    []kept
	secret  *hppr.Secret // of its repository, once that is needed
	open    []string     // the rules by which that lets anyone in
	wrote   []hppr.Hash
	signer  *arbor.Signer // once it has posted
	posted  []arbor.ID
	onRelay bool
	dials   []*Node
	proc    *process // nil while it is off

	up, down time.Duration    // when each link is next free
	held     []held           // only for the history
	copied   map[*Item]uint64 // likewise
	uploaded uint64           // bytes of blocks
}

// Add returns a new node, which is running and has no peers.
func (w *World) Add(cfg NodeConfig) *Node {
	n := &Node{world: w, cfg: cfg, index: len(w.nodes), region: w.region(cfg.Region), store: store.NewMemory(nil), copied: map[*Item]uint64{}}
	n.name = strconv.Itoa(n.index)
	binary.BigEndian.PutUint64(n.id[:], w.random.Uint64())
	binary.BigEndian.PutUint64(n.id[8:], uint64(n.index)+1)
	n.key = newIdentity(n.id, w.cfg.SealSignals)
	if w.nodes = append(w.nodes, n); !cfg.Offline {
		n.Start()
	}
	return n
}

// Index returns the node's place in World.Nodes.
func (n *Node) Index() int { return n.index }

// Config returns what the node was made with.
func (n *Node) Config() NodeConfig { return n.cfg }

// Online reports whether the node is running.
func (n *Node) Online() bool { return n.proc != nil }

// Uploaded returns how many bytes of blocks the node has sent.
func (n *Node) Uploaded() uint64 { return n.uploaded }

func (n *Node) honest() bool { return n.cfg.Behaviour == Honest }

// Peers returns the nodes that it is connected to, as far as it knows.
func (n *Node) Peers() (peers []*Node) {
	if n.proc != nil {
		for _, e := range n.proc.ends {
			peers = append(peers, e.other.proc.node)
		}
	}
	return peers
}

// Start runs a node that is off.
func (n *Node) Start() {
	if n.proc != nil {
		return
	}
	n.proc = newProcess(n)
	n.world.noteState(n, "start")
	n.world.checkPins(n)
	n.proc.startFeeds()
	n.proc.startRepo()
	n.proc.startForums()
	n.proc.startNames()
	if n.onRelay {
		n.proc.joinRelay()
	}
	for _, other := range n.dials {
		n.proc.keep(other)
	}
}

// Stop ends a node cleanly: its store is synced, and its peers are told.
func (n *Node) Stop() {
	if n.proc != nil {
		_ = n.store.Sync() // cannot fail
		n.end("stop", true)
	}
}

// Crash cuts a node's power: what it has not synced is lost, and its peers hear nothing.
func (n *Node) Crash() {
	if n.proc != nil {
		n.store.PowerCut()
		n.end("crash", false)
	}
}

func (n *Node) end(how string, goodbye bool) {
	p := n.proc
	n.world.checkLoad(p)
	n.proc, p.dead = nil, true
	p.leaveRelay()
	for _, e := range slices.Clone(p.ends) {
		e.close(goodbye)
	}
	for _, f := range slices.Clone(p.fetches) {
		f.end(Interrupted)
	}
	for _, h := range p.hosts() {
		h.stop()
	}
	p.repo, p.repoEngine, p.forest, p.forumEngine = nil, nil, nil, nil
	p.engine, p.feedEngine, p.negotiator, p.signalTimer.set = nil, nil, nil, false
	n.world.noteState(n, how)
}

// JoinRelay has the node meet peers on the world's Nostr relay, as --relay does.
func (n *Node) JoinRelay() {
	if !n.onRelay && n.proc != nil {
		n.proc.joinRelay()
	}
	n.onRelay = true
}

// Dial has the node stay connected to another by its address, as --peer does.
func (n *Node) Dial(other *Node) {
	if other == n || slices.Contains(n.dials, other) {
		return
	}
	if n.dials = append(n.dials, other); n.proc != nil {
		n.proc.keep(other)
	}
}
