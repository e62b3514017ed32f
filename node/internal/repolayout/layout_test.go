package repolayout

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/reposerver"
	"github.com/peer/peer/node/internal/repotest"
)

func entries(h *repotest.Host, prefix hppr.Prefix) (all []hppr.Address) {
	_ = h.Repo.Packets.Entries(prefix, func(a hppr.Address) error {
		all = append(all, a)
		return nil
	})
	return all
}

func TestExportAndImport(t *testing.T) {
	from, to, ctx, dir := repotest.New(t, "from", reposerver.Config{}), repotest.New(t, "to", reposerver.Config{}), t.Context(), t.TempDir()
	chunk, bare := hppr.NewBlob([]byte("a chunk")), hppr.NewBlob([]byte("alone"))
	testgen.Check(t, from.Owner.StoreAll(ctx, []*hppr.Packet{chunk, bare}))
	var m hppr.Manifest
	m.Append(chunk.Blob, 7)
	from.Put("//u/a/b//c/seal", "old")
	tip, large := from.Put("//u/a/b//c/seal", "new"), from.Put("//private/a//large", "", m.Headers()...)
	for _, key := range []string{"b/c", `..\up`, "C:", "Case", "case", "tip"} {
		from.Put("//u/a//"+key, key)
	}
	testgen.Check(t, from.Owner.Detach(ctx, from.Put("//u/a//gone", "gone").Hash()))
	for range 2 {
		if count := testgen.Must(Export(ctx, from.Repo.Packets, hppr.Everything, dir)); count != uint64(len(entries(from, "//"))) {
			t.Errorf("exported %d", count)
		}
	}

	blob, versions := tip.Blob.String(), dir+"/index/u/a/b/||/c/seal/|/"
	for path, want := range map[string][]byte{
		dir + "/hash/B/" + blob[2:4] + "/" + blob[4:]: []byte("new"), dir + "/" + hashPath(tip.Seal): tip.Thin(),
		versions + "plex/" + string(tip.TAI) + "/" + tip.Plex.String(): {}, dir + "/ref/B/" + blob[2:4] + "/" + blob[4:45] + "/" + tip.Plex.String(): {},
		dir + "/ref/" + split(tip.Plex) + "/" + tip.Seal.String() + "/" + tip.Signer.String(): {},
	} {
		if got := testgen.Must(os.ReadFile(path)); !bytes.Equal(got, want) {
			t.Errorf("%s has %q", path, got)
		}
	}
	for link, want := range map[string]hppr.Hash{"tip": tip.Seal, "plex/tip": tip.Plex, "seal/tip": tip.Seal, "seal/" + tip.Signer.String() + "/tip": tip.Seal} {
		if got := testgen.Must(filepath.EvalSymlinks(versions + link)); filepath.Base(got) != want.String() {
			t.Errorf("%s leads to %s", link, got)
		}
	}

	if done := testgen.Must(Import(ctx, to.Repo, dir)); done.Refused > 0 || !slices.Equal(entries(to, "//u/"), entries(from, "//u/")) {
		t.Errorf("imported %+v", done)
	}
	testgen.Must(to.Owner.Read(ctx, large.Tip(), new(strings.Builder)))
	testgen.Must(to.As(protocol.Anyone).Get(ctx, bare.Address()))
	if _, err := to.As(protocol.Anyone).Get(ctx, chunk.Address()); !errors.Is(err, protocol.NotFound) {
		t.Errorf("a hidden chunk gives %v", err)
	}
	if _, err := Export(ctx, from.Repo.Packets, hppr.Everything, testgen.Files{"mine": ""}.Write(t, t.TempDir())); !errors.Is(err, fault.Refused) {
		t.Errorf("a folder that is in use gives %v", err)
	}
}

func TestImportLeavesOutWhatDoesNotVerify(t *testing.T) {
	from, to, ctx, dir := repotest.New(t, "from", reposerver.Config{}), repotest.New(t, "to", reposerver.Config{}), t.Context(), t.TempDir()
	good, changed, linked, moved := from.Put("//u/a//good", "good"), from.Put("//u/a//changed", "changed"), from.Put("//u/a//linked", "linked"), from.Put("//u/a//moved", "moved")
	testgen.Must(Export(ctx, from.Repo.Packets, "//u/", dir))
	outside := testgen.Files{"file": "linked"}.Write(t, t.TempDir())
	testgen.Check(t, errors.Join(
		os.WriteFile(filepath.Join(dir, hashPath(changed.Blob)), []byte("other"), 0o600),
		os.Remove(filepath.Join(dir, hashPath(linked.Blob))), os.Symlink(outside+"/file", filepath.Join(dir, hashPath(linked.Blob))),
		os.Rename(dir+"/index/u/a/||/"+moved.Key, dir+"/index/u/a/||/elsewhere"), os.WriteFile(dir+"/index/junk", nil, 0o600),
	))
	done := testgen.Must(Import(ctx, to.Repo, dir))
	if tips := testgen.Must(to.Owner.Tips(ctx, "//u/")); done.Stored != 2 || done.Refused != 7 || len(done.Reasons) != 7 || !slices.Equal(tips, []hppr.Address{good.Address()}) {
		t.Errorf("imported %+v, and has %v", done, tips)
	}
}

// Whatever a peer calls a packet, its place is inside the index, and is no other's.
func FuzzIndexPaths(f *testing.F) {
	for _, key := range []string{"k", "a/b", "..", ".", "||", "a/||/b", "|", "tip", `..\up`, "a//b"} {
		f.Add("u", "api", key)
		f.Add("u", key, "k")
		f.Add(key, "api", "k")
	}
	f.Fuzz(func(t *testing.T, group, api, key string) {
		p, err := hppr.NewBlob(nil).At(hppr.Coordinate{Group: group, API: api, Key: key}, hppr.NewTAI(time.Unix(1_800_000_000, 0)), nil)
		if err != nil {
			return
		}
		name := indexPath(p.Address().Prefix())
		if back, err := addressAt(name); err != nil || back != p.Address() || !fs.ValidPath(name) {
			t.Errorf("%q is read back as %v, %v", name, back, err)
		}
	})
}
