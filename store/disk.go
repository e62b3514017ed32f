package store

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/wire"
)

// The index's keys for hashtree, each followed by a Key's space and sum.
const (
	prefixBlock = 'b' // value: a flag byte, then the bytes, or their count as a varint if they are in a block file
	prefixRef   = 'r' // the key goes on with the path; value: see Ref.encode
	prefixPin   = 'p' // value: the Pin as JSON

	flagEncrypted = 1 << 0
	flagInFile    = 1 << 1

	// Pebble writes a value several times over as it compacts, so larger blocks get a file each.
	maxInline = 64 << 10
)

func indexKey(prefix byte, k Key) []byte { return k.appendTo(append(make([]byte, 0, 34), prefix)) }

type disk struct {
	fs    vfs.FS
	db    *pebble.DB
	files *blockFiles
	floor *floor
	feeds *Feeds
	log   *slog.Logger
}

// Open opens the store in dir, or makes it. All file access, to referenced
// files too, goes through fs. Damage that it finds and survives goes to log.
func Open(fs vfs.FS, dir string, log *slog.Logger) (Store, error) {
	fs = durable.Private(fs)
	d := &disk{fs: fs, floor: &floor{fs: fs, dir: dir}, log: log}
	d.feeds = newFeeds(d, &packs{fs: fs, dir: fs.PathJoin(dir, "packs"), reserve: d.floor.reserve}, log)
	err := checkFormat(fs, dir)
	if err == nil {
		d.db, err = pebble.Open(fs.PathJoin(dir, "index"), indexOptions(fs, log))
	}
	if err == nil { // Pebble's lock now guards the block files too
		if d.files, err = openBlockFiles(fs, fs.PathJoin(dir, "blocks")); err != nil {
			err = errors.Join(err, d.db.Close())
		}
	}
	if err != nil {
		return nil, fmt.Errorf("open the store in %q: %w", dir, err)
	}
	return d, nil
}

func (d *disk) Get(k Key) (Block, error) {
	block, err := d.held(k)
	if err == nil {
		if k.verify(block.Data.B) {
			return block, nil
		}
		block.Data.Release()
		err = errors.New("its bytes do not match its hash")
	}
	if !errors.Is(err, pebble.ErrNotFound) {
		d.log.Warn("a stored block is damaged and will not be served", "block", hashtree.Hash(k.sum).Short(), "cause", err)
	}
	return d.referenced(k)
}

// held returns a block's stored bytes, unverified.
func (d *disk) held(k Key) (Block, error) {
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
	if err := readAt(d.fs, d.files.path(k), block.Data.B, 0); err != nil {
		block.Data.Release()
		return Block{}, err
	}
	return block, nil
}

// scan returns an iterator over the keys that start with prefix.
func (d *disk) scan(prefix []byte) (*pebble.Iterator, error) {
	end := bytes.Clone(prefix)
	for end[len(end)-1] == 0xff { // stops at the first byte, which is a letter
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	return d.db.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: end})
}

func (d *disk) referenced(k Key) (Block, error) {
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
			_ = d.db.Delete(it.Key(), pebble.NoSync) // if it stays, it is only tried again
		}
	})
	if failed := it.Close(); failed != nil && err != nil {
		return Block{}, fmt.Errorf("read the store's index: %w", failed)
	}
	return block, err
}

func (d *disk) Put(k Key, data []byte, encrypted bool) error {
	inFile := len(data) > maxInline
	// Comparing costs less than writing, and lets a damaged copy be replaced.
	old, err := d.held(k)
	same := err == nil && bytes.Equal(old.Data.B, data)
	old.Data.Release()
	if same && inFile {
		d.files.touch(k) // a process that was killed may have left its name unsynced
	}
	if same && old.Encrypted == encrypted {
		return nil
	}
	value := wire.NewBuffer(1 + min(len(data), maxInline))
	defer value.Release()
	value.B = append(value.B[:0], 0)
	if encrypted {
		value.B[0] |= flagEncrypted
	}
	if !inFile {
		return d.set(indexKey(prefixBlock, k), append(value.B, data...))
	}
	if !same {
		if err := d.floor.reserve(len(data)); err != nil {
			return err
		}
		if err := d.files.write(k, data); err != nil {
			return fmt.Errorf("store a block: %w", err)
		}
	}
	value.B[0] |= flagInFile
	return d.set(indexKey(prefixBlock, k), binary.AppendUvarint(value.B, uint64(len(data))))
}

func (d *disk) set(key, value []byte) error {
	if err := d.floor.reserve(len(key) + len(value)); err != nil {
		return err
	}
	return d.db.Set(key, value, pebble.NoSync)
}

func (d *disk) Refer(k Key, ref Ref) error {
	return d.set(append(indexKey(prefixRef, k), ref.Path...), ref.encode())
}

func (d *disk) Pin(p Pin) error {
	value, err := json.Marshal(p)
	if err == nil {
		err = d.files.sync() // so that no power cut leaves a pin without its blocks
	}
	if err == nil {
		err = d.set(indexKey(prefixPin, p.Root), value)
	}
	if err != nil {
		return err
	}
	return d.Sync()
}

func (d *disk) Unpin(root Key) error { return d.db.Delete(indexKey(prefixPin, root), pebble.Sync) }

func (d *disk) Pins() ([]Pin, error) {
	it, err := d.scan([]byte{prefixPin})
	if err != nil {
		return nil, err
	}
	var pins []Pin
	for it.First(); it.Valid() && err == nil; it.Next() {
		p := Pin{Root: Key{space: space(it.Key()[1])}}
		copy(p.Root.sum[:], it.Key()[2:])
		err = json.Unmarshal(it.Value(), &p)
		pins = append(pins, p)
	}
	return pins, errors.Join(err, it.Close())
}

func (d *disk) Feeds() *Feeds { return d.feeds }

func (d *disk) Sync() error {
	if err := errors.Join(d.files.sync(), d.feeds.flush()); err != nil {
		return err
	}
	return d.db.LogData(nil, pebble.Sync)
}

func (d *disk) Close() error {
	return errors.Join(d.files.sync(), d.feeds.flush(), d.feeds.packs.close(), d.db.Close())
}
