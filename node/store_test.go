package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
)

// blockFiles returns the files in a folder of a node's store, and their size.
func blockFiles(n *Node, folder string) (paths []string, size int64) {
	_ = filepath.Walk(filepath.Join(n.home.Store(), folder), func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().IsRegular() && info.Size() > 0 && !strings.Contains(path, "/blocks/tmp/") {
			paths, size = append(paths, path), size+info.Size()
		}
		return nil // a file may go at any time
	})
	return paths, size
}

func damage(t *testing.T, path string) {
	f := must(os.OpenFile(path, os.O_WRONLY, 0))
	_, err := f.WriteAt([]byte("damage"), 100)
	testgen.Check(t, errors.Join(err, f.Close()))
}

func TestFetchingTenTimesTheQuotaStaysWithinIt(t *testing.T) {
	t.Parallel()
	const quota = 5 * chunk
	origin := lasting(t, "")
	n := lasting(t, fmt.Sprint(onlyNamed, "\nquota = ", quota), addrs(t, origin)...)
	within := func(when string) {
		t.Helper()
		_, blocks := blockFiles(n, "blocks")
		if _, packs := blockFiles(n, "packs"); blocks+packs > quota*4/3 || must(n.Status(t.Context())).CachedBytes > quota || blocks > quota {
			t.Fatalf("%s it has %d bytes of blocks and %d of packs", when, blocks, packs)
		}
	}
	large := testgen.WriteFile(t, filepath.Join(t.TempDir(), "large"), 10*quota)
	link := must(origin.Share(t.Context(), large, ShareOptions{})).Link
	behind := open(t, Config{Home: homeWith(t, onlyNamed), Peers: addrs(t, n)[:1]})
	expectGet(t, behind, link, large, GetOptions{})
	if within("after forwarding"); must(n.Status(t.Context())).CachedBytes < quota/2 {
		t.Error("it kept little of what it forwarded")
	}
	for i := range 10 {
		part := testgen.WriteFile(t, filepath.Join(t.TempDir(), fmt.Sprint(i)), quota/3+int64(i/9)*2*quota) // the last is larger than the quota
		expectGet(t, n, shareDrive(t, origin, part, ShareOptions{}).Ticket, part, GetOptions{})
		within(fmt.Sprint("after drive ", i))
	}
	set(t, n, "quota", "0")
	expectGet(t, n, link, large, GetOptions{})
	if cached := must(n.Status(t.Context())).CachedBytes; cached > 0 {
		t.Errorf("%d bytes are cached", cached)
	}
}

func TestAnEvictedFeedCanBeReadAgain(t *testing.T) {
	t.Parallel()
	blocks, n := numbered("a", 0, 500), open(t, Config{})
	made := writeFeed(t, open(t, Config{}), blocks...)
	for range 2 {
		expectFeed(t, n, made.Ticket, ReadFeedOptions{From: 7}, blocks[7:])
		if freed := must(n.GC(t.Context())); freed.Feeds != 1 {
			t.Errorf("got %+v", freed)
		}
		if left := must(n.Feeds(t.Context()))[0]; left.Held != 0 || left.TreeHash != made.TreeHash {
			t.Errorf("got %+v", left)
		}
	}
}

