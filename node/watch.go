package node

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/importer"
	"github.com/peer/peer/node/internal/watch"
)

// watchDrive is watch for a drive.
func (m *member) watchDrive(ctx context.Context) error {
	var seen importer.Seen
	return m.watch(ctx, func(source *importer.Source) (hashtree.Totals, error) {
		opts := importer.DriveOptions{Name: m.target.Feed.Name, Seen: &seen, Progress: func(hashtree.Totals) {}}
		before := m.describe().Version
		written, err := m.writeLiveDrive(ctx, shareRequest{Path: string(m.swarm().Path)}, source, opts)
		if err != nil {
			return hashtree.Totals{}, err
		}
		if version := written.metadata.Copy().Length(); version > before {
			m.journal.Info("a change is published", "swarm", m.topic.Short(), "version", version)
		}
		return written.totals, nil
	})
}

// watch calls publish whenever a shared path may have changed, for ever.
func (m *member) watch(ctx context.Context, publish func(*importer.Source) (hashtree.Totals, error)) error {
	w, path := watch.New(), string(m.swarm().Path)
	defer w.Close()
	var last fs.FileInfo // of the path, when it was last published
	for {
		source, err := importer.Find(path, string(m.home), m.home.Private())
		if err != nil {
			return err
		}
		source.Live, source.Entering, source.Ignored = source.IsDir(), w.Add, map[string]bool{}
		matters := func(changed string) bool { return !source.Ignored[changed] }
		if !source.IsDir() { // an editor saves by putting another file in its place
			w.Add(filepath.Dir(source.Path))
			matters = func(changed string) bool { return changed == source.Path }
		} else if !os.SameFile(last, source.Info()) && m.looksUnmounted(source) {
			return fmt.Errorf("%q is empty, as if its disk were not mounted; if that is meant, run the same `peer share --watch` on it again", path)
		}
		totals, err := publish(source)
		if err != nil {
			return err
		}
		if empty := totals.Entries == 0; empty != m.swarm().Empty {
			if err := m.save(func(p *store.Pin) { p.Swarm.Empty = empty }); err != nil {
				return err
			}
		}
		last = source.Info()
		m.finish(totals.Size)
		if !w.Wait(ctx, source.Unsettled, matters) {
			return nil
		}
	}
}

// looksUnmounted reports whether publishing a folder would remove all that has been published.
func (m *member) looksUnmounted(source *importer.Source) bool {
	entries, _ := os.ReadDir(source.Path)
	return len(entries) == 0 && !m.swarm().Empty
}

// stopWatching keeps the watcher of a drive, if it has one, from writing to the one that takes its name.
func (l *local) stopWatching(drive hypercore.Key) error {
	topic := link.Link{System: link.Hypercore, Feed: link.Feed{Key: drive}}.Topic()
	p, found, err := l.store.PinOf(store.SwarmKey(topic))
	if found && p.Swarm.Watch {
		_, err = l.enter(topic, func(p *store.Pin, _ bool) error {
			p.Swarm.Watch = false
			return nil
		})
	}
	return err
}
