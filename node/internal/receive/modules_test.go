//go:build browser

package receive

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/hashtree"
)

// The vectors are those of the Go packages.
const treeVectors, wireVectors = "../../../merkle/hashtree/testdata/", "../../../internal/wire/hashtree/testdata/"

// rig is a browser with the page's modules, and blocks for them to read.
type rig struct {
	*testbrowser.Page
	blocks  sync.Map // by hash in hexadecimal, until the page has taken them
	archive chan []byte
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	switch dir, name := filepath.Split(req.URL.Path); {
	case name == "":
	case name == "archive":
		r.archive <- testgen.Must(io.ReadAll(req.Body))
	case name == "blocks":
		fresh := map[string][]byte{}
		for hash, block := range r.blocks.Range {
			fresh[hash.(string)] = append([]byte{}, block.([]byte)...)
		}
		r.blocks.Clear()
		_ = json.NewEncoder(w).Encode(fresh) // the page says if it gets none
	case dir == "/vectors/":
		data, err := os.ReadFile(treeVectors + name)
		if err != nil {
			data = testgen.Must(os.ReadFile(wireVectors + name))
		}
		http.ServeContent(w, req, "", time.Time{}, bytes.NewReader(data))
	default:
		http.FileServer(http.Dir(".")).ServeHTTP(w, req)
	}
}

func call[T any](r *rig, format string, args ...any) T {
	return testbrowser.Eval[T](r.Page, `import("/testdata/checks.js").then((checks) => checks.`+fmt.Sprintf(format, args...)+`).then((v) => v ?? "")`)
}

func (r *rig) builder(chunkSize, maxLinks int, plain bool) hashtree.Builder {
	return hashtree.Builder{ChunkSize: chunkSize, MaxLinks: maxLinks, Plain: plain, Put: func(c hashtree.CID, stored []byte) error {
		r.blocks.Store(c.Hash.String(), bytes.Clone(stored))
		return nil
	}}
}

// node stores a node with labels of any kind, and returns a link to it.
func (r *rig) node(name string, label, kind hashtree.Type, size uint64, links ...hashtree.Link) hashtree.Link {
	stored, cid := hashtree.Encrypt(nil, hashtree.Node{Type: kind, Links: links}.Encode())
	r.blocks.Store(cid.Hash.String(), stored)
	return hashtree.Link{CID: cid, Name: name, Type: label, Size: size}
}

// The page must work with the browser's cryptography, which it has on localhost, and without.
func TestModules(t *testing.T) {
	r := &rig{Page: testbrowser.Open(t), archive: make(chan []byte, 1)}
	server := httptest.NewUnstartedServer(r)
	testgen.Check(t, server.Listener.Close())
	server.Listener = listenOnLAN(t)
	server.Start()
	defer server.Close()
	_, port, _ := strings.Cut(strings.TrimPrefix(server.URL, "http://[::]"), ":")
	for _, host := range []string{lanIP, "localhost"} {
		if r.Go("http://" + host + ":" + port); testbrowser.Eval[bool](r.Page, "'subtle' in crypto") != (host == "localhost") {
			t.Fatalf("%s is the wrong kind of context", host)
		}
		if count := call[int](r, "codecs()"); count < 40 {
			t.Errorf("it checked only %d vectors", count)
		}
		r.checkVectorTrees(t)
	}
	if got := call[string](r, "signals()"); got != "hello|v=0||candidate:1" {
		t.Errorf("the signals are %s", got)
	}
	var pattern []byte
	for n, got := range call[[]string](r, "hashes(200)") {
		if got != hashtree.Sum(pattern).String() {
			t.Errorf("the hash of %d bytes is wrong", n)
		}
		pattern = append(pattern, byte(n))
	}
	r.checkShapes(t)
	call[string](r, "badPeers()")
	call[string](r, "dialog()")
	call[string](r, "wideArchive(66000)")
	wide := <-r.archive
	if members := testgen.Must(zip.NewReader(bytes.NewReader(wide), int64(len(wide)))).File; len(members) != 66000 || !bytes.Contains(wide[len(wide)-98:], []byte("PK\x06\x06")) {
		t.Errorf("the archive has %d members", len(members))
	}
}

