package node

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/hyperdrive"
	"github.com/peer/peer/merkle/hypercore"
)

func shareDrive(t *testing.T, n *Node, path string, opts ShareOptions) Shared {
	opts.As = Drive
	return must(n.Share(t.Context(), path, opts))
}

func contentOf(t *testing.T, n *Node) (content FeedInfo) {
	for _, f := range must(n.Feeds(t.Context())) {
		if f.Type == DriveContent {
			content = f
		}
	}
	return content
}

func TestADriveIsReadOnlyAsFarAsNeeded(t *testing.T) {
	src, content := sample(t), testgen.Bytes("large", 8*chunk)
	for _, static := range []bool{false, true} {
		ticket := shareDrive(t, open(t, Config{}), src, ShareOptions{Static: static}).Ticket
		eitherWay(t, func(t *testing.T, n *Node) {
			entries := must(n.List(t.Context(), ticket, FetchOptions{}))
			if want := []Entry{{"empty", File, 0, false, ""}, {"link", Symlink, 0, false, "run"}, {"run", File, 2, true, ""}, {"sub", Dir, 8 * chunk, false, ""}}; !reflect.DeepEqual(entries, want) || contentOf(t, n).Held > 0 {
				t.Errorf("got %v", entries)
			}
			for _, offset := range []int{0, 3*chunk - 1, 8*chunk - 50_000} {
				var out bytes.Buffer
				if err := n.Cat(t.Context(), ticket+"/sub/large", &out, CatOptions{Offset: int64(offset), Length: 50_000}); err != nil || !bytes.Equal(out.Bytes(), content[offset:][:50_000]) {
					t.Errorf("%d on gives %d bytes, %v", offset, out.Len(), err)
				}
			}
			if held := contentOf(t, n).Held; held == 0 || held > 30 {
				t.Errorf("three ranges took %d blocks", held)
			}
			expectGet(t, n, ticket+"/sub", filepath.Join(src, "sub"), GetOptions{})
			if got := expectGet(t, n, ticket, src, GetOptions{}); got.FetchedBytes > 2 {
				t.Errorf("got %+v", got)
			}
		})
	}
}

func TestSharingAgainAppendsOnlyWhatChanged(t *testing.T) {
	versions := []testgen.Files{
		{"same": "same", "edit": "old", "gone/a": "a", "turns": "file", "dir/x": "x", "link": "-> same", "mode": "#?"},
		{"same": "same", "edit": "new", "turns/into": "folder", "dir": "file", "link": "-> edit", "mode": "#!", "void/": ""},
		{"same": "same", "gone/b": "back"},
		{},
	}
	eitherWay(t, func(t *testing.T, n *Node) {
		dir, reader := filepath.Join(t.TempDir(), "dir"), open(t, Config{})
		var shares []Shared
		for i, added := range []uint64{15, 15, 4, 0} {
			testgen.Check(t, os.RemoveAll(dir))
			before := contentOf(t, n).Bytes
			shares = append(shares, shareDrive(t, n, versions[i].Write(t, dir), ShareOptions{}))
			if again := shareDrive(t, n, dir, ShareOptions{}); again.Link != shares[0].Link || again.Version != shares[i].Version || contentOf(t, n).Bytes != before+added {
				t.Errorf("version %d added %d bytes, and gives %+v", i, contentOf(t, n).Bytes-before, again)
			}
			expectGet(t, reader, shares[0].Ticket, dir, GetOptions{})
		}
		for i, shared := range shares {
			expectGet(t, open(t, Config{}), shares[0].Ticket, versions[i].Write(t, t.TempDir()), GetOptions{FetchOptions: FetchOptions{Version: shared.Version}})
		}
		_, err := get(t, reader, shares[0].Ticket, GetOptions{FetchOptions: FetchOptions{Version: 999}})
		if expectError(t, err, ErrNotFound, "no version 999"); shareDrive(t, n, dir, ShareOptions{NewLink: true}).Link == shares[0].Link {
			t.Error("the link is the same")
		}
	})
}

func TestAStaticDriveDependsOnlyOnItsFiles(t *testing.T) {
	for _, files := range []testgen.Files{{"a": "a", "b/c": "#!"}, {"empty": ""}, {}} {
		dir := files.Write(t, t.TempDir())
		a, b := shareDrive(t, open(t, Config{}), dir, ShareOptions{Static: true}), shareDrive(t, open(t, Config{}), files.Write(t, t.TempDir()), ShareOptions{Static: true})
		if expectGet(t, open(t, Config{}), a.Ticket, dir, GetOptions{}); a.Link != b.Link {
			t.Errorf("%v gives two links", files)
		}
	}
}

