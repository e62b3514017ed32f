package hashtree

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/bech"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
)

// blocks is a Source in memory.
type blocks map[Hash][]byte

func (b blocks) put(c CID, stored []byte) error {
	b[c.Hash] = bytes.Clone(stored)
	return nil
}

func (b blocks) Get(_ context.Context, h Hash) ([]byte, error) {
	if stored, ok := b[h]; ok {
		return stored, nil
	}
	return nil, fault.NotFound.Errorf("no block %s", h)
}

func (blocks) Prefetch(Hash) {}

func (b blocks) blob(content string) Link {
	return must(Builder{Put: b.put}.put([]byte(content)))
}

// node stores a node exactly as given, and links to it honestly.
func (b blocks) node(t Type, links ...Link) Link {
	n := Node{t, links}
	l := b.blob(string(n.Encode()))
	l.Type = t
	l.Size, _ = n.size()
	return l
}

func as(l Link, name string, t Type, size uint64) Link {
	l.Name, l.Type, l.Size = name, t, size
	return l
}

func named(l Link, name string) Link { return as(l, name, l.Type, l.Size) }

func anyNames([]Link) error { return nil }

// tryExtract reads a whole tree from a bare CID as a caller should: it surveys, and turns wary when told to.
func tryExtract(ctx context.Context, r Reader, c CID) (map[string]string, error) {
	files := map[string]string{}
	var visit func(path string, l Link) error
	visit = func(path string, l Link) error {
		if l.Type != Dir {
			content, err := r.read(ctx, l, l.Size)
			files[path] = string(content)
			return err
		}
		if path != "" {
			files[path+"/"] = ""
		}
		return r.Walk(ctx, l, func(child Link) error {
			delete(files, path+"/")
			return visit(path+"/"+child.Name, child)
		})
	}
	root, err := r.Root(ctx, Link{CID: c})
	if err == nil {
		_, err = r.Survey(ctx, root, anyNames)
	}
	if err == nil {
		err = visit("", root)
	}
	if errors.Is(err, ErrMislabelled) && !r.Wary {
		r.Wary = true
		return tryExtract(ctx, r, c)
	}
	return files, err
}

func (b blocks) extract(t testing.TB, c CID) map[string]string {
	t.Helper()
	files, err := tryExtract(t.Context(), Reader{Source: b}, c)
	check(t, err)
	return files
}

