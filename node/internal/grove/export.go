package grove

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/forest"
	"github.com/peer/peer/merkle/arbor"
)

// Exported counts the files of an export.
type Exported struct{ Files, Bytes uint64 }

type exporter struct {
	Exported
	dir     string
	forest  *forest.Forest
	written map[arbor.ID]bool
}

// Export writes a node with all that is below it and all that those need, or for nil the whole forest. Files of other nodes stay.
func Export(ctx context.Context, from *forest.Forest, root *arbor.Node, dir string) (Exported, error) {
	x := exporter{dir: dir, forest: from, written: map[arbor.ID]bool{}}
	err := os.MkdirAll(dir, 0o777) //nolint:gosec // the umask decides, as for any download
	tree := func(n *arbor.Node) bool {
		err = cmp.Or(err, from.Walk(n, func(each *arbor.Node, _ int) (bool, error) {
			if each.Metadata.Expired(time.Now()) {
				return false, nil
			}
			return true, cmp.Or(context.Cause(ctx), x.message(each))
		}))
		return err == nil
	}
	switch {
	case err != nil:
	case root == nil:
		failed := errors.Join(from.Newest(arbor.Identity, math.MaxInt, tree), from.Newest(arbor.Community, math.MaxInt, tree))
		err = cmp.Or(err, failed)
	case tree(root):
		failed := from.Ancestors(root, func(n *arbor.Node) bool {
			err = x.write(n)
			return err == nil
		})
		err = cmp.Or(err, failed)
	}
	if err == nil && durable.CanSyncDisk {
		err = x.sync()
	}
	if err != nil {
		return x.Exported, fmt.Errorf("export to %q: %w", dir, err)
	}
	return x.Exported, nil
}

func (x *exporter) sync() error {
	d, err := os.Open(x.dir)
	if err != nil {
		return err
	}
	defer d.Close()
	return durable.SyncDisk(d)
}

// message writes each copy, since a reply may name any.
func (x *exporter) message(n *arbor.Node) error {
	copies, err := x.forest.Copies(n.Place)
	for _, id := range copies {
		err = cmp.Or(err, x.writeID(id))
	}
	return cmp.Or(err, x.write(n))
}

func (x *exporter) writeID(id arbor.ID) error {
	if id.IsZero() || x.written[id] {
		return nil
	}
	n, err := x.forest.Get(id)
	if n == nil {
		return err
	}
	return x.write(n)
}

// write gives a file its name only once it is whole, and after its author's, since a relay may be watching the folder.
func (x *exporter) write(n *arbor.Node) error {
	if err := x.writeID(n.Author); err != nil || x.written[n.ID] {
		return err
	}
	x.written[n.ID], x.Files, x.Bytes = true, x.Files+1, x.Bytes+uint64(len(n.Raw))
	path, temp := filepath.Join(x.dir, n.ID.String()), filepath.Join(x.dir, ".part-"+n.ID.String())
	if old, _ := ReadFile(path); bytes.Equal(old, n.Raw) {
		return nil
	}
	_ = os.Remove(temp)                                                   // of an export that was cut short
	f, err := os.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666) //nolint:gosec // as above
	if err != nil {
		return err
	}
	if _, err = f.Write(n.Raw); err == nil && !durable.CanSyncDisk {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	return os.Rename(temp, path)
}
