package githelper

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node/internal/gittree"
)

// fetch downloads the objects that the local repository lacks into a folder apart, and has git pack
// those that are asked for from there. Git names each by its content as it takes the pack in,
// and then checks that none is missing, so an object under a false name is never used.
func (h *helper) fetch(ctx context.Context, args []string) error {
	var wanted []gittree.ID
	for _, arg := range args {
		text, _, _ := strings.Cut(arg, " ")
		id, ok := gittree.ParseID(text)
		if !ok {
			return fmt.Errorf("git asked for %.50q, which is no object's id", arg)
		}
		wanted = append(wanted, id)
	}
	objects, err := h.local.run(ctx, nil, "rev-parse", "--git-path", "objects")
	if err == nil {
		objects, err = filepath.Abs(objects)
	}
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(objects, "tmp_peer_") // git prunes such a name, should we be killed
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	apart := repository{h.local.dir, filepath.Join(scratch, "objects")}
	if err := h.download(ctx, apart, scratch); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Join(apart.objects, "info"), 0o700); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(apart.objects, "info", "alternates"), []byte("../..\n"), 0o600); err != nil {
		return err
	}
	pack, err := h.takeIn(ctx, apart, wanted)
	if err != nil {
		return fault.Refused.Errorf("the remote repository is incomplete or damaged (%w); tell its owner", err)
	}
	if pack != "" {
		h.say("lock", filepath.Join(objects, "pack", "pack-"+pack+".keep"))
	}
	return nil
}

func (h *helper) download(ctx context.Context, apart repository, scratch string) error {
	stock, err := h.remote.Stock(ctx)
	if err != nil {
		return err
	}
	var loose, indexes, packs gittree.Stock
	if _, loose.Loose, err = h.local.sort(ctx, stock.Loose); err != nil {
		return err
	}
	if err := h.remote.Download(ctx, loose, apart.objects); err != nil || len(stock.Packs) == 0 {
		return err
	}
	indexes.Packs = slices.DeleteFunc(slices.Clone(stock.Packs), func(name string) bool { return !strings.HasSuffix(name, ".idx") })
	if err := h.remote.Download(ctx, indexes, filepath.Join(scratch, "indexes")); err != nil {
		return err
	}
	for _, name := range stock.Packs {
		if base, ok := strings.CutSuffix(name, ".pack"); ok && !h.hasAllOf(ctx, filepath.Join(scratch, "indexes", "pack", base+".idx")) {
			packs.Packs = append(packs.Packs, name)
		}
	}
	if err := h.remote.Download(ctx, packs, filepath.Join(scratch, "packs")); err != nil {
		return err
	}
	for _, name := range packs.Packs { // each gets an index of our own making
		path := filepath.Join(apart.objects, "pack", name)
		if err := os.Rename(filepath.Join(scratch, "packs", "pack", name), path); err != nil {
			return err
		}
		if _, err := h.local.run(ctx, nil, "index-pack", path); err != nil {
			return fault.Refused.Errorf("%s of the remote repository is damaged: %w", name, err)
		}
	}
	return nil
}

// hasAllOf reports whether the local repository is known to have every object that a pack's index lists.
func (h *helper) hasAllOf(ctx context.Context, index string) bool {
	f, err := os.Open(index)
	if err != nil {
		return false
	}
	defer f.Close()
	out, err := h.local.run(ctx, f, "show-index")
	if err != nil {
		return false
	}
	var ids []gittree.ID
	for word := range strings.FieldsSeq(out) {
		if id, ok := gittree.ParseID(word); ok {
			ids = append(ids, id)
		}
	}
	_, lacking, err := h.local.sort(ctx, ids)
	return err == nil && len(ids) > 0 && len(lacking) == 0
}

// takeIn moves what the wanted objects need into the local repository, and returns the name of the pack, which is marked to be kept.
func (h *helper) takeIn(ctx context.Context, apart repository, wanted []gittree.ID) (pack string, _ error) {
	held, err := h.local.run(ctx, nil, "for-each-ref", "--format=^%(objectname)")
	if err != nil {
		return "", err
	}
	index := []string{"index-pack", "--stdin", "--keep=peer"}
	for _, setting := range []string{"fetch.fsckObjects", "transfer.fsckObjects"} {
		if value, err := h.local.run(ctx, nil, "config", "--type=bool", setting); err == nil {
			if value == "true" {
				index = append(index, "--strict")
			}
			break
		}
	}
	err = apart.stream(ctx, strings.NewReader(lines("", wanted)+held), func(r io.Reader) error {
		out, err := h.local.run(ctx, r, index...)
		if name, kept := strings.CutPrefix(out, "keep\t"); kept {
			pack = name
		}
		return err
	}, "pack-objects", "--quiet", "--revs", "--stdout", "--delta-base-offset")
	return pack, err
}
