package store

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/merkle/hashtree"
)

// The index's keys for hashtree. All but the ledger's are followed by a Key's space and sum.
const (
	prefixBlock  = 'b' // value: a flag byte, then the bytes, or their count as a varint if they are in a block file
	prefixCached = 'c' // of a block that may be evicted; value: when it was last used, and its cost
	prefixRef    = 'r' // the key goes on with the path; value: see Ref.encode
	prefixPin    = 'p' // value: the Pin as JSON
	rowLedger    = "l" // value: the bytes in block files, and the cost of the cached blocks

	flagEncrypted = 1 << 0
	flagInFile    = 1 << 1

	// Pebble writes a value several times over as it compacts, so larger blocks get a file each.
	maxInline = 64 << 10
)

func indexKey(prefix byte, k Key) []byte { return k.appendTo(append(make([]byte, 0, 34), prefix)) }

// keyOf reads the Key in an index key.
func keyOf(row string) Key {
	k := Key{space: space(row[1])}
	copy(k.sum[:], row[2:])
	return k
}

// Disk is the Store on disk. Beyond that interface, it keeps within a quota, collects and verifies.
type Disk struct {
	fs      vfs.FS
	db      index
	files   *blockFiles
	floor   *floor
	feeds   *Feeds
	packets *Packets
	forest  *Forest
	log     *slog.Logger
	stripes [256]sync.Mutex // by a block's first byte; held to change it
	ledger  ledger
	cache   cache
	leases  leases
}

// Events are told of what a store loses by itself. Each may be nil, and must not wait for the store.
type Events struct {
	// Damaged hears of each read that finds a block damaged, unless it was only cached.
	Damaged func(hashtree.Hash)
	// FeedDamaged is Damaged for any feed.
	FeedDamaged func(f *Feed, block uint64)
	// FeedEvicted hears of a feed that no longer holds its blocks.
	FeedEvicted func(*Feed)
}

// Notify sets who is told. Call it before any other use of the store.
func (d *Disk) Notify(e Events) { d.feeds.events = e }

// Open opens the store in dir, or makes it. All file access, to referenced
// files too, goes through fs. Damage that it finds and survives goes to log.
func Open(fs vfs.FS, dir string, log *slog.Logger) (*Disk, error) {
	fs = durable.Private(fs)
	d := &Disk{fs: fs, floor: &floor{fs: fs, dir: dir}, log: log}
	d.cache.quota.Store(DefaultQuota)
	d.forest = newForest(d)
	d.feeds = newFeeds(d, &packs{fs: fs, dir: fs.PathJoin(dir, "packs"), reserve: d.floor.reserve}, log)
	err := checkFormat(fs, dir)
	if err == nil {
		d.db, err = openIndex(fs, fs.PathJoin(dir, "index"), log)
	}
	if err == nil { // Pebble's lock now guards the block files too
		d.files, err = openBlockFiles(fs, fs.PathJoin(dir, "blocks"))
		blobs, failed := openBlockFiles(fs, fs.PathJoin(dir, "blobs"))
		d.packets = newPackets(d, &blobFiles{blobs, func(n int) error { return d.withRoom(func() error { return d.floor.reserve(n) }) }})
		if err = errors.Join(err, failed, d.loadLedger()); err != nil {
			err = errors.Join(err, d.db.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the store in %q: %w", dir, err)
	}
	return d, nil
}

// Feeds implements Store.
func (d *Disk) Feeds() *Feeds { return d.feeds }

// Packets implements Store.
func (d *Disk) Packets() *Packets { return d.packets }

// Forest implements Store.
func (d *Disk) Forest() *Forest { return d.forest }

// Sync implements Store.
func (d *Disk) Sync() error {
	if err := cmp.Or(d.files.sync(), d.feeds.flush(), d.floor.lastResort()); err != nil {
		return err
	}
	return d.db.Sync()
}

// Close implements Store.
func (d *Disk) Close() error {
	return errors.Join(d.files.sync(), d.feeds.flush(), d.feeds.packs.close(), d.db.Close())
}
