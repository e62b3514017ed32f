// Package repolayout writes and reads a repository as a folder, in the layout of the specification's section 060.
//
//	hash/<T>/<hh>/<tail>.H3      a Blob's data, or a thin Plex or Seal
//	index/<group>/<api>/||/<key>/|/…   an empty file for each version, and symlinks named tip
//	ref/B/… and ref/P/…          empty files that lead from a packet to those around it
//	detach/                      names Blobs that nothing holds
package repolayout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/merkle/hppr"
)

const (
	tipName  = "tip"
	boundary = "/||/"
	scratch  = ".tmp"
)

var folders = []string{"hash", "index", "ref", "detach", scratch}

// split returns a hash as <T>/<hh>/<tail>.
func split(h hppr.Hash) string {
	text := h.String()
	return text[:1] + "/" + text[2:4] + "/" + strings.TrimSuffix(text[4:], ".H3")
}

func hashPath(h hppr.Hash) string { return "hash/" + split(h) + ".H3" }

func indexPath(p hppr.Prefix) string {
	return "index/" + strings.TrimSuffix(strings.Replace(strings.TrimPrefix(string(p), "//"), "//", boundary, 1), "/")
}

type export struct {
	*store.Packets
	root *os.Root
}

// Export durably writes the packets under a prefix into a folder that is new, empty or an earlier export, and returns how many Seals and Plexes those are.
func Export(ctx context.Context, packets *store.Packets, prefix hppr.Prefix, dir string) (count uint64, err error) {
	x := export{Packets: packets}
	if err = os.MkdirAll(dir, 0o700); err == nil { // it may get the local plane's identities
		x.root, err = os.OpenRoot(dir)
	}
	if err != nil {
		return 0, fmt.Errorf("export to %q: %w; choose another folder", dir, err)
	}
	defer x.root.Close()
	if err := x.prepare(); err != nil {
		return 0, err
	}
	var last hppr.Address
	err = packets.Entries(prefix, func(a hppr.Address) error {
		if count++; last.Group != "" && (a.Coordinate != last.Coordinate || a.Signer != last.Signer) {
			if err := x.tips(prefix, last); err != nil {
				return err
			}
		}
		last = a
		return cmp.Or(context.Cause(ctx), x.entry(a))
	})
	if err == nil && count > 0 {
		err = x.tips(prefix, last)
	}
	if err == nil && prefix == hppr.Everything {
		err = packets.Bare(x.blob)
	}
	if err == nil && durable.CanSyncDisk {
		err = x.open(".", os.O_RDONLY, durable.SyncDisk)
	}
	if _, onPath := errors.AsType[*fs.PathError](err); onPath {
		err = fmt.Errorf("export to %q: %w; fix that and run the same command", dir, err)
	}
	return count, err
}

// prepare refuses a disk on which two coordinates could be one name.
func (x export) prepare() error {
	entries, err := fs.ReadDir(x.root.FS(), ".")
	if len(entries) > 0 && !isDir(x.root, scratch) {
		return fault.Refused.Errorf("%q has other files in it; export to a new folder", x.root.Name())
	}
	for _, name := range folders {
		err = cmp.Or(err, x.root.MkdirAll(name, 0o777))
	}
	if err != nil {
		return fmt.Errorf("export to %q: %w; choose another folder", x.root.Name(), err)
	}
	const probe = scratch + "/|🖧a"
	err = x.root.WriteFile(probe, nil, 0o666)
	_, other := x.root.Lstat(scratch + "/|🖧A")
	if _ = x.root.Remove(probe); err != nil || other == nil {
		return fault.Refused.Errorf("the disk of %q does not tell letter case apart, or takes no | in a name; export to another", x.root.Name())
	}
	return nil
}

func isDir(root *os.Root, name string) bool {
	info, err := root.Lstat(name)
	return err == nil && info.IsDir()
}

func (x export) open(name string, flag int, do func(*os.File) error) error {
	f, err := x.root.OpenFile(name, flag, 0o666)
	if err != nil {
		return err
	}
	return errors.Join(do(f), f.Close())
}

// place gives a name to what create leaves at a temporary one, so that no name is ever half written.
func (x export) place(name string, create func(temp string) error) error {
	const temp = scratch + "/next"
	_ = x.root.Remove(temp) // an export that was cut short may have left it
	if err := cmp.Or(x.root.MkdirAll(path.Dir(name), 0o777), create(temp)); err != nil {
		return err
	}
	return x.root.Rename(temp, name)
}

func (x export) file(name string, data []byte) error {
	return x.place(name, func(temp string) error {
		return x.open(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, func(f *os.File) error {
			if _, err := f.Write(data); err != nil || durable.CanSyncDisk {
				return err
			}
			return f.Sync()
		})
	})
}

func (x export) blob(h hppr.Hash) error {
	head, err := x.Head(h)
	if err == nil {
		head.Packet, err = x.Load(head, nil)
	}
	if err != nil {
		return err
	}
	return x.file(hashPath(h), head.Data)
}

// entry writes a packet from the inside out, and its place in the index last.
func (x export) entry(a hppr.Address) error {
	head, err := x.Head(a.Hash)
	if err != nil {
		return err
	}
	plex := head.Layer(hppr.Plex)
	if _, missing := x.root.Lstat(hashPath(plex.Plex)); a.Kind == hppr.Plex || missing != nil {
		err = x.plex(plex)
	}
	if a.Kind == hppr.Seal && err == nil {
		err = cmp.Or(x.file(hashPath(a.Hash), head.Thin()), x.file(path.Join("ref", split(plex.Plex), a.Hash.String(), a.Signer.String()), nil))
	}
	if err != nil {
		return err
	}
	return x.file(indexPath(a.Prefix()), nil)
}

func (x export) plex(p *hppr.Packet) error {
	err := x.blob(p.Blob)
	manifest, _ := p.Manifest() // a bad one holds nothing
	for _, c := range manifest.Chunks {
		if held, _ := x.Holds(store.Holder{Packet: p.Plex}, c.Hash); held && err == nil {
			err = x.blob(c.Hash)
		}
	}
	if err != nil {
		return err
	}
	return cmp.Or(x.file(hashPath(p.Plex), p.Thin()), x.file(path.Join("ref", split(p.Blob), p.Plex.String()), nil))
}

// tips writes the links on the way to a version, to the newest that are in the export.
func (x export) tips(prefix hppr.Prefix, a hppr.Address) error {
	for _, at := range []hppr.Address{{Coordinate: a.Coordinate, Kind: a.Kind, Signer: a.Signer}, {Coordinate: a.Coordinate, Kind: a.Kind}, a.Tip()} {
		tip, err := x.Resolve(at)
		if err != nil || !prefix.Covers(tip.Prefix()) {
			continue
		}
		target := strings.TrimPrefix(string(tip.Prefix()), string(at.Prefix()))
		if err := x.place(indexPath(at.Prefix())+"/"+tipName, func(temp string) error { return x.root.Symlink(target, temp) }); err != nil {
			return err
		}
	}
	return nil
}
