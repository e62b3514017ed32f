package node

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/importer"
)

// drivePrefix and its path are a live drive's name in the store. No feed's name has a colon.
const drivePrefix = "drive:"

// written is a drive that has been brought up to date.
type written struct {
	metadata *store.Feed
	feeds    []hypercore.Key
	totals   hashtree.Totals
}

func (l *local) shareDrive(ctx context.Context, lease *store.Lease, req shareRequest, s streams) (Shared, error) {
	source, err := importer.Find(req.Path, string(l.home), l.home.Private())
	if err != nil {
		return Shared{}, err
	}
	opts := importer.DriveOptions{Static: req.Options.Static, Progress: importProgress(s)}
	if source.Live = req.Options.Watch && source.IsDir(); filepath.Dir(req.Path) != req.Path {
		opts.Name = filepath.Base(req.Path)
	}
	var w written
	if opts.Static {
		w, err = l.writeStaticDrive(ctx, lease, source, opts)
	} else {
		w, err = l.writeLiveDrive(ctx, req, source, opts)
	}
	if err != nil {
		return Shared{}, err
	}
	drive := link.Link{System: link.Hypercore, Feed: link.Feed{Key: w.metadata.Key(), Kind: link.Drive, Name: opts.Name, Length: w.metadata.Copy().Length()}}
	if !source.IsDir() {
		drive.Feed.Kind, drive.Path = link.DriveFile, opts.Name
	}
	return l.offer(req.Reach, drive, newAdded(drive.Bare(), w.totals, source.Skipped), func(p *store.Pin) {
		p.Feeds, p.Swarm.Path, p.Swarm.Watch, p.Swarm.Empty = w.feeds, []byte(source.Path), p.Swarm.Watch || req.Options.Watch, w.totals.Entries == 0
	})
}

func (l *local) writeStaticDrive(ctx context.Context, lease *store.Lease, source *importer.Source, opts importer.DriveOptions) (w written, _ error) {
	var entries [][]byte
	content, err := l.writeStatic(lease, func(draft *store.Feed) (err error) {
		opts.Content = draft
		entries, w.totals, err = importer.Drive(ctx, source, opts)
		return err
	})
	if err != nil {
		return w, err
	}
	var key hypercore.Key
	if content != nil {
		key, w.feeds = content.Key(), append(w.feeds, content.Key())
	}
	if w.metadata, err = l.writeStatic(lease, func(draft *store.Feed) error { return draft.Append(append(entries, hyperdrive.EncodeIndex(key))...) }); err == nil {
		w.feeds = append(w.feeds, w.metadata.Key())
	}
	return w, err
}

// writeLiveDrive appends all its entries as one batch, so nobody sees a folder that is half changed.
func (l *local) writeLiveDrive(ctx context.Context, req shareRequest, source *importer.Source, opts importer.DriveOptions) (w written, _ error) {
	name := drivePrefix + source.Path
	unlock, err := l.writers.lock(ctx, name)
	if err != nil {
		return w, err
	}
	defer unlock()
	stored, err := l.store.Feeds().Named(name)
	if err == nil && stored != nil && req.Options.NewLink {
		err = l.stopWatching(stored.Key())
	}
	if err == nil && (stored == nil || req.Options.NewLink) {
		stored, err = l.createDrive(name)
	}
	if err != nil {
		return w, err
	}
	_, err = l.fetchFeeds(ctx, fetchRequest{Reach: req.Reach, Options: FetchOptions{Timeout: req.Options.Timeout}}, link.Link{}, streams{}, func(ctx context.Context, session *fetch.Feeds) error {
		metadata, err := l.joinToWrite(ctx, session, stored.Key(), req.Reach)
		if err != nil {
			return err
		}
		drive, err := metadata.ReadDrive(ctx, metadata.Copy().Length())
		if err != nil {
			return err
		}
		if opts.Content, err = l.joinToWrite(ctx, session, drive.ContentKey, req.Reach); err != nil {
			return err
		}
		var entries [][]byte
		opts.Before, w.feeds = drive.Root, drive.Feeds()
		if entries, w.totals, err = importer.Drive(ctx, source, opts); err != nil {
			return err
		}
		if err := metadata.CatchUp(ctx, drive.Version); err != nil {
			return err
		} else if metadata.Copy().Length() != drive.Version {
			return importer.ErrOvertaken
		}
		return metadata.Append(entries...)
	})
	w.metadata = stored
	return w, err
}

// createDrive names the drive last, so that a name always leads to a whole one.
func (l *local) createDrive(name string) (*store.Feed, error) {
	content, first := l.newFeed()
	metadata, second := l.newFeed()
	err := errors.Join(first, second)
	if err == nil {
		err = metadata.Append(hyperdrive.EncodeIndex(content.Key()))
	}
	if err != nil {
		return nil, err
	}
	return metadata, l.store.Feeds().Name(name, metadata.Key())
}

type driveFunc func(ctx context.Context, session *fetch.Feeds, drive *fetch.Drive, item *hyperdrive.Item) error

// fetchDrive reads the listing of the drive that target names, and calls do with the item at its path.
func (l *local) fetchDrive(ctx context.Context, req fetchRequest, target link.Link, s streams, do driveFunc) (fetch.Status, error) {
	return l.fetchFeeds(ctx, req, target, s, func(ctx context.Context, session *fetch.Feeds) error {
		drive, err := session.OpenDrive(ctx, target.Feed, req.Options.Version)
		if err != nil {
			return err
		}
		item, err := drive.Lookup(target.Path)
		if err != nil {
			return err
		}
		return do(ctx, session, drive, item)
	})
}

func (l *local) listDrive(ctx context.Context, req fetchRequest, target link.Link, s streams) (entries []Entry, _ error) {
	_, err := l.fetchDrive(ctx, req, target, s, func(_ context.Context, _ *fetch.Feeds, _ *fetch.Drive, item *hyperdrive.Item) error {
		entries = listItem(target.Name(), item)
		return nil
	})
	return entries, err
}

func listItem(name string, item *hyperdrive.Item) (entries []Entry) {
	if item.Type != hyperdrive.Dir {
		entries = []Entry{entryOfItem(name, item)}
	}
	for name, child := range item.Children() {
		entries = append(entries, entryOfItem(name, child))
	}
	return entries
}

func entryOfItem(name string, it *hyperdrive.Item) Entry {
	switch it.Type {
	case hyperdrive.Dir:
		e := Entry{Name: name, Type: Dir}
		for name, child := range it.Children() {
			e.Size = min(e.Size+entryOfItem(name, child).Size, hypercore.MaxBytes)
		}
		return e
	case hyperdrive.File:
		return Entry{Name: name, Type: File, Size: it.Size, Executable: it.Executable()}
	default:
		return Entry{Name: name, Type: Symlink, Target: it.Target}
	}
}
