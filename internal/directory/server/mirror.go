package server

import (
	"cmp"
	"context"
	"sync"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

// maxDraft is how much a mirror replays before it must store some. Within it, the mirror moves from one anchor
// to the next in one step and never stops answering. Beyond it, it asks clients to retry until it has caught up.
const maxDraft = 16 << 20

// MirrorConfig is what a mirror needs. Client and Origin must be set.
type MirrorConfig struct {
	Client *client.Client // of the directory; it checks anchors and headers, and may have other uses
	Origin rpc.Service    // or another mirror

	Progress func(client.Progress)
	Parallel bool // hashes on all cores
}

// Mirror is a verified copy of a directory. It answers reads itself, and passes writes to the origin.
// It is safe for concurrent use. A log must have only one.
type Mirror struct {
	reads
	config   MirrorConfig
	maxDraft int
	syncing  sync.Mutex
}

// OpenMirror returns the mirror in a log, which is that of the client's anchor key.
func OpenMirror(log *store.DirectoryLog, c MirrorConfig) (*Mirror, error) {
	m := &Mirror{config: c, maxDraft: maxDraft}
	if err := m.open(log); err != nil {
		return nil, err
	}
	if _, found, err := log.Lookup(m.tip.Updates + 1); err != nil {
		return nil, err
	} else if found {
		return nil, fault.Refused.Errorf("this home is the directory's origin, and has updates to commit; mirror it from another home")
	}
	return m, nil
}

// Puzzle implements [rpc.Service] with the origin's, since the origin will check the work.
func (m *Mirror) Puzzle(ctx context.Context) (directory.Puzzle, error) {
	return m.config.Origin.Puzzle(ctx)
}

// Insert implements [rpc.Service]. The update is seen here after the Sync that follows its commit.
func (m *Mirror) Insert(ctx context.Context, u directory.Update, work directory.Solution) error {
	return m.config.Origin.Insert(ctx, u, work)
}

// Sync replays the origin's new chunks under the server's rules of ownership, though not its limits of size, and returns the anchor that the mirror then serves.
// Nothing of a chunk is stored unless it leads to the signed root.
func (m *Mirror) Sync(ctx context.Context) (directory.Anchor, error) {
	m.syncing.Lock()
	defer m.syncing.Unlock()
	origin := m.config.Client.Session(m.config.Origin, client.Options{Mirror: true, Progress: m.config.Progress})
	anchor, err := origin.Sync(ctx)
	if err != nil {
		return directory.Anchor{}, err
	}
	tip, d := m.current(), m.log.Draft()
	if tip.Anchor != nil { // the client may have forgotten the history that was copied
		if err := m.config.Client.Witness(*tip.Anchor); err != nil {
			return directory.Anchor{}, err
		} else if tip.Anchor.Height == anchor.Height {
			return *tip.Anchor, nil
		}
	}
	if anchor.Height+1 < tip.Headers {
		return directory.Anchor{}, client.Rollback.Errorf("it is at height %d, and this mirror has height %d", anchor.Height, tip.Headers-1)
	}
	err = origin.Chunks(ctx, tip.Headers, anchor.Height, func(_ uint64, c directory.Chunk) (err error) {
		if d.Size() > m.maxDraft {
			if err := m.publish(d, tip); err != nil {
				return err
			}
			d = m.log.Draft()
		}
		tip, err = m.replay(d, tip, c)
		return err
	})
	if err == nil && tip.Last.Hash() != anchor.Hash {
		err = client.BrokenChain.Errorf("its anchor at height %d is not of the headers that this mirror has", anchor.Height)
	}
	if err != nil {
		return directory.Anchor{}, err
	}
	tip.Anchor = &anchor
	return anchor, m.publish(d, tip)
}

func (m *Mirror) replay(d *store.DirectoryDraft, tip store.DirectoryTip, c directory.Chunk) (store.DirectoryTip, error) {
	p := after(tip)
	for _, u := range c.Updates {
		record, current, err := p.record(&d.DirectoryLog, u)
		if err != nil {
			return tip, err
		}
		if err := cmp.Or(u.Verify(), u.Follows(current)); err != nil {
			return tip, client.FalseChunk.Errorf("the update of %.255q at height %d: %v", u.Key, tip.Headers, err)
		}
		d.AddRecord(p.last+1, record)
		p.add(u)
	}
	next, err := p.seal(d, c.Header.Time, m.config.Parallel)
	if err == nil && next.Last != c.Header {
		err = client.FalseChunk.Errorf("the updates at height %d do not lead to the header that was signed", tip.Headers)
	}
	return next, err
}
