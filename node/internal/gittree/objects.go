package gittree

import (
	"context"
	"maps"
	"regexp"
	"slices"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/merkle/hashtree"
)

// Loose objects lie in 256 folders, or fans, by the first byte of their ids.
const (
	fans   = 256
	maxFan = hashtree.MaxTreeEntries / fans
)

func fanName(fan byte) string { return ID{fan}.String()[:2] }

// eachFan calls do with the listings of some fans. It asks for all at once, and holds one at a time.
func (r Repo) eachFan(ctx context.Context, wanted func(fan byte) bool, do func(fan byte, entries folder)) error {
	for fan := range fans {
		if dir := r.objects[fanName(byte(fan))]; dir.Type == hashtree.Dir && wanted(byte(fan)) {
			r.reader.Source.Prefetch(dir.Hash)
		}
	}
	for fan := range fans {
		if !wanted(byte(fan)) {
			continue
		}
		entries, err := r.list(ctx, r.objects[fanName(byte(fan))])
		if err != nil {
			return err
		} else if len(entries) > maxFan {
			return fault.Refused.Errorf("the repository has more loose objects in one folder than the limit of %d", maxFan)
		}
		maps.DeleteFunc(entries, func(_ string, l hashtree.Link) bool { return l.Type == hashtree.Dir })
		do(byte(fan), entries)
	}
	return nil
}

// find returns the files of those of some objects that are loose.
func (r Repo) find(ctx context.Context, ids []ID) (map[ID]hashtree.Link, error) {
	var byFan [fans][]ID
	for _, id := range ids {
		byFan[id[0]] = append(byFan[id[0]], id)
	}
	files := map[ID]hashtree.Link{}
	return files, r.eachFan(ctx, func(fan byte) bool { return len(byFan[fan]) > 0 }, func(fan byte, entries folder) {
		for _, id := range byFan[fan] {
			if l, ok := entries[id.String()[2:]]; ok {
				files[id] = l
			}
		}
	})
}

var packFile = regexp.MustCompile(`^pack-[0-9a-f]{40}\.(?:pack|idx)$`)

func (r Repo) packs(ctx context.Context) (folder, error) {
	entries, err := r.list(ctx, r.objects["pack"])
	maps.DeleteFunc(entries, func(name string, l hashtree.Link) bool { return !packFile.MatchString(name) || l.Type == hashtree.Dir })
	return entries, err
}

// Stock names some of a repository's files below .git/objects.
type Stock struct {
	Loose []ID
	Packs []string // pack-<id>.pack and pack-<id>.idx
}

// Stock returns all that there is. It fetches listings and no objects.
func (r Repo) Stock(ctx context.Context) (Stock, error) {
	packs, err := r.packs(ctx)
	if err != nil {
		return Stock{}, err
	}
	all := Stock{Packs: slices.Sorted(maps.Keys(packs))}
	err = r.eachFan(ctx, func(byte) bool { return true }, func(fan byte, entries folder) {
		for name := range entries {
			if id, ok := ParseID(fanName(fan) + name); ok {
				all.Loose = append(all.Loose, id)
			}
		}
	})
	return all, err
}

// Select returns the files that there are of some stock, ready to be read, by the name of their folder in .git/objects.
func (r Repo) Select(ctx context.Context, some Stock) (map[string][]hashtree.Link, error) {
	loose, err := r.find(ctx, some.Loose)
	if err != nil {
		return nil, err
	}
	packs, err := r.packs(ctx)
	files := map[string][]hashtree.Link{"pack": nil}
	add := func(dir string, l hashtree.Link) {
		if err == nil && !r.reader.Trusts(l) {
			l, err = r.reader.Resolve(ctx, l)
		}
		if l.Meta = ""; l.Type != hashtree.Dir { // as a symlink it would have git read another file
			files[dir] = append(files[dir], l)
		}
	}
	for id, l := range loose {
		add(fanName(id[0]), l)
	}
	for _, name := range some.Packs {
		if l, ok := packs[name]; ok {
			add("pack", l)
		}
	}
	return files, err
}
