package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/server"
	"github.com/peer/peer/internal/store"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// These are as a real node has them.
const (
	commitEvery  = 5 * time.Second
	mirrorEvery  = 2 * time.Second
	tendEvery    = 3 * time.Second
	compareEvery = 5 * time.Minute
	maxCompared  = 8
)

// DirectoryConfig describes a name directory, which every node uses.
type DirectoryConfig struct {
	Origin  *Node
	Mirrors []*Node // a corrupting one gives wrong values
	Names   int     // how many keys there are to set and look up

	// Victims are those that the origin lies to: in half of their look-ups, with any of Lies.
	Victims []*Node
	Lies    []Lie
}

// names is the truth about an item that is a directory.
type names struct {
	DirectoryConfig
	item   *Item
	anchor *directory.Signer
	owner  *directory.Signer
	random *rand.ChaCha8

	// The second history is the same as the first until the fork, and is then what the victims are shown.
	first, second history
	forked        bool
	states        map[directory.Hash]state // by root
	before        map[string]rpc.Item      // the first answer that each key had
}

type history struct {
	server *server.Server // the first is nil until the origin has run
	state
}

// state is the values that the origin had accepted, after so many updates.
type state struct {
	values  map[string]string
	updates int
}

// user is one process's part in a directory.
type user struct {
	*names
	proc     *process
	client   *client.Client
	mirror   *server.Mirror // or nil
	compared map[*end]time.Duration
	seen     int // the most updates that an answer has stood on
}

// NewDirectory makes an item that is a name directory. To fetch it is to look one of its names up.
func (w *World) NewDirectory(cfg DirectoryConfig) *Item {
	seed := func() (s [32]byte) {
		binary.BigEndian.PutUint64(s[:], w.random.Uint64())
		return s
	}
	d := &names{
		DirectoryConfig: cfg, anchor: directory.NewSigner(seed()), owner: directory.NewSigner(seed()), random: rand.NewChaCha8(seed()),
		states: map[directory.Hash]state{}, before: map[string]rpc.Item{},
	}
	d.item = &Item{index: len(w.items), names: d, holders: append([]*Node{cfg.Origin}, cfg.Mirrors...)}
	d.first.values, d.second.values, d.second.server = map[string]string{}, map[string]string{}, d.open(store.NewMemory(nil))
	w.items, w.directories = append(w.items, d.item), append(w.directories, d)
	for _, n := range w.nodes {
		if n.proc != nil {
			n.proc.startNames()
		}
	}
	w.every(commitEvery, d.commit)
	w.every(mirrorEvery, func() { d.each((*user).copy) })
	w.every(tendEvery, func() { d.each((*user).tend) })
	return d.item
}

func (w *World) every(d time.Duration, do func()) {
	w.after(0, do)
	w.after(d, func() { w.every(d, do) })
}

func (d *names) open(s *store.Memory) *server.Server {
	n := d.Origin
	now := func() time.Time { return epoch.Add(n.world.now + n.cfg.Skew) }
	origin, err := server.Open(s.DirectoryLog(d.anchor.Key()), server.Config{Signer: d.anchor, Now: now, Random: d.random, NoWork: true})
	if err != nil {
		n.world.fail(Pinned, n, "it cannot serve item %d: %v", d.item.index, err)
	}
	return origin
}

// startNames opens, from the node's store, the directories that the process does not have yet.
func (p *process) startNames() {
	n := p.node
	for _, d := range p.world.directories[len(p.users):] {
		key, u := d.anchor.Key(), &user{names: d, proc: p, compared: map[*end]time.Duration{}}
		var err error
		if u.client, err = client.Open(n.store.DirectoryView(key), key); err == nil && n != d.Origin && slices.Contains(d.Mirrors, n) {
			u.mirror, err = server.OpenMirror(n.store.DirectoryLog(key), server.MirrorConfig{Client: u.client, Origin: u.origin(false, new(int))})
		}
		if err != nil {
			p.world.fail(Pinned, n, "it cannot open item %d: %v", d.item.index, err)
		} else if n == d.Origin {
			d.first.server = d.open(n.store)
		}
		p.users = append(p.users, u)
	}
}

// on returns a node's part, or nil if the node is off.
func (d *names) on(n *Node) *user {
	if n.proc == nil {
		return nil
	}
	return n.proc.users[slices.Index(n.world.directories, d)]
}

func (d *names) each(do func(*user)) {
	for _, n := range d.Origin.world.nodes {
		if u := d.on(n); u != nil {
			do(u)
		}
	}
}

