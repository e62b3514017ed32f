// Package grove reads and writes Arbor nodes as its clients and relays keep them: one flat folder, with a file for each node that is named by its id.
package grove

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/forest"
	engine "github.com/peer/peer/internal/replication/arbor"
	"github.com/peer/peer/merkle/arbor"
)

const batchFiles = 256

// Refusal is a file that was left out.
type Refusal struct {
	File   string `json:"file"`
	Reason string `json:"reason"`
}

// Imported is what became of a folder's files.
type Imported struct {
	Stored, Known, Expired, Ignored uint64
	Refused                         []Refusal
	Communities                     []*arbor.Node
}

// ReadFile returns a regular file of up to the size of a node.
func ReadFile(path string) ([]byte, error) {
	if info, err := os.Stat(path); err != nil {
		return nil, err
	} else if !info.Mode().IsRegular() {
		return nil, errors.New("it is not a regular file")
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, arbor.MaxSize+1))
	if len(data) > arbor.MaxSize {
		return nil, fmt.Errorf("it has more than the %d bytes that a node may have", arbor.MaxSize)
	}
	return data, err
}

// Read returns the node in a file that is named by its id.
func Read(dir, name string) (*arbor.Node, error) {
	raw, err := ReadFile(filepath.Join(dir, name))
	if err != nil {
		return nil, err
	}
	n, err := arbor.Parse(raw)
	if err == nil && n.ID.String() != name {
		return nil, fmt.Errorf("its name is not its id, which is %s", n.ID)
	}
	return n, err
}

// Names returns those of a folder's files that are meant as nodes, and counts the others.
func Names(dir string) (names []string, others uint64, _ error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, fault.NotFound.Errorf("there is no folder %q; check the path", dir)
	} else if err != nil {
		return nil, 0, fmt.Errorf("%w; give a folder with a file for each node", err)
	}
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), "SHA512") || strings.HasPrefix(e.Name(), "NullHash") {
			names = append(names, e.Name())
		}
	}
	return names, uint64(len(entries) - len(names)), nil
}

type importer struct {
	Imported
	dir     string
	forest  *forest.Forest
	added   func([]*arbor.Node)
	expired map[arbor.ID]bool
}

// Import stores the valid nodes of a folder, whatever their order, and passes the new ones to added.
func Import(ctx context.Context, into *forest.Forest, dir string, added func([]*arbor.Node)) (Imported, error) {
	im := importer{dir: dir, forest: into, added: added, expired: map[arbor.ID]bool{}}
	names, others, err := Names(dir)
	ranks := map[string]uint64{} // only these are kept, so that memory does not follow the size of the posts
	for i := 0; i < len(names) && err == nil; i++ {
		if n, err := Read(dir, names[i]); err == nil {
			ranks[names[i]] = uint64(n.Type) + uint64(n.Depth)
		}
		err = context.Cause(ctx)
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(ranks[a], ranks[b]) })
	for batch := range slices.Chunk(names, batchFiles) {
		if err = cmp.Or(err, context.Cause(ctx)); err == nil {
			err = im.take(batch)
		}
	}
	im.Ignored = others
	return im.Imported, cmp.Or(err, into.Sync())
}

func (im *importer) take(names []string) error {
	all := make([]*engine.Arrival, len(names))
	var cores errgroup.Group
	cores.SetLimit(runtime.GOMAXPROCS(0))
	for i, name := range names {
		cores.Go(func() error {
			all[i] = &engine.Arrival{KeepCopy: true}
			if all[i].Node, all[i].Invalid = Read(im.dir, name); all[i].Node != nil {
				im.forest.Check(all[i])
			}
			return nil
		})
	}
	_ = cores.Wait() // each keeps its own error
	if err := im.forest.Take(time.Now(), slices.DeleteFunc(slices.Clone(all), func(a *engine.Arrival) bool { return a.Node == nil })); err != nil {
		return err
	}
	var stored []*arbor.Node
	for i, a := range all {
		switch {
		case a.Outcome == engine.Expired || im.expired[a.Lacks()]:
			im.Expired, im.expired[a.ID] = im.Expired+1, true
			continue
		case a.Refusal() != nil:
			im.Refused = append(im.Refused, Refusal{names[i], a.Refusal().Error()})
			continue
		case a.Outcome == engine.Known:
			im.Known++
		case a.Outcome == engine.Copied:
			im.Stored++
			continue
		default:
			im.Stored, stored = im.Stored+1, append(stored, a.Node)
		}
		if a.Type == arbor.Community {
			im.Communities = append(im.Communities, a.Node)
		}
	}
	im.added(stored)
	return nil
}
