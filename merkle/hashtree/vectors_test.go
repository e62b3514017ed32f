package hashtree

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

var check = testgen.Check

type vectorNode struct {
	T Type
	L []struct {
		H, K testgen.Hex
		M    Meta
		N    string
		S    uint64
		T    Type
	}
}

func (v vectorNode) node() Node {
	n := Node{v.T, []Link{}}
	for _, l := range v.L {
		link := Link{Type: l.T, Size: l.S, Name: l.N, Meta: l.M}
		copy(link.Hash[:], l.H)
		link.Encrypted = copy(link.Key[:], l.K) > 0
		n.Links = append(n.Links, link)
	}
	return n
}

type nodeVectors struct {
	Encode []struct {
		vectorNode
		Name, Hash string
		Msgpack    testgen.Hex
	}
	Decode []struct {
		Name    string
		Msgpack testgen.Hex
		Node    *vectorNode
	}
	Quirks []struct {
		vectorNode
		Name    string
		Msgpack testgen.Hex
	} `json:"js_quirks"`
}

func TestNodeVectors(t *testing.T) {
	vectors := testgen.Vectors[nodeVectors](t, "nodes.json")
	for _, v := range vectors.Encode {
		got := v.node().Encode()
		if !bytes.Equal(got, v.Msgpack) || Sum(got).String() != v.Hash {
			t.Errorf("%s: encoded %x, want %x", v.Name, got, v.Msgpack)
		}
		if back, err := Strict.Decode(v.Msgpack); err != nil || !reflect.DeepEqual(back, v.node()) {
			t.Errorf("%s: decoded %v, %v", v.Name, back, err)
		}
	}
	for _, v := range vectors.Decode {
		got, err := Strict.Decode(v.Msgpack)
		if (err != nil) != (v.Node == nil) || err == nil && !reflect.DeepEqual(got, v.Node.node()) {
			t.Errorf("%s: decoded %v, %v; want %v", v.Name, got, err, v.Node)
		}
	}
	for _, v := range vectors.Quirks {
		got, err := Strict.Decode(v.Msgpack)
		var ok bool
		switch v.Name {
		case "link s missing", "short hash accepted":
			ok = err != nil
		case "unknown link t is kept":
			ok = err == nil && got.Links[0].Type == Blob
		default: // metadata in JavaScript's order is read, but not written
			ok = err == nil && !bytes.Equal(v.node().Encode(), v.Msgpack)
		}
		if !ok {
			t.Errorf("copied the quirk %q: %v, %v", v.Name, got, err)
		}
	}
}

func TestEncryptionVectors(t *testing.T) {
	for _, v := range testgen.Vectors[struct {
		CHK []struct{ Plaintext, Key, Ciphertext, Hash testgen.Hex }
	}](t, "chk.json").CHK {
		stored, c := Encrypt(nil, v.Plaintext)
		if !bytes.Equal(stored, v.Ciphertext) || c != (CID{Hash(v.Hash), Key(v.Key), true}) {
			t.Errorf("%x: got %x as %s", v.Plaintext, stored, c)
		}
		if plain, err := c.Open(nil, stored); err != nil || !bytes.Equal(plain, v.Plaintext) {
			t.Errorf("%x: opened %x, %v", v.Plaintext, plain, err)
		}
	}
}

func TestNhashVectors(t *testing.T) {
	vectors := testgen.Vectors[struct {
		Encode []struct{ CID, Nhash string }
		Decode []struct{ Name, Text, CID string }
	}](t, "nhash.json")
	for _, v := range vectors.Encode {
		c, err := ParseCID(v.CID)
		check(t, err)
		if back, _ := ParseNhash(v.Nhash); c.Nhash() != v.Nhash || c.String() != v.CID || back != c {
			t.Errorf("%s: got %s and %s", v.CID, c.Nhash(), back)
		}
	}
	for _, v := range vectors.Decode {
		c, err := ParseNhash(v.Text)
		if (err != nil) != (v.CID == "") || err == nil && c.String() != v.CID {
			t.Errorf("%s: got %s, %v; want %q", v.Name, c, err, v.CID)
		}
	}
}

type vectorRoot struct {
	CID       string
	Rust      string `json:"cid_rust_0_2_9"`
	UTF8      string `json:"cid_utf8_order_derived"`
	Size      uint64
	RootBytes int `json:"root_stored_bytes"`
}

// inBothModes runs f for the plain and the encrypted form of a vector.
func inBothModes(t *testing.T, name string, plain, encrypted vectorRoot, f func(*testing.T, bool, vectorRoot)) {
	t.Run(name+"/plain", func(t *testing.T) { f(t, true, plain) })
	t.Run(name+"/encrypted", func(t *testing.T) { f(t, false, encrypted) })
}

func TestFileVectors(t *testing.T) {
	for _, file := range []string{"files.json", "files-nested.json"} {
		for _, v := range testgen.Vectors[struct{ Files []fileVector }](t, file).Files {
			inBothModes(t, file+"/"+v.Seed, v.Plain, v.Encrypted, v.check)
		}
	}
}

type fileVector struct {
	Seed             string
	Size             int64
	ChunkSize        int `json:"chunk_size"`
	MaxLinks         int `json:"max_links"`
	SHA256           testgen.Hex
	Plain, Encrypted vectorRoot
}