// Skipping a block tells the sender that it is held, so another drive's blocks are skipped only if asked.
func TestDeduplicationAcrossDrivesIsASetting(t *testing.T) {
	const size = 1 << 20
	writer, n := open(t, Config{}), open(t, Config{})
	for i, c := range []struct {
		across  bool
		fetched uint64
	}{{false, size}, {false, size}, {true, 0}} {
		dir := t.TempDir()
		testgen.WriteFile(t, filepath.Join(dir, "a", "file"), size)
		testgen.WriteFile(t, filepath.Join(dir, "b", "file"), size)
		got := expectGet(t, n, shareDrive(t, writer, dir, ShareOptions{}).Ticket, dir, GetOptions{FetchOptions: FetchOptions{DedupAcrossFeeds: c.across}})
		if got.FetchedBytes < c.fetched || got.FetchedBytes > c.fetched+2*hyperdrive.MaxChunk {
			t.Errorf("drive %d took %d bytes", i, got.FetchedBytes)
		}
	}
}

func TestAHostileDriveWritesNothing(t *testing.T) {
	writer, n := open(t, Config{}), open(t, Config{})
	content := writeFeed(t, writer, []byte("four"))
	file := hyperdrive.Stat{Type: hyperdrive.File, Size: 4, Blocks: hypercore.One(0)}
	sized := func(size uint64) hyperdrive.Stat {
		return hyperdrive.Stat{Type: file.Type, Size: size, Blocks: file.Blocks}
	}
	for name, entries := range map[string][]hyperdrive.Entry{
		"climbs":   {{Name: "../escaped", Stat: file}},
		"inner":    {{Name: "a/../../escaped", Stat: file}},
		"nul":      {{Name: "a\x00b", Stat: file}},
		"cases":    {{Name: "a", Stat: file}, {Name: "A", Stat: file}},
		"longer":   {{Name: "a", Stat: sized(5)}},
		"shorter":  {{Name: "a", Stat: sized(3)}},
		"hardlink": {{Name: "a", Stat: hyperdrive.Stat{Type: hyperdrive.Hardlink, Target: "../outside"}}},
		"type":     {{Name: "a", Stat: hyperdrive.Stat{Type: 9}}},
	} {
		blocks, parent := [][]byte{hyperdrive.EncodeIndex(content.Key)}, t.TempDir()
		for _, e := range entries {
			blocks = append(blocks, e.Encode())
		}
		must(writer.CreateFeed(t.Context(), name, CreateFeedOptions{}))
		link := must(writer.Append(t.Context(), name, blocks...)).Link
		n = open(t, Config{Home: string(n.home), Peers: addrs(t, writer)})
		_, err := get(t, n, link, GetOptions{Path: filepath.Join(parent, "out")})
		for _, path := range []string{"out/a", "escaped"} {
			if _, missing := os.Lstat(filepath.Join(parent, path)); !errors.Is(err, ErrRefused) || missing == nil {
				t.Errorf("%s gives %v, and %q gives %v", name, err, path, missing)
			}
		}
	}
}

func TestAnEntryUnderASymlinkIsNotWrittenThroughIt(t *testing.T) {
	writer, outside := open(t, Config{}), t.TempDir()
	content := writeFeed(t, writer, []byte("four"))
	must(writer.CreateFeed(t.Context(), "drive", CreateFeedOptions{}))
	made := must(writer.Append(t.Context(), "drive", hyperdrive.EncodeIndex(content.Key),
		hyperdrive.Entry{Name: "link", Stat: hyperdrive.Stat{Type: hyperdrive.Symlink, Target: outside}}.Encode(),
		hyperdrive.Entry{Name: "/link/file", Stat: hyperdrive.Stat{Type: hyperdrive.File, Size: 4, Blocks: hypercore.One(0)}}.Encode(),
	))
	testgen.Files{"link/file": "four"}.Expect(t, must(get(t, open(t, Config{Peers: addrs(t, writer)}), made.Link, GetOptions{})).Path)
	testgen.Files{}.Expect(t, outside)
}
