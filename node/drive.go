package node

import (
	"context"
	"errors"
	"path/filepath"

	"github.com/peer/peer/merkle/hashtree"
	"github.com/peer/peer/merkle/hypercore"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/importer"
	"github.com/peer/peer/store"
	"github.com/peer/peer/wire"
	"github.com/peer/peer/wire/hyperdrive"
	"github.com/peer/peer/wire/link"
)

// drivePrefix and its path are a live drive's name in the store. No feed's name has a colon.
const drivePrefix = "drive:"

func (l *local) shareDrive(ctx context.Context, req shareRequest, s streams) (Shared, error) {
	source, err := importer.Find(req.Path, string(l.home), l.home.Private())
	if err != nil {
		return Shared{}, err
	}
	opts, write := importer.DriveOptions{Static: req.Options.Static, Progress: importProgress(s)}, l.writeLiveDrive
	if filepath.Dir(req.Path) != req.Path {
		opts.Name = filepath.Base(req.Path)
	}
	if opts.Static {
		write = l.writeStaticDrive
	}
	metadata, totals, err := write(ctx, req, source, opts)
	if err != nil {
		return Shared{}, err
	}
	info, contact, err := l.goOnline(req.Reach)
	if err != nil {
		return Shared{}, err
	}
	drive := link.Link{System: link.Hypercore, Feed: link.Feed{Key: metadata.Key(), Kind: link.Drive, Name: opts.Name, Length: metadata.Copy().Length()}}
	if !source.IsDir() {
		drive.Feed.Kind, drive.Path = link.DriveFile, opts.Name
	}
	return Shared{link.FeedTicket(drive.Feed, contact), drive.Feed.Length, newAdded(drive.Bare(), totals, source.Skipped), info}, nil
}

func (l *local) writeStaticDrive(ctx context.Context, _ shareRequest, source *importer.Source, opts importer.DriveOptions) (_ *store.Feed, totals hashtree.Totals, _ error) {
	var entries [][]byte
	content, err := l.writeStatic(func(draft *store.Feed) (err error) {
		opts.Content = draft
		entries, totals, err = importer.Drive(ctx, source, opts)
		return err
	})
	if err != nil {
		return nil, totals, err
	}
	var key hypercore.Key
	if content != nil {
		key = content.Key()
	}
	metadata, err := l.writeStatic(func(draft *store.Feed) error { return draft.Append(append(entries, hyperdrive.EncodeIndex(key))...) })
	return metadata, totals, err
}

// writeLiveDrive appends all its entries as one batch, so nobody sees a folder that is half changed.
func (l *local) writeLiveDrive(ctx context.Context, req shareRequest, source *importer.Source, opts importer.DriveOptions) (_ *store.Feed, totals hashtree.Totals, _ error) {
	name := drivePrefix + source.Path
	unlock, err := l.writers.lock(ctx, name)
	if err != nil {
		return nil, totals, err
	}
	defer unlock()
	stored, err := l.store.Feeds().Named(name)
	if err == nil && (stored == nil || req.Options.NewLink) {
		stored, err = l.createDrive(name)
	}
	if err != nil {
		return nil, totals, err
	}
	_, err = l.fetchFeeds(ctx, fetchRequest{Reach: req.Reach}, wire.Contact{}, streams{}, func(ctx context.Context, session *fetch.Feeds) error {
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
		opts.Before = drive.Root
		if entries, totals, err = importer.Drive(ctx, source, opts); err != nil {
			return err
		}
		if err := metadata.CatchUp(ctx, drive.Version); err != nil {
			return err
		} else if metadata.Copy().Length() != drive.Version {
			return importer.ErrOvertaken
		}
		return metadata.Append(entries...)
	})
	return stored, totals, err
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
	return l.fetchFeeds(ctx, req, target.Contact, s, func(ctx context.Context, session *fetch.Feeds) error {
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
		if item.Type != hyperdrive.Dir {
			entries = []Entry{entryOfItem(target.Name(), item)}
		}
		for name, child := range item.Children() {
			entries = append(entries, entryOfItem(name, child))
		}
		return nil
	})
	return entries, err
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
