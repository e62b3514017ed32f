package hyperdrive

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hypercore"
)

func TestRabinVectors(t *testing.T) {
	cases := testgen.Vectors[struct {
		Cases []struct {
			Label  string
			Length int
			Chunks []int
		}
	}](t, "rabin.json").Cases
	var c Chunker
	for _, v := range cases {
		data := make([]byte, v.Length)
		for i := 0; i < v.Length && v.Label != ""; i += sha256.Size {
			sum := sha256.Sum256(binary.BigEndian.AppendUint32([]byte(v.Label), uint32(i/sha256.Size)))
			copy(data[i:], sum[:])
		}
		var got []int
		c.Reset(bytes.NewReader(data))
		block, err := c.Next(nil)
		for ; err == nil; block, err = c.Next(block) {
			got = append(got, len(block))
		}
		if !errors.Is(err, io.EOF) || !slices.Equal(got, v.Chunks) {
			t.Errorf("%q: got %v, %v", v.Label, got, err)
		}
	}
	if len(cases) == 0 {
		t.Fatal("no cases")
	}
}

type vectorFeed struct {
	Key    testgen.Hex
	Live   bool
	Blocks []testgen.Hex
	Heads  []struct {
		Hash testgen.Hex `json:"tree_hash"`
	}
}

func (v vectorFeed) load(t *testing.T) (values [][]byte, head hypercore.Head) {
	for _, b := range v.Blocks {
		values = append(values, b)
	}
	if head.Roots, _ = hypercore.Grow(nil, hypercore.Leaves(0, values)); head.Hash() != hypercore.Hash(v.Heads[len(values)-1].Hash) {
		t.Error("the tree hash differs")
	}
	if v.Live {
		head.Signature = new(hypercore.Signature)
	}
	return values, head
}

func TestArchiveVectors(t *testing.T) {
	archives := testgen.Vectors[struct {
		Archives []struct {
			Name              string
			Metadata, Content vectorFeed
			Entries           []struct {
				Name, Linkname       string
				Length, Mtime, Ctime uint64
				Mode, UID, GID       uint32
			}
			Files []struct {
				Name   string
				SHA256 testgen.Hex
			} `json:"final_files"`
		}
	}](t, "hyperdrive.json").Archives
	for _, v := range archives {
		blocks, head := v.Metadata.load(t)
		content, _ := v.Content.load(t)
		l, at := NewListing(), IndexBlock(head)
		if key, err := DecodeIndex(blocks[at]); err != nil || key != hypercore.Key(v.Content.Key) || !bytes.Equal(EncodeIndex(key), blocks[at]) {
			t.Errorf("%s: got the index %v, %v", v.Name, key, err)
		}
		for i, block := range blocks {
			if uint64(i) == at {
				continue
			}
			e, err := DecodeEntry(block)
			testgen.Check(t, errors.Join(err, l.Apply(e)))
			got := v.Entries[i]
			got.Name, got.Linkname, got.Length, got.Mtime, got.Ctime, got.Mode, got.UID, got.GID = e.Name, e.Target, e.Size, e.Mtime, e.Ctime, e.Mode, e.UID, e.GID
			if got != v.Entries[i] || !bytes.Equal(e.Encode(), block) {
				t.Errorf("%s: entry %d is %+v", v.Name, i, e)
			}
		}
		for _, want := range v.Files {
			f := l.Root.Find("/" + want.Name)
			data := slices.Concat(content[f.Blocks.Start:f.Blocks.End]...)
			if sha256.Sum256(data) != [32]byte(want.SHA256) || !bytes.Equal(data, slices.Concat(content...)[f.Offset:][:f.Size]) {
				t.Errorf("%s: %s is %+v", v.Name, want.Name, f)
			}
		}
	}
	if len(archives) == 0 {
		t.Fatal("no cases")
	}
}