func TestPinsOfEveryKindSurviveGC(t *testing.T) {
	t.Parallel()
	src, blocks := sample(t), numbered("a", 0, 50)
	eitherWay(t, func(t *testing.T, n *Node) {
		origin := open(t, Config{})
		tree, drive, feed := must(origin.Share(t.Context(), src, ShareOptions{})), shareDrive(t, origin, src, ShareOptions{Static: true}), writeFeed(t, origin, blocks...)
		tickets := []string{tree.Ticket + "/sub", drive.Ticket, feed.Ticket}
		for _, ticket := range tickets {
			must(n.Pin(t.Context(), ticket, FetchOptions{}))
		}
		sub := must(n.Pin(t.Context(), tickets[0], FetchOptions{})).Link
		must(origin.GC(t.Context()))
		expectGet(t, origin, drive.Link, src, GetOptions{})
		testgen.Check(t, origin.Close())
		must(n.GC(t.Context()))
		expectGet(t, n, sub, filepath.Join(src, "sub"), GetOptions{})
		expectGet(t, n, drive.Link, src, GetOptions{})
		if held := must(n.Feeds(t.Context())); len(must(n.Pins(t.Context()))) != 3 || len(held) != 3 || held[0].Held+held[1].Held+held[2].Held != held[0].Length+held[1].Length+held[2].Length {
			t.Errorf("got %+v", held)
		}
		for _, link := range []string{sub, drive.Link, feed.Link} {
			must(n.Unpin(t.Context(), link, FetchOptions{}))
		}
		_, err := n.Unpin(t.Context(), sub, FetchOptions{})
		expectError(t, err, ErrNotFound, "no pin")
		must(n.GC(t.Context()))
		_, inBlocks := blockFiles(n, "blocks")
		if _, inPacks := blockFiles(n, "packs"); inBlocks+inPacks > 0 {
			t.Errorf("%d and %d bytes are left", inBlocks, inPacks)
		}
	})
}

func TestGCInALoopLosesNothing(t *testing.T) {
	t.Parallel()
	origin, n := lasting(t, ""), lasting(t, `quota = "1MB"`)
	ctx, stop := context.WithCancel(t.Context())
	var collecting, working sync.WaitGroup
	rounds := 0
	collecting.Go(func() {
		for ; ctx.Err() == nil; rounds++ {
			if _, err := n.GC(t.Context()); err != nil {
				t.Error(err)
			}
		}
	})
	var kept sync.Map
	for i, keep := range []func(src string) (string, error){
		func(src string) (string, error) { added, err := n.Add(ctx, src, AddOptions{}); return added.Link, err },
		func(src string) (string, error) {
			shared, err := n.Share(ctx, src, ShareOptions{})
			return shared.Link, err
		},
		func(src string) (string, error) {
			shared, err := n.Share(ctx, src, ShareOptions{As: Drive, Static: true})
			return shared.Link, err
		},
		func(src string) (string, error) {
			shared := must(origin.Share(ctx, src, ShareOptions{}))
			_, err := get(t, n, shared.Ticket, GetOptions{Pin: true})
			return shared.Link, err
		},
		func(src string) (string, error) {
			pinned, err := n.Pin(ctx, shareDrive(t, origin, src, ShareOptions{Static: true}).Ticket, FetchOptions{})
			return pinned.Link, err
		},
		func(src string) (string, error) {
			joined, err := n.Join(ctx, must(origin.Share(ctx, src, ShareOptions{})).Ticket, JoinOptions{})
			return joined.Link, err
		},
	} {
		working.Go(func() {
			for round := range 6 {
				src := testgen.Files{"same": "in every folder", "own/" + fmt.Sprint(i): fmt.Sprint(i, round)}.Write(t, t.TempDir())
				testgen.WriteFile(t, filepath.Join(src, fmt.Sprint(round)), chunk+int64(round)) // the others have these blocks too
				link, err := keep(src)
				if kept.Store(link, src); err != nil {
					t.Error(err)
				}
			}
		})
	}
	working.Wait()
	awaitSwarms(t, n, complete)
	stop()
	collecting.Wait()
	testgen.Check(t, origin.Close())
	must(n.GC(t.Context()))
	if v := must(n.Verify(t.Context(), VerifyOptions{})); len(v.Problems) > 0 || v.Checked == 0 || rounds < 2 {
		t.Errorf("after %d rounds: %+v", rounds, v)
	}
	for link, src := range kept.Range {
		expectGet(t, n, link.(string), src.(string), GetOptions{})
	}
}

