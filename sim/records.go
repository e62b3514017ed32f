package sim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	engine "github.com/peer/peer/internal/replication/hppr"
	"github.com/peer/peer/internal/repository"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
)

// MaxMembers is how many nodes one group of repositories may have.
const MaxMembers = hppr.MaxExtra

// records is the truth about an item that is a prefix of HPPR repositories.
type records struct {
	root    hppr.Coordinate
	members map[*Node]bool
	random  *rand.ChaCha8

	writers map[hppr.Hash]*Node // of every Seal and nested manifest
	shared  uint64              // how many of those are members'
	left    int                 // writes that are still to come
	written time.Duration
}

// NewRecords makes an item that is a prefix which every node has joined, and to which so many writes will be made. Its members let each
// other read and write. Any other node is an outsider, which would take and give anything, and must neither learn nor plant a packet.
func (w *World) NewRecords(members []*Node, writes int) *Item {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], w.random.Uint64())
	r := &records{
		root:    hppr.Coordinate{Group: fmt.Sprint("group", len(w.items)), API: "docs"},
		members: map[*Node]bool{}, random: rand.NewChaCha8(seed), writers: map[hppr.Hash]*Node{}, left: writes,
	}
	item, list := &Item{index: len(w.items), records: r, holders: members}, hppr.Headers{}
	w.items, w.records = append(w.items, item), append(w.records, item)
	for _, n := range members[:min(len(members), MaxMembers)] {
		r.members[n], list = true, list.With(protocol.HeaderMember, n.repoKey().Verifier().String())
	}
	for _, n := range w.nodes {
		role, rules := protocol.Role{Group: r.root.Group}, []string{"rwl //" + r.root.Group + "/"}
		setup := []repository.Record{{At: role.At(protocol.MembersFamily), Extra: list}}
		if !r.members[n] {
			n.open = append(n.open, rules...)
			role, rules, setup = protocol.Role{Name: protocol.Anyone}, n.open, nil
		}
		if err := n.repository().Write(append(setup,
			repository.Record{At: role.At(protocol.AuthFamily), Extra: hppr.Headers{role.NameHeader()}},
			repository.Record{At: role.At(protocol.PolicyFamily), Extra: hppr.Headers{}.With(protocol.HeaderRule, rules...)},
		)...); err != nil {
			w.fail(Pinned, n, "it cannot set up item %d: %v", item.index, err)
		}
		if n.proc != nil {
			n.proc.startRepo()
		}
	}
	return item
}

func (n *Node) repoKey() *hppr.Secret {
	if n.secret == nil {
		n.secret, _ = hppr.Derive(n.id[:]) // the id is not empty
	}
	return n.secret
}

// repository returns the running one, or for a node that is off one over its store.
func (n *Node) repository() *repository.Repository {
	if n.proc != nil && n.proc.repo != nil {
		return n.proc.repo
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], n.world.random.Uint64())
	now := func() time.Time { return epoch.Add(n.world.now + n.cfg.Skew) }
	return repository.New(repository.Config{Packets: n.store.Packets(), Key: n.repoKey(), Now: now, Random: rand.NewChaCha8(seed)})
}

// startRepo runs the HPPR engine, in a world that has records, and joins them all.
func (p *process) startRepo() {
	n := p.node
	if p.repo == nil && len(p.world.records) > 0 {
		p.repo = n.repository()
		credential, _ := protocol.NewCredential(n.repoKey(), n.id, p.repo.Random) // that source cannot fail
		p.repoEngine = engine.New(watchedRepo{repository.Swarm{Repository: p.repo}, p}, n.id, func() protocol.Credential { return credential })
		p.repos.start(p, repoLane, p.repoEngine)
		p.repo.Watch(p.changed)
		for _, e := range p.ends {
			p.repos.post(e.opened())
		}
	}
	for _, item := range p.world.records {
		p.repos.post(engine.Join{Prefix: item.records.root.Below()})
	}
}

// Write has a node seal about so many random bytes at one of an item's few Keys, if it is running. One write in eight is a nested manifest.
func (n *Node) Write(item *Item, size int) {
	w, r := n.world, item.records
	if r.left--; n.proc == nil {
		return
	}
	repo := n.proc.repo
	blob := func(size int) *hppr.Packet {
		data := make([]byte, size)
		_, _ = io.ReadFull(r.random, data)
		return hppr.NewBlob(data)
	}
	at, tai := r.root.Child(fmt.Sprint(w.random.IntN(16), "/", w.random.IntN(4))), hppr.NewTAI(repo.Now())
	packets, content, extra, failed := []*hppr.Packet(nil), blob(size), hppr.Headers(nil), error(nil)
	if w.random.IntN(8) == 0 {
		var inner, outer hppr.Manifest
		packets = []*hppr.Packet{blob(size/2 + 8), blob(size/2 + 8)}
		inner.Append(packets[0].Blob, uint64(len(packets[0].Data)))
		nested, err := hppr.NewBlob(nil).At(at.Child("parts"), tai, inner.Headers())
		outer.Append(nested.Plex, inner.Size())
		outer.Append(packets[1].Blob, uint64(len(packets[1].Data)))
		packets, content, extra, failed = append(packets, nested), hppr.NewBlob(nil), outer.Headers(), err
	}
	top, err := content.At(at, tai, extra)
	if err == nil {
		top, err = top.SealWith(repo.Key, r.random)
	}
	if err = errors.Join(failed, err); err == nil {
		err = n.keepRecords(item, append(packets, top))
	}
	if err != nil {
		w.fail(Pinned, n, "it cannot write to item %d: %v", item.index, err)
	}
}

func (n *Node) keepRecords(item *Item, packets []*hppr.Packet) (err error) {
	w, r, repo := n.world, item.records, n.proc.repo
	w.trace.add(w.now, "write", n.index, n.index, item.index, nil)
	for _, p := range packets {
		if p.Kind() != hppr.Blob {
			r.writers[p.Hash()], n.wrote = n, append(n.wrote, p.Hash())
		}
		if p.Kind() != hppr.Blob && r.members[n] {
			r.shared, r.written = r.shared+1, w.now
		}
		item.size += uint64(len(p.Data))
		err = errors.Join(err, repo.Owner().Put([]*hppr.Packet{p})[0])
	}
	return errors.Join(err, repo.Packets.Sync())
}

// keeper is a fetch of records. Its node has joined them anyway, so it only watches.
type keeper struct{ *Fetch }

func (k keeper) begin() { k.review() }
func (keeper) forget()  {}

// review ends the fetch once the node has all that the members are going to write. An outsider has nothing to wait for.
func (k keeper) review() {
	r := k.Item.records
	if !k.Finished() && (!r.members[k.Node] || k.Node.holds(r).Count == r.shared && (r.left <= 0 || k.proc.world.calm)) {
		k.since = max(k.since, r.written)
		k.end(Done)
	}
}

func (k keeper) inspect(reply func(progress, fetched uint64)) {
	held := k.Node.holds(k.Item.records).Count
	if k.review(); held == k.Item.records.shared { // waiting for the writers takes no patience
		k.moved = k.proc.world.now
	}
	reply(held, 0)
}