func (d *names) commit() {
	w := d.Origin.world
	if !d.Origin.Online() || w.calm {
		return
	}
	for _, h := range []*history{&d.first, &d.second} {
		var headers []directory.Header
		a, err := h.server.Commit()
		if err == nil {
			headers, err = h.server.Headers(context.Background(), a.Height, a.Height)
		}
		if err != nil {
			w.fail(Pinned, d.Origin, "it cannot commit item %d: %v", d.item.index, err)
			return
		}
		root := headers[0].Root
		if known, found := d.states[root]; !found {
			d.states[root] = state{maps.Clone(h.values), h.updates}
		} else if known.updates != h.updates {
			w.fail(Pinned, d.Origin, "it has lost an update of item %d that it accepted", d.item.index)
		}
		w.trace.add(w.now, "commit", d.Origin.index, d.Origin.index, int(a.Height), a.Hash[:])
	}
}

func (h *history) insert(ctx context.Context, u directory.Update) error {
	err := h.server.Insert(ctx, u, directory.Solution{})
	if err == nil {
		h.values[u.Key], h.updates = string(u.Value), h.updates+1
	}
	return err
}

// Fork has the origin of a directory begin a second history, for its victims.
func (it *Item) Fork() {
	d := it.names
	claim := directory.State{Nonce: 1, Owners: directory.Owners{d.anchor.Key()}, Value: []byte("forged")}
	_ = d.second.insert(context.Background(), d.anchor.Update("forged", claim)) // if it is too early for that, the next update parts them
	d.forked = true
}

func (d *names) anyKey() string { return fmt.Sprint("name", d.Origin.world.random.IntN(d.Names)) }

// SetName has a node give one of a directory's names a new value, if it is running and the origin takes that.
func (n *Node) SetName(item *Item) {
	if u := item.names.on(n); u != nil {
		session := u.client.Session(u.origin(false, new(int)), client.Options{Mirror: true, Now: n.proc.clock, Random: u.random, NoWork: true})
		_, _ = session.Submit(context.Background(), u.owner, u.anyKey(), client.SetValue(fmt.Append(nil, n.index, "@", n.world.now))) // the truth is what was accepted
	}
}

func (u *user) copy() {
	if u.mirror != nil && !u.proc.world.calm {
		_, err := u.mirror.Sync(context.Background())
		u.checkRefusal(u.Origin, err)
	}
}

// tend compares anchors with each peer that is due.
func (u *user) tend() {
	now, compared := u.proc.world.now, map[*end]time.Duration{}
	for _, e := range u.proc.ends {
		last, ever := u.compared[e]
		if compared[e] = last; !ever || now-last >= compareEvery {
			compared[e] = now
			u.compare(e)
		}
	}
	u.compared = compared
}

// meet exchanges anchors with a peer, and returns it unless it does not answer.
func (u *user) meet(e *end) *user {
	n, other := u.proc.node, e.other.proc.node
	if b := other.cfg.Behaviour; e.other.closed || n.world.severed(n, other) || b == Withholding || b == FreeRiding {
		return nil
	}
	peer := u.on(other)
	for _, way := range [][2]*user{{u, peer}, {peer, u}} {
		anchors := way[0].client.Anchors()
		n.world.count(&n.world.stats.Names, 1, len(rpc.Greeting{Anchors: anchors}.Encode()))
		way[1].client.Hear(anchors)
	}
	return peer
}

// compare is meet, and then follows the peer's chain if that is longer.
func (u *user) compare(e *end) {
	if peer := u.meet(e); peer != nil {
		_, err := u.client.Session(u.remote(peer.proc.node, peer.client.Chain, new(int)), client.Options{Mirror: true}).Sync(context.Background())
		u.checkRefusal(peer.proc.node, err)
	}
}

// remote returns another node's service, through the real encoding. A call takes no time, and is counted in calls.
func (u *user) remote(to *Node, service func() rpc.Service, calls *int) rpc.Service {
	w, from := u.proc.world, u.proc.node
	return rpc.NewRemote(func(ctx context.Context, request []byte) ([]byte, error) {
		if *calls++; !to.Online() || w.severed(from, to) {
			return nil, errUnreachable
		}
		answer := rpc.Answer(ctx, service(), request).Body
		w.count(&w.stats.Names, 2, len(request)+len(answer))
		w.trace.add(w.now, "name", from.index, to.index, len(answer), nil)
		return answer, nil
	})
}

// origin returns what the directory's URL gives this node.
func (u *user) origin(lying bool, calls *int) rpc.Service {
	var lie Lie
	if lying {
		lie = u.Lies[u.proc.world.random.IntN(len(u.Lies))]
	}
	return u.remote(u.Origin, func() rpc.Service {
		f := face{Service: u.first.server, names: u.names, history: &u.first, lie: lie}
		if u.forked && slices.Contains(u.Victims, u.proc.node) {
			f.Service, f.history = u.second.server, &u.second
		}
		return f
	}, calls)
}