func (r *rig) checkVectorTrees(t *testing.T) {
	type root struct{ CID string }
	checked := 0
	for _, name := range []string{"files.json", "files-nested.json"} {
		for _, v := range testgen.Vectors[struct {
			Files []struct {
				Seed, SHA256     string
				Size             int64
				ChunkSize        int `json:"chunk_size"`
				MaxLinks         int `json:"max_links"`
				Plain, Encrypted root
			}
		}](t, "../"+treeVectors+name).Files {
			if v.Size > 3<<20 || v.Size/int64(v.ChunkSize) > 1000 {
				continue
			} else if v.MaxLinks == 0 {
				v.MaxLinks = math.MaxInt
			}
			testgen.Must(r.builder(v.ChunkSize, v.MaxLinks, false).File(testgen.Stream(v.Seed, v.Size)))
			if checked++; call[string](r, "read(%q)", testgen.Must(hashtree.ParseCID(v.Encrypted.CID)).Nhash()) != "="+v.SHA256 {
				t.Errorf("%s: %s is read wrongly", name, v.Seed)
			}
		}
	}
	for _, v := range testgen.Vectors[struct {
		Trees []struct {
			Nhash  string
			Blocks map[string]testgen.Hex
		}
	}](t, "../"+treeVectors+"dirs.json").Trees {
		for hash, block := range v.Blocks {
			r.blocks.Store(hash, []byte(block))
		}
		sum := func(seed string, size int) hashtree.Hash { return hashtree.Sum(testgen.Bytes(seed, size)) }
		want := fmt.Sprintf("/ /big.bin=%s /docs/ /docs/note=%s /docs/void/ /zero=%s", sum("sbig.bin", 1300), sum("snote", 20), sum("", 0))
		if got := call[string](r, "read(%q)", v.Nhash); got != want {
			t.Errorf("got %s; want %s", got, want)
		}
		checked++
	}
	if checked < 10 {
		t.Errorf("it checked only %d trees", checked)
	}
}

// checkShapes reads what other writers make, and what an enemy would.
func (r *rig) checkShapes(t *testing.T) {
	const blob, file, dir = hashtree.Blob, hashtree.File, hashtree.Dir
	leaf := func(name, content string) hashtree.Link {
		l := testgen.Must(r.builder(0, 0, false).File(strings.NewReader(content)))
		l.Name = name
		return l
	}
	label := func(l hashtree.Link, t hashtree.Type, size uint64) hashtree.Link {
		l.Type, l.Size = t, size
		return l
	}
	folder := func(name string, links ...hashtree.Link) hashtree.Link { return r.node(name, dir, dir, 0, links...) }
	a, b := leaf("a", "1"), leaf("b", "2")
	sum := func(content string) string { return "=" + hashtree.Sum([]byte(content)).String() }
	both, nodeLike := "/ /a"+sum("1")+" /b"+sum("2"), string(hashtree.Node{Type: dir}.Encode())
	bomb, deep := a, a
	for range 30 {
		other := bomb
		other.Name = "b"
		bomb = folder("a", bomb, other)
	}
	for range hashtree.MaxFolderDepth + 2 {
		deep = folder("a", deep)
	}
	wrongKey := folder("", a)
	wrongKey.Key[0]++
	for _, c := range []struct{ what, link, want string }{
		{"entries with no labels", folder("", label(a, blob, 0), label(folder("d", b), blob, 0)).Nhash(), "/ /a" + sum("1") + " /d/ /d/b" + sum("2")},
		{"parts", folder("", folder("_chunk_0", a), folder("_chunk_1", b)).Nhash(), both},
		{"a fan-out", r.node("", dir, hashtree.Fanout, 0, folder("", a), folder("", b)).Nhash(), both},
		{"a listing in chunks", testgen.Must(r.builder(64, 0, false).Dir([]hashtree.Link{a, b})).Nhash(), both},
		{"a chunk labelled as a node", r.node("", file, file, 2, a, label(b, file, 1)).Nhash(), sum("12")},
		{"a node labelled as a chunk", r.node("", file, file, 3, a, r.node("", blob, file, 2, b, b)).Nhash(), sum("122")},
		{"a file that looks like a node", link.Ticket(leaf("f", nodeLike), wire.Contact{}), sum(nodeLike)},
		{"a path", " <" + strings.ToUpper(link.Ticket(folder("", folder("d", b)), wire.Contact{})) + "/d/b>\n", sum("2")},
		{"no such path", folder("", a).Nhash() + "/b", "Error: There is no “b”"},
		{"a wrong size", folder("", label(a, blob, 2)).Nhash(), "Error: Block"},
		{"a wrong key", wrongKey.Nhash(), "Error: The key does not"},
		{"a way out", folder("", leaf("..", "")).Nhash(), "Error: The folder has the unsafe name"},
		{"a way out on Windows", folder("", leaf(`a\..\..\b`, "")).Nhash(), "Error: The folder has the unsafe name"},
		{"a slash", folder("", leaf("a/b", "")).Nhash(), "Error: The folder has the unsafe name"},
		{"one name twice", folder("", a, leaf("A", "")).Nhash(), "Error: The folder has two names"},
		{"a billion entries", bomb.Nhash(), "Error: The content is over this page's limit of a million"},
		{"too deep", deep.Nhash(), "Error: The content is over this page's limit of 256"},
		{"a drive", link.FeedTicket(link.Feed{}, wire.Contact{}), "Error: This ticket is for something that changes"},
	} {
		if got := call[string](r, "read(%q)", c.link); got != c.want && (!strings.HasPrefix(c.want, "Error") || !strings.HasPrefix(got, c.want)) {
			t.Errorf("%s: got %s; want %s", c.what, got, c.want)
		}
	}
}
