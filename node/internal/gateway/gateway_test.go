package gateway

import (
	"context"
	"fmt"
	"net/http/httptest"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peer/peer/internal/testgen"

	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

func TestRanges(t *testing.T) {
	for header, want := range map[string]string{
		"": "[] true", "bytes=0-0": "[{0 1}] true", "Bytes=2-": "[{2 10}] true", "bytes=-3": "[{7 10}] true", "bytes=-30": "[{0 10}] true",
		"bytes=8-99999999999999999999999": "[{8 10}] true", "bytes=1-2, 20-, -1": "[{1 3} {9 10}] true",
		"bytes=10-": "[] false", "bytes=-0": "[] false", "bytes=99999999999999999999999-": "[] false",
		"bytes=3-2": "[] true", "bytes=1": "[] true", "bytes=-": "[] true", "lines=1-2": "[] true", "bytes=0-,0-": "[] true",
	} {
		if got := fmt.Sprint(parseRanges(header, 10)); got != want {
			t.Errorf("%q gives %s; want %s", header, got, want)
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("bytes=1-2,-5,7-", uint32(100))
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		spans, _ := parseRanges(header, uint64(size))
		if len(spans) > maxRanges || slices.ContainsFunc(spans, func(s span) bool { return s.from >= s.to || s.to > uint64(size) }) {
			t.Errorf("got %v", spans)
		}
	})
}

// No header gets a 304, or past If-Match, without naming the version or a star.
func FuzzConditions(f *testing.F) {
	tag := tagOf(nil)
	for _, list := range []string{"", "*", tag, "W/" + tag, `"other" , ` + tag, `"other"`, ","} {
		f.Add(list, "")
		f.Add("", list)
	}
	f.Fuzz(func(t *testing.T, match, noneMatch string) {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), "GET", "/", nil)
		r.Header.Set("If-Match", match)
		r.Header.Set("If-None-Match", noneMatch)
		names := func(list string) bool { return strings.Contains(list, tag) || strings.Contains(list, "*") }
		done, err := (&exchange{w: w, r: r}).conditional(tag)
		if unchanged := w.Code == 304; unchanged && !names(noneMatch) || err == nil && match != "" && !names(match) || done != (unchanged || err != nil) {
			t.Errorf("got %d, %v, %v", w.Code, done, err)
		}
	})
}

// However a page's URL is written, its site is no wider than one link, and no symlink leads out of that.
func FuzzSites(f *testing.F) {
	tree := "/htree/" + hashtree.CID{Hash: hashtree.Sum(nil)}.Nhash()
	for _, root := range []string{tree, "/htree/" + nostr.PublicKey{1}.Npub() + "/site", "/name/alice", "/hppr/u/api/"} {
		for _, rest := range []string{"", "/", "/a/b", "//a//b/", "/a;b,c' d"} {
			for _, target := range []string{"c", "..", "../c", "../../c", "c/../../../d", `..\..\c`} {
				f.Add(root+rest, target)
			}
		}
	}
	f.Fuzz(func(t *testing.T, at, target string) {
		u := &url.URL{Path: at}
		if !strings.HasPrefix(at, "/") || !Serves(at) {
			return
		}
		a, err := parseAddress(u)
		if err != nil {
			return
		}
		site := a.site("name")
		if policy := sharedPolicy("host", site); len(site) < 2 || site[1] == "" || strings.Count(policy, ";") != 2 || strings.Contains(policy, ",") {
			t.Fatalf("the site is %q, with %q", site, policy)
		}
		if to, inside := a.follow(site, target); inside {
			there, _ := u.Parse("./" + escape(to))
			if !strings.HasPrefix(path.Clean(there.Path)+"/", path.Clean("/"+strings.Join(site, "/"))+"/") {
				t.Errorf("it leads to %q", there.Path)
			}
		}
	})
}

func TestOpenedSitesAreBounded(t *testing.T) {
	var s sites
	for i := range 3 * maxSites {
		s.open([]string{"name", fmt.Sprint(i)})
	}
	last := fmt.Sprint(3*maxSites - 1)
	if len(s.opened) > maxSites || !s.cover([]string{"name", last, "a"}) || s.cover([]string{"name", last + "0"}) || s.cover([]string{"name"}) {
		t.Errorf("it has %d", len(s.opened))
	}
}

func TestRequestsTakeTurns(t *testing.T) {
	testgen.CapMemory(t, 16)
	synctest.Test(t, func(t *testing.T) {
		var (
			running  atomic.Int64
			visitors sync.WaitGroup
		)
		g := New(Config{
			Policy: func() Policy { return Policy{Mode: Open} },
			Meter:  func(string, <-chan struct{}) (_, _ func(int), _ func()) { return nil, nil, func() {} },
			Open: func(context.Context, Query, func(context.Context, Found) error) error {
				running.Add(1)
				time.Sleep(time.Hour)
				return nil
			},
		})
		for _, c := range []struct {
			from string
			want int64
		}{{"192.0.2.1:1", 24}, {"192.0.2.2:1", 32}, {"127.0.0.1:1", 64}} {
			for range 100 {
				r := httptest.NewRequestWithContext(t.Context(), "GET", "http://127.0.0.1/htree/"+hashtree.CID{Hash: hashtree.Sum(nil)}.Nhash(), nil)
				r.RemoteAddr = c.from
				visitors.Go(func() { g.ServeHTTP(httptest.NewRecorder(), r) })
			}
			if synctest.Wait(); running.Load() != c.want {
				t.Errorf("with %s, %d are running", c.from, running.Load())
			}
		}
		visitors.Wait()
	})
}
