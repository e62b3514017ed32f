package libp2p

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/ipfs/go-datastore"
	dssync "github.com/ipfs/go-datastore/sync"
	kad "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"

	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
)

// DHT is libp2p's Kademlia. A hub serves it, and any other node is only a client, so that it costs nothing while idle.
type DHT struct {
	t   *Transport
	kad *kad.IpfsDHT
}

// DHT starts it if need be. It enters through the bootstrap nodes, and through any hub that is connected.
func (t *Transport) DHT() (*DHT, error) { return t.dht() }

func (t *Transport) startDHT() (*DHT, error) {
	mode := kad.ModeClient
	if t.cfg.Hub {
		mode = kad.ModeServer
	}
	d, err := kad.New(t.host, kad.Mode(mode), kad.BootstrapPeersFunc(t.bootstrap), kad.Datastore(dssync.MutexWrap(&boundedStore{Datastore: datastore.NewMapDatastore()})))
	if err != nil {
		return nil, fmt.Errorf("start the DHT: %w", err)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closers = append(t.closers, d.Close)
	return &DHT{t, d}, nil
}

func (t *Transport) bootstrap() (nodes []peer.AddrInfo) {
	ctx, cancel := context.WithTimeout(t.ctx, swarm.DialTimeout)
	defer cancel()
	var (
		resolving sync.WaitGroup
		mu        sync.Mutex
	)
	for _, text := range t.cfg.Bootstrap {
		resolving.Go(func() {
			addrs, _ := t.gate.name(ctx, []string{text}) // it is tried again while the DHT has no node
			found, _ := peer.AddrInfosFromP2pAddrs(addrs...)
			mu.Lock()
			defer mu.Unlock()
			nodes = append(nodes, found...)
		})
	}
	resolving.Wait()
	return nodes
}

// CheckBootstrap reports whether text is a multiaddr that ends in any libp2p peer's id.
func CheckBootstrap(text string) error {
	_, err := peer.AddrInfoFromString(text)
	return err
}

func contentID(t wire.Topic) cid.Cid {
	sum, _ := multihash.Encode(t[:], multihash.SHA2_256) // cannot fail
	return cid.NewCidV1(cid.Raw, sum)
}

// ready waits a moment for a node that has just connected to enter the routing table.
func (d *DHT) ready(ctx context.Context) {
	for range 40 {
		if d.kad.RoutingTable().Size() > 0 || d.t.cfg.Hub || !wake.After(ctx, 50*time.Millisecond) {
			return
		}
	}
}

// Announce records in the DHT that this node is in a swarm. That lasts a day.
func (d *DHT) Announce(ctx context.Context, t wire.Topic) error {
	d.ready(ctx)
	return d.kad.Provide(ctx, contentID(t), !d.t.cfg.Hub || d.kad.RoutingTable().Size() > 0)
}

// Find calls found with up to limit nodes of a swarm, and the scope of those who may have said so.
func (d *DHT) Find(ctx context.Context, t wire.Topic, limit int, found func(wire.Contact, swarm.Scope)) {
	d.ready(ctx)
	for info := range d.kad.FindProvidersAsync(ctx, contentID(t), limit) {
		if id, err := wire.ParseNodeID(info.ID.String()); err == nil {
			found(wire.Contact{ID: id, Addrs: texts(info.Addrs)}, d.t.gate.scope())
		}
	}
}

const (
	maxRecords = 64 << 20 // bytes that a hub keeps for the DHT
	recordCost = 256
)

// boundedStore refuses records past maxRecords. The DHT deletes those that expire.
type boundedStore struct {
	datastore.Datastore
	bytes int
}

func (s *boundedStore) cost(ctx context.Context, key datastore.Key) int {
	size, err := s.GetSize(ctx, key)
	if err != nil {
		return 0
	}
	return size + recordCost
}

func (s *boundedStore) Put(ctx context.Context, key datastore.Key, value []byte) error {
	bytes := s.bytes - s.cost(ctx, key) + len(value) + recordCost
	if bytes > maxRecords {
		return errors.New("the DHT's store is full")
	}
	s.bytes = bytes
	return s.Datastore.Put(ctx, key, value)
}

func (s *boundedStore) Delete(ctx context.Context, key datastore.Key) error {
	s.bytes -= s.cost(ctx, key)
	return s.Datastore.Delete(ctx, key)
}

func (s *boundedStore) Batch(context.Context) (datastore.Batch, error) {
	return datastore.NewBasicBatch(s), nil
}