func TestShapesOfOtherWriters(t *testing.T) {
	b := blocks{}
	one, two := named(b.blob("one"), "a"), named(b.blob("two"), "b")
	chunked := b.node(File, b.blob("abc"), b.blob("defg"))
	sub := b.node(Dir, one)
	both := map[string]string{"/a": "one", "/b": "two"}
	nodeLike := string(Node{Type: Dir}.Encode())
	listing := Node{Dir, []Link{one}}.Encode()
	joined := b.node(File, b.blob(string(listing[:2])), b.blob(string(listing[2:])))
	plainRoot := must(Builder{Plain: true, Put: b.put}.Dir([]Link{one}))
	plainRoot.Encrypted = true
	versioned := bytes.Replace(listing, append([]byte{0xc4, 32}, one.Key[:]...), append([]byte{0xc4, 33, 1}, one.Key[:]...), 1)

	for name, c := range map[string]struct {
		root Link
		want map[string]string
	}{
		"every entry t:0 s:0": {
			b.node(Dir, as(chunked, "big", Blob, 0), as(sub, "d", Blob, 0), as(one, "f", Blob, 0), as(joined, "j", Blob, 0)),
			map[string]string{"/big": "abcdefg", "/d/a": "one", "/f": "one", "/j/a": "one"},
		},
		"chunked file as t:0": {b.node(Dir, as(chunked, "big", Blob, 7)), map[string]string{"/big": "abcdefg"}},
		"wrong sizes and types": {
			b.node(Dir, as(one, "f", Blob, 9), as(sub, "d", Blob, 3), as(two, "g", Dir, 0), as(sub, "e", File, 1)),
			map[string]string{"/f": "one", "/d/a": "one", "/g": "two", "/e/a": "one"},
		},
		"file that looks like a node": {
			b.node(Dir, named(b.blob(nodeLike), "f"), as(b.blob(nodeLike), "g", File, 7)),
			map[string]string{"/f": nodeLike, "/g": nodeLike},
		},
		"chunk that looks like a node": {b.node(File, b.blob("x"), b.blob(nodeLike)), map[string]string{"": "x" + nodeLike}},
		"node labelled as a chunk":     {b.node(File, b.blob("x"), as(chunked, "", Blob, 7)), map[string]string{"": "xabcdefg"}},
		"listing stored as a file":     {b.node(Dir, as(joined, "d", Dir, 3)), map[string]string{"/d/a": "one"}},
		"unsorted":                     {b.node(Dir, two, one), both},
		"_chunk_ parts":                {b.node(Dir, named(sub, "_chunk_0"), named(b.node(Dir, two), "_chunk_174")), both},
		"names with an underscore": {
			b.node(Dir, named(sub, "_a"), named(sub, "_chunk_0")),
			map[string]string{"/_a/a": "one", "/_chunk_0/a": "one"},
		},
		"fanout":             {b.node(Fanout, b.node(Fanout, sub), b.node(Fanout, b.node(Dir, two))), both},
		"key on plain root":  {plainRoot, map[string]string{"/a": "one"}},
		"key with a version": {b.blob(string(versioned)), map[string]string{"/a": "one"}},
	} {
		t.Run(name, func(t *testing.T) {
			if got := b.extract(t, c.root.CID); !maps.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestOwnFoldersNamedLikePartsSurvive(t *testing.T) {
	b := blocks{}
	files := map[string]string{"/_chunk_0/a": "x", "/_chunk_1/a": "y"}
	if got := b.extract(t, buildTree(t, Builder{Put: b.put}, files, "").CID); !maps.Equal(got, files) {
		t.Errorf("got %q", got)
	}
}

func TestHostileTreesAreRefused(t *testing.T) {
	testgen.CapMemory(t, 256)
	b := blocks{}
	x, empty := b.blob("x"), b.node(Dir)
	nest := func(n int, l Link, wrap func(Link) Link) Link {
		for range n {
			l = wrap(l)
		}
		return l
	}
	inFolder := func(l Link) Link { return b.node(Dir, named(l, "d")) }
	deep := nest(MaxFolderDepth-1, empty, inFolder)
	wrongKey := x
	wrongKey.Key[0]++
	forged := Key{1}.Seal(nil, []byte("x"))
	b[Sum(forged)] = forged

	for name, c := range map[string]struct {
		root Link
		want string
	}{
		"exabyte file":     {b.node(File, as(x, "", Blob, 1<<62)), "1 PiB"},
		"sizes that wrap":  {b.node(Dir, as(x, "a", Blob, 2), as(x, "b", Blob, math.MaxUint64)), "1 PiB"},
		"hidden exabytes":  {b.node(Dir, as(b.node(File, as(x, "", Blob, 1<<62)), "f", File, 1)), "1 PiB"},
		"endless folders":  {nest(MaxFolderDepth+1, empty, inFolder), "nest deeper"},
		"deep by a detour": {b.node(Dir, named(deep, "a"), named(inFolder(deep), "b")), "nest deeper"},
		"endless file":     {nest(1000, x, func(l Link) Link { return b.node(File, l) }), "nest deeper"},
		"endless fanout":   {nest(1000, empty, func(l Link) Link { return b.node(Fanout, l) }), "nest deeper"},
		"billion laughs": {
			nest(100, empty, func(l Link) Link { return b.node(Dir, named(l, "a"), named(l, "b")) }), "entries",
		},
		"fanout laughs":         {nest(40, empty, func(l Link) Link { return b.node(Fanout, l, l) }), "listing is over"},
		"huge listing":          {b.node(Dir, as(b.node(File, as(x, "", Blob, 1<<40)), "d", Dir, 0)), "listing is over"},
		"chunk of another size": {b.node(File, x, as(x, "", Blob, 2)), "does not hold"},
		"wrong key":             {wrongKey, "does not decrypt"},
		"key of other content":  {Link{CID: CID{Sum(forged), Key{1}, true}}, "do not match its key"},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := tryExtract(t.Context(), Reader{Source: b}, c.root.CID)
			if !errors.Is(err, fault.Refused) || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want a refusal with %q", err, c.want)
			}
		})
	}
	b.extract(t, inFolder(deep).CID) // exactly at the limit
}

// roundTrips counts the waits of a Source on which prefetched blocks arrive together.
type roundTrips struct {
	blocks
	asked, arrived map[Hash]bool
	count          int
}

func (s *roundTrips) Prefetch(h Hash) { s.asked[h] = true }

func (s *roundTrips) Get(ctx context.Context, h Hash) ([]byte, error) {
	if s.Prefetch(h); !s.arrived[h] {
		s.count++
		maps.Copy(s.arrived, s.asked)
	}
	return s.blocks.Get(ctx, h)
}

func countTrips(b blocks) *roundTrips {
	return &roundTrips{blocks: b, asked: map[Hash]bool{}, arrived: map[Hash]bool{}}
}

func TestSurveyCostsRoundTripsByDepth(t *testing.T) {
	files := map[string]string{}
	for i := range 343 {
		files[fmt.Sprintf("/%d/%d/%d/f", i/49, i/7%7, i%7)] = fmt.Sprintf("%03d", i)
	}
	s := countTrips(blocks{})
	root := buildTree(t, Builder{Put: s.put}, files, "")
	totals, err := Reader{Source: s}.Survey(t.Context(), root, anyNames)
	check(t, err)
	if want := (Totals{Size: 3 * 343, Files: 343, Entries: 7 + 49 + 2*343}); totals != want || s.count != 4 {
		t.Errorf("got %+v in %d round trips, want %+v in 4", totals, s.count, want)
	}
}

// naiveFile is the slow, obvious twin of FileBuilder.
func naiveFile(b blocks, content []byte, chunkSize, maxLinks int) Link {
	var level []Link
	for chunk := range slices.Chunk(content, chunkSize) {
		level = append(level, b.blob(string(chunk)))
	}
	for len(level) > 1 {
		var above []Link
		for run := range slices.Chunk(level, maxLinks) {
			if len(run) == 1 {
				above = append(above, run[0])
			} else {
				above = append(above, b.node(File, run...))
			}
		}
		level = above
	}
	return level[0]
}

func TestStreamingBuildAndRangeReads(t *testing.T) {
	testgen.Property(t, func(rt *rapid.T) {
		size, chunk := rapid.IntRange(1, 600).Draw(rt, "size"), rapid.IntRange(4, 20).Draw(rt, "chunk")
		fanOut := rapid.IntRange(2, 5).Draw(rt, "links")
		from := rapid.IntRange(0, size).Draw(rt, "from")
		to := rapid.IntRange(from, size).Draw(rt, "to")
		content, b := testgen.Bytes("range", size), blocks{}
		root := must(Builder{ChunkSize: chunk, MaxLinks: fanOut, Put: b.put}.File(bytes.NewReader(content)))
		if want := naiveFile(blocks{}, content, chunk, fanOut); root != want {
			rt.Fatalf("built %v, want %v", root, want)
		}
		r := Reader{Source: b}
		var got []byte
		check(rt, r.Pieces(t.Context(), root, uint64(from), uint64(to), r.collect(t.Context(), &got)))
		var want []byte
		if from < to {
			want = content[from/chunk*chunk : min((to+chunk-1)/chunk*chunk, size)]
		}
		if !bytes.Equal(got, want) {
			rt.Fatalf("pieces hold %d bytes, want the %d of the chunks that overlap", len(got), len(want))
		}
	})
}

func TestNodesRoundTrip(t *testing.T) {
	link := rapid.Custom(func(t *rapid.T) Link {
		l := Link{
			CID:  CID{Hash: rapid.Make[Hash]().Draw(t, "hash")},
			Type: Type(rapid.IntRange(0, 3).Draw(t, "type")), Size: rapid.Uint64().Draw(t, "size"),
			Name: rapid.String().Draw(t, "name"),
			Meta: rapid.SampledFrom([]Meta{"", emptyMeta, ExecMeta, SymlinkMeta("../é")}).Draw(t, "meta"),
		}
		if l.Encrypted = rapid.Bool().Draw(t, "encrypted"); l.Encrypted {
			l.Key = rapid.Make[Key]().Draw(t, "key")
		}
		return l
	})
	testgen.Property(t, func(t *rapid.T) {
		n := Node{Type(rapid.IntRange(1, 3).Draw(t, "type")), append([]Link{}, rapid.SliceOf(link).Draw(t, "links")...)}
		if got, err := Lenient.Decode(n.Encode()); err != nil || !reflect.DeepEqual(got, n) {
			t.Fatalf("got %v, %v", got, err)
		}
	})
}

func TestMeta(t *testing.T) {
	target, isLink := SymlinkMeta("../x").Symlink()
	if !isLink || target != "../x" || !ExecMeta.Executable() || SymlinkMeta("x").Executable() {
		t.Errorf("got %q, %v", target, isLink)
	}
	var m Meta
	check(t, json.Unmarshal([]byte(`{"z":[1e3,-2,0.5,null],"exec":"yes","a":{"c":true,"b":{}}}`), &m))
	if got, want := string(must(json.Marshal(m))), `{"a":{"b":{},"c":true},"exec":"yes","z":[1000,-2,0.5,null]}`; got != want || m.Executable() {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestDecodeBoundsNestingAndCounts(t *testing.T) {
	for name, data := range map[string]string{
		"deep value": "\x83\xa1l\x90\xa1t\x02\xa1x" + strings.Repeat("\x91", 8<<20) + "\x00",
		"huge list":  "\x82\xa1l\xdd\xff\xff\xff\xff",
		"tiny links": "\x82\xa1l\xdd\x00\x10\x00\x00" + strings.Repeat("\x80", 1<<20),
	} {
		if _, err := Lenient.Decode([]byte(data)); !errors.Is(err, fault.Refused) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range testgen.Vectors[nodeVectors](f, "nodes.json").Encode {
		f.Add([]byte(v.Msgpack))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		n, err := Lenient.Decode(data)
		if err != nil {
			return
		}
		if again, err := Lenient.Decode(n.Encode()); err != nil || !reflect.DeepEqual(again, n) {
			t.Fatalf("%v came back as %v, %v", n, again, err)
		}
		for _, l := range n.Links {
			l.Meta.Symlink()
			_, err := json.Marshal(l.Meta)
			check(t, err)
		}
	})
}

func FuzzParseNhash(f *testing.F) {
	f.Add(CID{Hash{1}, Key{2}, true}.Nhash())
	f.Fuzz(func(t *testing.T, text string) {
		for _, text := range []string{text, bech.Encode(bech.Classic, "nhash", []byte(text))} { // chance does not get past a checksum
			if c, err := ParseNhash(text); err == nil && must(ParseNhash(c.Nhash())) != c {
				t.Fatalf("%q does not survive re-encoding", text)
			}
		}
		var m Meta
		if m.UnmarshalJSON([]byte(text)) == nil {
			must(json.Marshal(m))
		}
	})
}

func TestAFewBlocksCannotCostFarMoreThanTheyHold(t *testing.T) {
	testgen.CapMemory(t, 256)
	b := blocks{}
	x, r := b.blob("x"), Reader{Source: b, Dialect: Lenient}
	part := named(b.node(Dir, as(x, strings.Repeat("n", 8<<20), File, 1)), "")
	var folders []Link
	for i := range 100 {
		folders = append(folders, named(b.node(Dir, named(part, fmt.Sprint("_chunk_", i))), fmt.Sprint(i)))
	}
	if _, err := r.Survey(t.Context(), b.node(Dir, folders...), anyNames); err == nil || !strings.Contains(err.Error(), "repeat more than") {
		t.Errorf("folders that share a part give %v", err)
	}
	padded := b.node(File, append(slices.Repeat([]Link{b.blob("")}, 1000), x)...)
	if _, err := r.read(t.Context(), b.node(File, padded, padded), 2); !errors.Is(err, errPadded) {
		t.Errorf("a padded node gives %v", err)
	}
}

// Each two bytes add a link to one of the blocks so far, with a label that may be false, and may end a node.
func FuzzTrees(f *testing.F) {
	f.Add([]byte{0, 0, 1, 0x80, 2, 0, 2, 0xc0, 3, 0x20, 3, 0xe1})
	f.Fuzz(func(t *testing.T, steps []byte) {
		b := blocks{}
		made, links := []Link{b.blob("x"), b.blob(""), b.blob("\x82\xa1l\x90\xa1t\x02")}, []Link(nil)
		for steps = steps[:min(len(steps), 32)]; len(steps) >= 2; steps = steps[2:] {
			l, how := made[int(steps[0])%len(made)], steps[1]
			l.Name, l.Size = fmt.Sprint([]string{"", "_chunk_"}[how>>5&1], len(links)), l.Size+uint64(how>>3&1)
			if how&4 != 0 {
				l.Type = Type(how & 3)
			}
			if links = append(links, l); how&0x80 != 0 {
				made, links = append(made, b.node([]Type{File, Dir}[how>>6&1], links...)), nil
			}
		}
		r := Reader{Source: b, Dialect: Lenient, Wary: true}
		root, err := r.Root(t.Context(), Link{CID: made[len(made)-1].CID})
		var promised, written Totals
		if err == nil {
			promised, err = r.Survey(t.Context(), root, anyNames)
		}
		var write func(Link) error
		write = func(l Link) error {
			if l.Type == Dir {
				return r.Walk(t.Context(), l, write)
			}
			var content []byte
			err := r.Pieces(t.Context(), l, 0, l.Size, r.collect(t.Context(), &content))
			written.Size, written.Files = written.Size+uint64(len(content)), written.Files+1
			return err
		}
		if err == nil && write(root) == nil && (written.Size != promised.Size || written.Files != promised.Files) {
			t.Errorf("the survey says %+v, and it is %+v", promised, written)
		}
	})
}