func TestEntriesSurvive(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		number := rapid.Uint64Range(0, 1<<48)
		start := number.Draw(t, "start")
		want := Entry{Name: rapid.String().Draw(t, "name"), Removed: []string{rapid.String().Draw(t, "removed")}, Stat: Stat{
			Type: Type(rapid.IntRange(1, 4).Draw(t, "type")), Mode: rapid.Uint32().Draw(t, "mode"), Mtime: number.Draw(t, "mtime"), Target: rapid.String().Draw(t, "target"),
			Blocks: hypercore.Range{Start: start, End: start + number.Draw(t, "blocks")}, Offset: number.Draw(t, "offset"), Size: number.Draw(t, "size"),
		}}
		if got, err := DecodeEntry(want.Encode()); err != nil || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func paths(it *Item, prefix string) (all []string) {
	for name, child := range it.Children() {
		all = append(append(all, prefix+name+[]string{File: "", Dir: "/", Symlink: "@", Hardlink: "?"}[child.Type]), paths(child, prefix+name+"/")...)
	}
	return all
}

func TestTheLastEntryCounts(t *testing.T) {
	file, l := Stat{Type: File, Blocks: hypercore.Range{End: 2}, Size: 9}, NewListing()
	for _, e := range []Entry{
		{Name: "was-folder/x", Stat: file}, {Name: "was-folder", Stat: file},
		{Name: "was-link", Stat: Stat{Type: Symlink, Target: "/etc"}}, {Name: "/was-link//passwd", Stat: file},
		{Name: "gone/x", Stat: file}, {Name: "./kept", Stat: file}, {Stat: Stat{Type: Dir}, Removed: []string{"gone"}},
		{Name: "next", Stat: file}, {Name: "unplaced", Stat: file, unplaced: true},
		{Name: "twin", Stat: Stat{Type: Hardlink, Target: "kept"}},
	} {
		testgen.Check(t, l.Apply(e))
	}
	if got := strings.Join(paths(l.Root, ""), " "); got != "kept next twin unplaced was-folder was-link/ was-link/passwd" {
		t.Error(got)
	}
	if got := l.Root.Find("unplaced"); got.Blocks != (hypercore.Range{Start: 2, End: 4}) || got.Offset != 9 {
		t.Errorf("got %+v", got)
	}
	if l.Apply(Entry{Name: strings.Repeat("a/", 1000), Stat: file}) == nil || l.Apply(Entry{Name: "/", Stat: file}) == nil {
		t.Error("took a path that cannot be")
	}
}

func FuzzEntry(f *testing.F) {
	f.Add(Entry{Name: "a/b", Stat: Stat{Type: File}}.Encode())
	f.Add(EncodeIndex(hypercore.Key{1}))
	f.Fuzz(func(t *testing.T, block []byte) {
		_, notIndex := DecodeIndex(block)
		e, err := DecodeEntry(block)
		if l := NewListing(); err == nil && (notIndex == nil || l.Apply(e) == nil && l.Root.Find(e.Name) == nil) {
			t.Fatalf("%+v", e)
		}
	})
}

func TestPathsCannotImplyFoldersWithoutLimit(t *testing.T) {
	testgen.CapMemory(t, 128)
	for depth, fits := range map[int]bool{7: true, 200: false} {
		l, err := NewListing(), error(nil)
		for i := 0; i < 20_000 && err == nil; i++ {
			err = l.Apply(Entry{Name: fmt.Sprint(i, strings.Repeat("/a", depth)), Stat: Stat{Type: File}})
		}
		if (err == nil) != fits {
			t.Errorf("%d deep gives %v", depth, err)
		}
	}
}

// The count starts near the limit, since so many real paths take gigabytes.
func TestADriveHasOnlySoManyPaths(t *testing.T) {
	l := NewListing()
	l.items, l.entries = 1<<24-1, 1<<24-1
	last, past := l.Apply(Entry{Name: "last", Stat: Stat{Type: File}}), l.Apply(Entry{Name: "past", Stat: Stat{Type: File}})
	if last != nil || past == nil || l.Root.Child("past") != nil {
		t.Errorf("the last path gives %v, and one more %v", last, past)
	}
}