func TestVerifyFindsDamageAndRepairsIt(t *testing.T) {
	t.Parallel()
	src, origin, n := sample(t), lasting(t, ""), open(t, Config{})
	tree, drive := must(origin.Share(t.Context(), src, ShareOptions{})), shareDrive(t, origin, src, ShareOptions{})
	must(n.Pin(t.Context(), tree.Ticket, FetchOptions{}))
	must(n.Pin(t.Context(), drive.Ticket, FetchOptions{}))
	testgen.Check(t, errors.Join(n.Close(), origin.Close()))
	blocks, _ := blockFiles(n, "blocks")
	packs, _ := blockFiles(n, "packs")
	damage(t, blocks[0])
	damage(t, packs[0])
	testgen.Check(t, os.Remove(blocks[1]))

	n = open(t, Config{Home: string(n.home)})
	if v := must(n.Verify(t.Context(), VerifyOptions{})); v.Corrupt != 3 || v.Missing != 0 || len(v.Problems) != 2 || v.Checked < 100 {
		t.Errorf("got %+v", v)
	}
	if v := must(n.Verify(t.Context(), VerifyOptions{FetchOptions: soon, Repair: true})); v.Repaired != 0 || !strings.Contains(v.Problems[0], "cannot repair") {
		t.Errorf("with no peer, got %+v", v)
	}
	origin = restart(t, origin)
	if v := must(n.Verify(t.Context(), VerifyOptions{Repair: true})); v.Repaired != 3 || len(v.Problems) > 0 {
		t.Errorf("got %+v", v)
	}
	damage(t, filepath.Join(src, "sub", "large"))
	if v := must(origin.Verify(t.Context(), VerifyOptions{})); v.Missing != 1 || !strings.Contains(v.Problems[1], "has changed") {
		t.Errorf("got %+v", v)
	}
	testgen.Check(t, origin.Close())
	for _, link := range []string{tree.Link, drive.Link} {
		var out bytes.Buffer
		if err := n.Cat(t.Context(), link+"/sub/large", &out, CatOptions{}); err != nil || !bytes.Equal(out.Bytes(), testgen.Bytes("large", 8*chunk)) {
			t.Errorf("got %d bytes, %v", out.Len(), err)
		}
	}
}

func TestDamageThatAPeersRequestFindsIsFetchedAgain(t *testing.T) {
	t.Parallel()
	src, origin := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), chunk), lasting(t, "")
	must(origin.Share(t.Context(), src, ShareOptions{}))
	n := lasting(t, "forward_limit = 0", addrs(t, origin)...)
	tree, drive := must(n.Add(t.Context(), src, AddOptions{})), must(n.Pin(t.Context(), shareDrive(t, origin, src, ShareOptions{}).Ticket, FetchOptions{}))
	for link, folder := range map[string]string{tree.Link: "blocks", drive.Link + "/file": "packs"} {
		files, _ := blockFiles(n, folder)
		damage(t, files[0])
		expectGet(t, open(t, Config{Home: homeWith(t, onlyNamed), Peers: addrs(t, n)}), link, src, GetOptions{})
	}
	if v := must(n.Verify(t.Context(), VerifyOptions{})); v.Corrupt > 0 || n.local.healing.found.Load() < 2 {
		t.Errorf("got %+v", v)
	}
}

// A timer is never early, so a transfer that is too quick shows a limit that does not hold. The benchmarks measure how close it comes.
func TestRateLimitsCoverAllProtocols(t *testing.T) {
	t.Parallel()
	const size, rate = 1 << 20, 2 << 20
	for _, key := range []string{"upload_limit", "download_limit"} {
		origin, n := lasting(t, ""), lasting(t, "")
		src := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), size)
		tickets := []string{must(origin.Share(t.Context(), src, ShareOptions{})).Ticket, shareDrive(t, origin, src, ShareOptions{}).Ticket}
		set(t, map[string]*Node{"upload_limit": origin, "download_limit": n}[key], key, fmt.Sprint(rate))
		var both sync.WaitGroup
		began := time.Now()
		for _, ticket := range tickets {
			both.Go(func() {
				if err := n.Cat(t.Context(), ticket, io.Discard, CatOptions{}); err != nil {
					t.Error(err)
				}
			})
		}
		if both.Wait(); time.Since(began) < 2*size*time.Second/rate*89/100 {
			t.Errorf("with %s it took only %s", key, time.Since(began))
		}
	}
}
