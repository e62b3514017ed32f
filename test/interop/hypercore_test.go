//go:build interop

package interop

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

type order = testproc.Order

// eachSet runs a test with a way to start stock peers, for both versions of hypercore.
func eachSet(t *testing.T, test func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply))) {
	for _, set := range []string{"4.20", "4.15"} {
		t.Run(set, func(t *testing.T) {
			t.Parallel()
			test(t, func(orders ...order) (testproc.Hypercore, testproc.Reply) {
				js := testproc.StartHypercore(t, "hypercore", set)
				return js, js.Do(orders...)
			})
		})
	}
}

// lines returns blocks of many sizes, from empty to some that go in a pack. Some are equal.
func lines(from, to int) (blocks [][]byte) {
	for i := from; i < to; i++ {
		blocks = append(blocks, bytes.Repeat(fmt.Append(nil, i%40), i%7*i%5*300))
	}
	return blocks
}

func text(blocks [][]byte) string { return string(bytes.Join(blocks, []byte("\n"))) + "\n" }

func expectBlocks(t *testing.T, got, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(got, want, bytes.Equal) {
		t.Fatalf("got %d blocks that are not the %d wanted", len(got), len(want))
	}
}

// serve runs a node that accepts stock peers, and returns its URL.
func serve(t *testing.T, home string) string {
	return testproc.Start(t, home, "run", "--listen", "hypercore=tcp://127.0.0.1:0").Ready().Listeners["hypercore"][0]
}

func expectSameHead(t *testing.T, ours testproc.Result, theirs testproc.Reply) {
	t.Helper()
	if ours.TreeHash != theirs.TreeHash || ours.Length != theirs.Length || ours.Bytes != theirs.Bytes || ours.Live != theirs.Live || ours.Link != theirs.Link {
		t.Errorf("ours is %+v, and theirs %+v", ours, theirs.Result)
	}
}

const length = 77

// position returns a byte that lies 5 into block 52.
func position() (offset int) { return len(slices.Concat(lines(0, 52)...)) + 5 }

func TestStockReadsOurFeeds(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		home := t.TempDir()
		url := serve(t, home)
		file := filepath.Join(testgen.Files{"in": text(lines(0, length))}.Write(t, t.TempDir()), "in")
		for _, made := range []testproc.Result{
			testproc.Run(t, home, "feed", "append", "live", file, "--lines"),
			testproc.Run(t, home, "feed", "create", "static", file, "--lines", "--static"),
		} {
			whole, got := start(order{Do: "feed", Link: made.Link}, order{Do: "connect", URL: url}, order{Do: "download", To: length}, order{Do: "read", To: length})
			expectBlocks(t, got.Blocks, lines(0, length))
			expectSameHead(t, made, whole.Do(order{Do: "status"}))

			sparse, got := start(order{Do: "feed", Link: made.Link, Sparse: true}, order{Do: "connect", URL: url}, order{Do: "read", From: 30, To: 33})
			expectBlocks(t, got.Blocks, lines(30, 33))
			if got := sparse.Do(order{Do: "status"}); got.Held != 3 || got.Length != length {
				t.Errorf("a sparse copy holds %d of %d", got.Held, got.Length)
			}
			if got := sparse.Do(order{Do: "seek", Offset: position()}); got.Block != 52 || got.Offset != 5 {
				t.Errorf("the byte is %d into block %d", got.Offset, got.Block)
			}
		}
	})
}

func TestWeReadStockFeeds(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		for _, live := range []bool{true, false} {
			js, at := start(order{Do: "feed", Live: live}, order{Do: "append", Blocks: lines(0, length)}, order{Do: "finalize"}, order{Do: "listen"})
			home := t.TempDir()
			read := func(from, to int) {
				t.Helper()
				p := testproc.Start(t, home, "feed", "read", at.Link, "--peer", at.URL, "--from", fmt.Sprint(from), "--to", fmt.Sprint(to))
				expectBlocks(t, p.Blocks(from, to-from), lines(from, to))
				p.Expect(0, "")
			}
			read(30, 33)
			info := testproc.Run(t, home, "feed", "info", at.Link, "--peer", at.URL)
			if expectSameHead(t, info, js.Do(order{Do: "status"})); info.Held > 4 { // one may come only for its proof
				t.Errorf("a sparse copy holds %d blocks", info.Held)
			}
			if got := testproc.Run(t, home, "feed", "seek", at.Link, fmt.Sprint(position()), "--peer", at.URL); got.Block != 52 || got.Offset != 5 {
				t.Errorf("the byte is %d into block %d", got.Offset, got.Block)
			}

			// What a sparse copy holds, it can prove.
			_, got := start(order{Do: "feed", Link: at.Link, Sparse: true}, order{Do: "connect", URL: serve(t, home)}, order{Do: "read", From: 30, To: 33})
			expectBlocks(t, got.Blocks, lines(30, 33))
			read(0, length)
			js.Do(order{Do: "status"})
		}
	})
}

