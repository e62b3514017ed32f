package node

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/peer/peer/internal/fault"
	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/blossom"
	"github.com/peer/peer/node/internal/fetch"
)

func (l *local) blossomServer() http.Handler {
	return blossom.NewServer(blossom.Config{
		Store: l.store, Meter: l.traffic.Meter, Log: l.log,
		Private: l.private,
		MayWrite: func(key nostr.PublicKey) bool {
			return key == l.identity.Nostr.Public() || slices.Contains(l.values().Blossom.Writers, key)
		},
		Stored: func(h hashtree.Hash, data *wire.Buffer) {
			l.hashtree.Post(engine.Supply{Hash: h, Block: engine.Block{Data: data.Retain()}})
		},
		Deleted: func() { wake.Up(l.background.sweep) },
	})
}

// ownServers returns the Blossom servers of the settings, and those that a lasting node was started with.
func (l *local) ownServers() []string {
	if !l.host.Lasting {
		return l.values().Blossom.Servers
	}
	return slices.Concat(l.tuning.flags["blossom_servers"].Items, l.values().Blossom.Servers)
}

// allowedServers returns each server once, and passes over those that the network mode rules out.
func (l *local) allowedServers(named []string) (allowed []string) {
	for _, text := range named {
		if server, err := blossom.ParseServer(l.host.Network, text); err == nil && !slices.Contains(allowed, server) {
			allowed = append(allowed, server)
		}
	}
	return allowed
}

// withServers has an operation on source fall back on the Blossom servers that were named for it, those of its ticket, and the home's.
func (l *local) withServers(cfg fetch.Config, named []string, source link.Link) fetch.Config {
	if v := l.values(); v.FollowsTickets() {
		named, cfg.Ticketed = slices.Concat(named, source.Blossom), source.Contact.ID != wire.NodeID{}
	}
	for _, server := range l.allowedServers(slices.Concat(named, l.ownServers())) {
		cfg.Servers = append(cfg.Servers, l.blossom.To(server))
	}
	return cfg
}

// Uploads is what a home's Blossom server keeps for one writer.
type Uploads struct {
	Npub  string `json:"npub"`
	Blobs uint64 `json:"blobs"`
	Bytes uint64 `json:"bytes"`
}

// Uploads lists the writers for whom the home's Blossom server keeps something.
func (n *Node) Uploads(ctx context.Context) ([]Uploads, error) {
	return uploadsOp.call(ctx, n, true, streams{})
}

func (l *local) uploads(ctx context.Context, _ bool, _ streams) (all []Uploads, _ error) {
	sums := map[nostr.PublicKey]Uploads{}
	err := l.store.AllUploads(ctx, func(u store.Upload) {
		sums[u.Owner] = Uploads{Blobs: sums[u.Owner].Blobs + 1, Bytes: sums[u.Owner].Bytes + u.Size}
	})
	for _, key := range slices.SortedFunc(maps.Keys(sums), func(a, b nostr.PublicKey) int { return bytes.Compare(a[:], b[:]) }) {
		all = append(all, Uploads{key.Npub(), sums[key].Blobs, sums[key].Bytes})
	}
	return all, err
}

// DeleteUploads deletes all that the home's Blossom server keeps for a writer, and returns what that was.
// A blob stays if another writer has uploaded it too, or a pin leads to it.
func (n *Node) DeleteUploads(ctx context.Context, npub string) (Uploads, error) {
	writer, err := blossom.ParseKey(npub)
	if err != nil {
		return Uploads{}, err
	}
	return deleteUploadsOp.call(ctx, n, writer, streams{})
}

func (l *local) deleteUploads(ctx context.Context, writer nostr.PublicKey, _ streams) (Uploads, error) {
	var (
		gone   = Uploads{Npub: writer.Npub()}
		failed error
	)
	err := l.store.EachUpload(writer, nil, func(u store.Upload) bool {
		_, failed = l.store.DeleteUpload(writer, u.Hash)
		gone.Blobs, gone.Bytes = gone.Blobs+1, gone.Bytes+u.Size
		return failed == nil && ctx.Err() == nil
	})
	if err := cmp.Or(err, failed, context.Cause(ctx), l.store.Sync()); err != nil {
		return Uploads{}, err
	} else if gone.Blobs == 0 {
		return gone, fault.NotFound.Errorf("this home keeps no upload of %s; see `peer uploads`", gone.Npub)
	}
	return gone, l.store.Sweep(ctx)
}
