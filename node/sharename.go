package node

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire"
	events "github.com/peer/peer/internal/wire/hashtree"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/node/internal/importer"
)

// Each version is a second later than the last, and relays refuse those that are far ahead of the clock. So past this, a watched folder gets one a second.
const maxAhead = 3 * time.Second

// shareName shares a path as the next version of one of the home's names.
func (l *local) shareName(ctx context.Context, lease *store.Lease, req shareRequest, s streams) (Shared, error) {
	source, err := importer.Find(req.Path, string(l.home), l.home.Private())
	if err != nil {
		return Shared{}, err
	}
	opts := req.Options
	v, watched, err := l.versionOf(source.Path, filepath.Base(req.Path), opts)
	if err != nil {
		return Shared{}, err
	}
	source.Live = opts.Watch && source.IsDir()
	built, files, err := importer.Rescan(ctx, source, nil, importer.Options{Plain: opts.Plain, Flat: opts.Flat, Store: lease, Refer: !opts.Copy, Progress: importProgress(s)})
	if err != nil {
		return Shared{}, err
	}
	v.root = built.Root
	p, err := l.publishVersion(ctx, v, req.Reach, func(s *store.Swarm) {
		s.Path, s.Watch, s.Empty = []byte(source.Path), watched || opts.Watch, built.Totals.Entries == 0
		if s.Plain, s.Flat, s.Copy = opts.Plain, opts.Flat, opts.Copy; s.Watch {
			l.saveScan(s.Topic, scan{built.Root.Hash, files})
		}
	})
	if err != nil {
		return Shared{}, err
	}
	added := newAdded(p.Link, built.Totals, built.Skipped)
	added.CID = p.CID
	return Shared{Ticket: p.Ticket, Topic: p.Topic, Added: added, Info: l.info(l.network.Presence()), Published: &p}, nil
}

// versionOf picks the name for a path: the one that is asked for, the one that it has, or else its own, with a number if that is taken.
func (l *local) versionOf(path, base string, opts ShareOptions) (v version, watched bool, _ error) {
	v = version{name: opts.Name, audience: Audience{Visibility: opts.Visibility, NewSecret: opts.NewLink}}
	if !opts.Plain {
		v.initial = VisibleByLink // as any other share is
	}
	pins, err := l.store.Pins()
	for _, p := range pins {
		if s := p.Swarm; s != nil && s.Published != nil && string(s.Path) == path && (v.name == "" || v.name == p.Name) {
			v.name, watched = p.Name, s.Watch
		}
	}
	if v.name != "" || err != nil {
		return v, watched, err
	}
	for i, name := 2, base; ; i, name = i+1, fmt.Sprint(base, "-", i) {
		if v.name, err = link.TreeName(name); err != nil {
			return v, false, fmt.Errorf("%q needs a name, with --name: %w", path, err)
		} else if r, taken := l.roots.Get(l.ownTree(v.name).ID()); !taken || r.Deleted {
			v.replaces = NoVersion
			return v, false, nil
		}
	}
}

// scan is the files of a watched path, as one version has them. It spares reading them again after a restart.
type scan struct {
	Root  hashtree.Hash
	Files importer.Scanned
}

func scanKey(swarm wire.Topic) wire.Topic { return wire.NewTopic("scan", swarm[:]) }

func (l *local) saveScan(swarm wire.Topic, s scan) {
	var data bytes.Buffer
	if gob.NewEncoder(&data).Encode(s) == nil {
		_ = l.home.SaveMirror(scanKey(swarm), data.Bytes()) // without it, every file is read once more
	}
}

// watchTree is watch for a name.
func (m *member) watchTree(ctx context.Context) error {
	s := m.swarm()
	last, err := events.ParseRoot(*s.Published)
	if err == nil {
		err = m.roots.Put(last) // whoever recorded it may not have got so far yet
	}
	if err != nil {
		return err
	}
	var seen scan
	if data, _ := m.home.Mirror(scanKey(m.topic)); gob.NewDecoder(bytes.NewReader(data)).Decode(&seen) != nil || seen.Root != last.Hash {
		seen = scan{} // the store may have lost the blocks of any other version
	}
	defer func() { m.saveScan(m.topic, seen) }()
	// What another home with the same key does to the name must not show this folder to more people.
	audience := Audience{Visibility: last.Visibility, Secret: last.Secret(&m.identity.Nostr)}
	return m.watch(ctx, func(source *importer.Source) (totals hashtree.Totals, err error) {
		if time.Until(time.Unix(last.Event.CreatedAt, 0)) > maxAhead {
			wake.After(ctx, time.Second)
		}
		err = m.leased(func(lease *store.Lease) error {
			built, files, err := importer.Rescan(ctx, source, seen.Files, importer.Options{Plain: s.Plain, Flat: s.Flat, Store: lease, Refer: !s.Copy})
			if err == nil && (built.Root.Hash != last.Hash || built.Root.Meta.Executable() != last.Executable) {
				last, err = m.republish(version{name: last.Name, root: built.Root, audience: audience})
			}
			if err == nil {
				totals, seen = built.Totals, scan{last.Hash, files}
			}
			return err
		})
		return totals, err
	})
}

// isWatched reports whether a change to a file is about to be published under a name, and so is no news.
func (l *local) isWatched(path string) bool {
	const separator = string(filepath.Separator)
	for _, m := range l.swarms.all() {
		if s := m.swarm(); s.Watch && s.Published != nil && strings.HasPrefix(path+separator, string(s.Path)+separator) {
			return true
		}
	}
	return false
}

// republish is publishVersion for the name's own member, which goes on. The node's subscriptions carry the news.
func (m *member) republish(v version) (events.Root, error) {
	r, err := m.sign(v)
	if err == nil {
		err = m.save(func(p *store.Pin) { m.keepVersion(p, v, r) })
	}
	if err != nil {
		return r, err
	}
	m.journal.Info("a change is published", "swarm", m.topic.Short(), "version", r.Event.CreatedAt)
	return r, m.release(r)
}
