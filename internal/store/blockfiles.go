package store

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/peer/peer/internal/durable"
)

// blockFiles keeps each large block in a file: <dir>/<first byte>/<space><sum>,
// in hexadecimal. A file is synced under a temporary name and then renamed, so
// a name always stands for a whole block. The folders are synced in batches.
type blockFiles struct {
	fs     vfs.FS
	dir    string
	serial atomic.Uint64
	dirty  [256]atomic.Bool // folders with names not yet synced
	syncMu sync.Mutex
}

func openBlockFiles(fs vfs.FS, dir string) (*blockFiles, error) {
	f := &blockFiles{fs: fs, dir: dir}
	if err := fs.RemoveAll(f.scratch()); err != nil {
		return nil, err
	}
	return f, durable.MkdirAll(fs, f.scratch())
}

func (f *blockFiles) scratch() string { return f.fs.PathJoin(f.dir, "tmp") }

func (f *blockFiles) folder(first byte) string {
	return f.fs.PathJoin(f.dir, hex.EncodeToString([]byte{first}))
}

func (f *blockFiles) path(k Key) string {
	return f.fs.PathJoin(f.folder(k.sum[0]), hex.EncodeToString(k.appendTo(nil)))
}

func (f *blockFiles) write(k Key, data []byte) error {
	if err := f.fs.MkdirAll(f.folder(k.sum[0]), 0o700); err != nil {
		return err
	}
	temp := f.fs.PathJoin(f.scratch(), strconv.FormatUint(f.serial.Add(1), 10))
	if err := durable.Replace(f.fs, temp, f.path(k), data); err != nil {
		return err
	}
	f.touch(k)
	return nil
}

// each visits the key of every file.
func (f *blockFiles) each(visit func(Key) error) error {
	for first := range len(f.dirty) {
		names, err := f.fs.List(f.folder(byte(first)))
		if errors.Is(err, os.ErrNotExist) {
			continue
		}
		for i := 0; i < len(names) && err == nil; i++ {
			if raw, _ := hex.DecodeString(names[i]); len(raw) == len(Key{}.appendTo(nil)) {
				err = visit(Key{space(raw[0]), [32]byte(raw[1:])})
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *blockFiles) touch(k Key) { f.dirty[k.sum[0]].Store(true) }

// sync makes the names of all written files durable.
func (f *blockFiles) sync() error {
	f.syncMu.Lock() // a caller must not return while another is still syncing its folders
	defer f.syncMu.Unlock()
	var (
		taken []int
		err   error
	)
	for i := range f.dirty {
		if err == nil && f.dirty[i].Swap(false) {
			taken = append(taken, i)
			err = durable.SyncDir(f.fs, f.folder(byte(i)))
		}
	}
	if err == nil && len(taken) > 0 {
		err = durable.SyncDir(f.fs, f.dir)
	}
	if err == nil {
		return nil
	}
	for _, i := range taken {
		f.dirty[i].Store(true)
	}
	return fmt.Errorf("sync the store: %w", err)
}