func (v fileVector) check(t *testing.T, plain bool, want vectorRoot) {
	store := blocks{}
	b := Builder{Plain: plain, ChunkSize: v.ChunkSize, MaxLinks: v.MaxLinks, Put: store.put}
	if v.MaxLinks == 0 {
		b.MaxLinks = Flat
	}
	if v.Size > 8<<20 {
		b.Put = nil
	}
	root, err := b.File(testgen.Stream(v.Seed, v.Size))
	check(t, err)
	if root.String() != want.CID {
		t.Fatalf("root is %s, want %s", root.CID, want.CID)
	}
	if b.Put == nil {
		return
	}
	if want.RootBytes > 0 && len(store[root.Hash]) != want.RootBytes {
		t.Errorf("root block has %d bytes, want %d", len(store[root.Hash]), want.RootBytes)
	}
	roots := []CID{root.CID}
	if want.Rust != "" {
		roots = append(roots, relabelLoneChunk(t, b, store, root))
		if roots[1].String() != want.Rust {
			t.Errorf("the Rust shape is %s, want %s", roots[1], want.Rust)
		}
	}
	for _, c := range roots {
		if got := sha256.Sum256([]byte(store.extract(t, c)[""])); !bytes.Equal(got[:], v.SHA256) {
			t.Errorf("%s reads back with hash %x", c, got)
		}
	}
}

// relabelLoneChunk rewrites a root as the Rust writer has it.
func relabelLoneChunk(t *testing.T, b Builder, store blocks, root Link) CID {
	plain, err := root.Open(nil, store[root.Hash])
	check(t, err)
	node, err := Strict.Decode(plain)
	check(t, err)
	node.Links[len(node.Links)-1].Type = File
	l, err := b.put(node.Encode())
	check(t, err)
	return l.CID
}

type dirVectors struct {
	Dirs []struct {
		Name             string
		Names            json.RawMessage
		ChunkSize        int `json:"chunk_size"`
		Plain, Encrypted vectorRoot
	}
	Trees []struct {
		Encrypted  bool
		ChunkSize  int `json:"chunk_size"`
		CID, Nhash string
		Files      map[string]struct {
			Seed string
			Size int
		}
		EmptyDirs []string `json:"empty_dirs"`
		Blocks    map[string]testgen.Hex
	}
}

func TestDirVectors(t *testing.T) {
	for _, v := range testgen.Vectors[dirVectors](t, "dirs.json").Dirs {
		var names []string
		if json.Unmarshal(v.Names, &names) != nil {
			var p struct {
				Pattern string
				Count   int
			}
			check(t, json.Unmarshal(v.Names, &p))
			for i := range p.Count {
				names = append(names, fmt.Sprintf(p.Pattern, i))
			}
		}
		inBothModes(t, v.Name, v.Plain, v.Encrypted, func(t *testing.T, plain bool, want vectorRoot) {
			files := map[string]string{}
			for _, name := range names {
				files["/"+name] = "content of " + name
			}
			store := blocks{}
			root := buildTree(t, Builder{Plain: plain, ChunkSize: v.ChunkSize, Put: store.put}, files, "")
			if want.UTF8 != "" {
				want.CID = want.UTF8
			}
			if root.String() != want.CID || root.Size != want.Size {
				t.Fatalf("root is %s of %d bytes, want %s of %d", root.CID, root.Size, want.CID, want.Size)
			}
			if got := store.extract(t, root.CID); !maps.Equal(got, files) {
				t.Errorf("read back %d entries that differ from the %d written", len(got), len(files))
			}
		})
	}
}

func TestWholeTreeVectors(t *testing.T) {
	for _, v := range testgen.Vectors[dirVectors](t, "dirs.json").Trees {
		files := map[string]string{}
		for name, f := range v.Files {
			files["/"+name] = string(testgen.Bytes(f.Seed, f.Size))
		}
		for _, name := range v.EmptyDirs {
			files["/"+name+"/"] = ""
		}
		ours, theirs := blocks{}, blocks{}
		for _, stored := range v.Blocks {
			theirs[Sum(stored)] = stored
		}
		root := buildTree(t, Builder{Plain: !v.Encrypted, ChunkSize: v.ChunkSize, Put: ours.put}, files, "")
		if root.String() != v.CID || root.Nhash() != v.Nhash || !maps.EqualFunc(ours, theirs, bytes.Equal) {
			t.Errorf("built %s with %d blocks, want %s with %d", root.CID, len(ours), v.CID, len(theirs))
		}
		if got := theirs.extract(t, root.CID); !maps.Equal(got, files) {
			t.Errorf("read back %q", slices.Sorted(maps.Keys(got)))
		}
	}
}

// buildTree builds the folder at prefix from paths and contents. A path that
// ends in a slash is an empty folder.
func buildTree(t testing.TB, b Builder, files map[string]string, prefix string) Link {
	var entries []Link
	folders := map[string]bool{}
	for path, content := range files {
		rest, inside := strings.CutPrefix(path, prefix+"/")
		name, _, isDir := strings.Cut(rest, "/")
		if !inside || name == "" || folders[name] {
			continue
		}
		var l Link
		if isDir {
			folders[name] = true
			l = buildTree(t, b, files, prefix+"/"+name)
		} else {
			small := b
			small.ChunkSize = min(len(content)+1, b.ChunkSize) // the same tree, from a smaller buffer
			l = must(small.File(strings.NewReader(content)))
		}
		l.Name = name
		entries = append(entries, l)
	}
	root, err := b.Dir(entries)
	check(t, err)
	return root
}