func TestStockFollowsUs(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		home := t.TempDir()
		url := serve(t, home)
		js, _ := start(order{Do: "feed", Link: testproc.Run(t, home, "feed", "create", "log").Link}, order{Do: "connect", URL: url})
		for from, to := 0, 1; to < length; from, to = to, 2*to+1 {
			made := testproc.Append(t, home, "log", text(lines(from, to)), "--lines")
			expectBlocks(t, js.Do(order{Do: "read", From: from, To: to}).Blocks, lines(from, to))
			expectSameHead(t, made, js.Do(order{Do: "status"}))
		}
	})
}

// Our follower also passes each append on to a second stock peer.
func TestWeFollowStock(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		js, at := start(order{Do: "feed", Live: true}, order{Do: "listen"})
		far, farAt := start(order{Do: "feed", Link: at.Link}, order{Do: "listen"})
		follower := testproc.Follow(t, t.TempDir(), "feed", "read", at.Link, "--peer", at.URL, "--peer", farAt.URL)
		for from, to := 0, 1; to < length; from, to = to, 2*to+1 {
			js.Do(order{Do: "append", Blocks: lines(from, to)})
			expectBlocks(t, follower.Blocks(from, to-from), lines(from, to))
			expectBlocks(t, far.Do(order{Do: "read", From: from, To: to}).Blocks, lines(from, to))
		}
		follower.Stop()
	})
}

func TestStockReadsOurDrives(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		home, dir := t.TempDir(), sample(t, "ours")
		url := serve(t, home)
		expectExport := func(js testproc.Hypercore, version uint64) {
			t.Helper()
			out := filepath.Join(t.TempDir(), "copy")
			js.Do(order{Do: "export", File: out, To: int(version)})
			testgen.SameFiles(t, out, dir)
		}
		static := testproc.Run(t, home, "share", dir, "--as", "drive", "--static")
		js, _ := start(order{Do: "archive", Link: static.Link}, order{Do: "connect", URL: url})
		expectExport(js, 0)

		live := testproc.Run(t, home, "share", dir, "--as", "drive")
		js, _ = start(order{Do: "archive", Link: live.Link, Sparse: true}, order{Do: "connect", URL: url})
		expectExport(js, live.Version)

		// The format cannot remove a file. A stock peer passes over our way to say so, and keeps it.
		testgen.Files{"a.txt": "changed", "new/file": "new"}.Write(t, dir)
		testgen.Check(t, os.Remove(filepath.Join(dir, "B.txt")))
		live = testproc.Run(t, home, "share", dir, "--as", "drive")
		testgen.Files{"B.txt": "b"}.Write(t, dir)
		expectExport(js, live.Version)
	})
}

func TestWeReadStockDrives(t *testing.T) {
	eachSet(t, func(t *testing.T, start func(...order) (testproc.Hypercore, testproc.Reply)) {
		dir := testgen.Files{"a.txt": "a", "empty": "", "void/": "", "run": "#!/bin/sh", "link": "-> a.txt", "été/写真/🙂": "deep"}.Write(t, t.TempDir())
		content, err := os.ReadFile(testgen.WriteFile(t, filepath.Join(dir, "large"), 700_000))
		testgen.Check(t, err)
		for _, live := range []bool{true, false} {
			_, at := start(order{Do: "archive", Live: live}, order{Do: "import", File: dir}, order{Do: "finalize"}, order{Do: "listen"})
			home := t.TempDir()
			var part strings.Builder
			cat := testproc.Exec(t, testproc.Path(t), "--home", home, "cat", at.Link+"/large", "--range", "400000-420000", "--peer", at.URL)
			_, err := cat.Stdout.WriteTo(&part)
			if cat.Expect(0, ""); err != nil || part.String() != string(content[400000:420001]) {
				t.Errorf("a range gave %d other bytes, %v", part.Len(), err)
			}
			expectCopy(t, home, at.Link, dir, "tcp", "--peer", at.URL)
		}
	})
}
