package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"sync"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/wire"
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

// Get implements Store.
func (d *Disk) Get(k Key) (Block, error) {
	block, err := d.checked(k)
	if err == nil {
		d.touch(k)
		return block, nil
	}
	if !errors.Is(err, pebble.ErrNotFound) && d.db.fuse.blown() == nil {
		if block, damage := d.recheck(k); damage == nil {
			return block, nil
		} else if !errors.Is(damage, pebble.ErrNotFound) {
			d.log.Warn("a stored block is damaged and will not be served", "block", hashtree.Hash(k.sum).Short(), "cause", damage)
			if tell := d.feeds.events.Damaged; tell != nil {
				tell(k.sum)
			}
		}
	}
	return d.referenced(k)
}

// checked returns a block's stored bytes if they are right.
func (d *Disk) checked(k Key) (Block, error) {
	block, err := d.held(k)
	if err == nil && !k.verify(block.Data.B) {
		block.Data.Release()
		return Block{}, errors.New("its bytes do not match its hash")
	}
	return block, err
}

// recheck is checked for a block that seemed damaged, as one does that is being evicted. One that is only cached is forgotten.
func (d *Disk) recheck(k Key) (Block, error) {
	defer d.lock(k)()
	block, err := d.checked(k)
	if e, failed := d.entry(k); err != nil && failed == nil && e.cached && d.change(k, e, entry{}, nil) == nil {
		return Block{}, pebble.ErrNotFound
	}
	return block, err
}

// held returns a block's stored bytes, unverified.
func (d *Disk) held(k Key) (Block, error) {
	value, closer, err := d.db.Get(indexKey(prefixBlock, k))
	if err != nil {
		return Block{}, err
	}
	defer closer.Close()
	if len(value) == 0 {
		return Block{}, errors.New("its index entry is empty")
	}
	block := Block{Encrypted: value[0]&flagEncrypted != 0}
	if value[0]&flagInFile == 0 {
		block.Data = wire.Copy(value[1:])
		return block, nil
	}
	size, _ := binary.Uvarint(value[1:])
	block.Data = wire.NewBuffer(int(min(size, hashtree.MaxBlockSize)))
	if err := durable.ReadAt(d.fs, d.files.path(k), block.Data.B, 0); err != nil {
		block.Data.Release()
		return Block{}, err
	}
	return block, nil
}

// scan returns an iterator over the keys that start with prefix.
func (d *Disk) scan(prefix []byte) (*pebble.Iterator, error) {
	return d.db.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: []byte(after(string(prefix)))})
}

func (d *Disk) referenced(k Key) (Block, error) {
	prefix := indexKey(prefixRef, k)
	it, err := d.scan(prefix)
	if err != nil {
		return Block{}, err
	}
	advance := it.First
	next := func() (Ref, bool) {
		for advance() {
			advance = it.Next
			if ref, ok := decodeRef(string(it.Key()[len(prefix):]), it.Value()); ok {
				return ref, true
			}
		}
		return Ref{}, false
	}
	block, err := follow(d.fs, k, next, func(Ref) {
		if d.floor.reserve(len(it.Key())) == nil {
			_ = d.db.Delete(it.Key()) // if it stays, it is only tried again
		}
	})
	if failed := it.Close(); failed != nil && err != nil {
		return Block{}, fmt.Errorf("read the store's index: %w", failed)
	}
	return block, err
}

// Put implements Store.
func (d *Disk) Put(k Key, data []byte, encrypted bool) error {
	return d.withRoom(func() error { return d.put(k, data, encrypted, false) })
}

func (d *Disk) put(k Key, data []byte, encrypted, cached bool) error {
	defer d.lock(k)()
	old, err := d.entry(k)
	if err != nil {
		return err
	}
	next, same := entry{held: true, size: uint64(len(data)), inFile: len(data) > maxInline, cached: cached && (old.cached || !old.held)}, false
	if old.held { // comparing costs less than writing, and lets a damaged copy be replaced
		stored, err := d.held(k)
		same = err == nil && bytes.Equal(stored.Data.B, data)
		if stored.Data.Release(); same && next.inFile {
			d.files.touch(k) // a process that was killed may have left its name unsynced
		}
		if same && stored.Encrypted == encrypted && next == old {
			return nil
		}
	}
	if !same {
		if err := d.floor.reserve(len(data) + rowCost); err != nil {
			return err
		}
	}
	value := wire.NewBuffer(1 + min(len(data), maxInline))
	defer value.Release()
	value.B = append(value.B[:0], 0)
	if encrypted {
		value.B[0] |= flagEncrypted
	}
	if !next.inFile {
		return d.change(k, old, next, append(value.B, data...))
	}
	if !same {
		if err := d.files.write(k, data); err != nil {
			return fmt.Errorf("store a block: %w", err)
		}
	}
	value.B[0] |= flagInFile
	return d.change(k, old, next, binary.AppendUvarint(value.B, next.size))
}

func (d *Disk) set(key, value []byte) error {
	if err := d.floor.reserve(len(key) + len(value)); err != nil {
		return err
	}
	return d.db.Set(key, value)
}

// Refer implements Store.
func (d *Disk) Refer(k Key, ref Ref) error {
	return d.withRoom(func() error {
		defer d.lock(k)()
		return d.set(append(indexKey(prefixRef, k), ref.Path...), ref.encode())
	})
}

// Pin implements Store. It works below the floor, so that a full disk pauses a swarm and does not lose it.
func (d *Disk) Pin(p Pin) error {
	value, err := json.Marshal(p)
	if err == nil {
		err = errors.Join(d.files.sync(), d.floor.lastResort()) // so that no power cut leaves a pin without its blocks
	}
	if err == nil {
		err = d.db.Set(indexKey(prefixPin, p.Root), value)
	}
	if err != nil {
		return err
	}
	if err := d.Sync(); !errors.Is(err, ErrFull) || !p.Partial {
		return err
	}
	return d.db.Sync()
}

// Unpin implements Store.
func (d *Disk) Unpin(root Key) error { return d.force(changes{string(indexKey(prefixPin, root)): nil}) }

// Pins implements Store.
func (d *Disk) Pins() (pins []Pin, _ error) {
	err := d.each(string(prefixPin), func(row string, value []byte) error {
		pins = append(pins, Pin{Root: keyOf(row)})
		return json.Unmarshal(value, &pins[len(pins)-1])
	})
	return pins, err
}

// PinOf returns the pin on root, if there is one.
func (d *Disk) PinOf(root Key) (p Pin, found bool, _ error) {
	value, err := d.lookup(string(indexKey(prefixPin, root)))
	if p.Root = root; value == nil {
		return p, false, err
	}
	err = json.Unmarshal(value, &p)
	return p, true, err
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
