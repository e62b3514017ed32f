package node

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peer/peer/internal/store"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/wire/blossom"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/internal/wire/nostr"
	"github.com/peer/peer/merkle/hashtree"
)

// blobServer is a node that is asked over HTTP.
type blobServer struct {
	*Node
	t   *testing.T
	url string
}

func serveBlobs(t *testing.T, writers ...nostr.SecretKey) blobServer {
	var npubs []string
	for _, key := range writers {
		npubs = append(npubs, fmt.Sprintf("%q", key.Public().Npub()))
	}
	n := open(t, Config{Home: homeWith(t, "blossom_writers = ["+strings.Join(npubs, ",")+"]"), Lasting: true})
	return blobServer{n, t, testgen.Must(n.Listen(t.Context())).HTTP}
}

func blobKey(name string) nostr.SecretKey {
	return testgen.Must(nostr.SecretKeyFromBytes(testgen.Bytes(name, 32)))
}

func permit(key nostr.SecretKey, verb blossom.Verb, blob string) string {
	return testgen.Must(blossom.Authorise(key, verb, hashtree.Sum([]byte(blob)), time.Now()))
}

func blobPath(blob string) string { return "/" + hashtree.Sum([]byte(blob)).String() }

// expect makes a request with pairs of header names and values.
func (s blobServer) expect(status int, method, path, body string, header ...string) (string, http.Header) {
	s.t.Helper()
	req := testgen.Must(http.NewRequestWithContext(s.t.Context(), method, s.url+path, strings.NewReader(body)))
	for req.Close = true; len(header) > 0; header = header[2:] {
		req.Header.Set(header[0], header[1])
	}
	response, err := http.DefaultClient.Do(req)
	testgen.Check(s.t, err)
	defer response.Body.Close()
	text := string(testgen.Must(io.ReadAll(response.Body)))
	if response.StatusCode != status || (status >= 400) != (response.Header.Get("X-Reason") != "") {
		s.t.Fatalf("%s %s: got %d %q; want %d", method, path, response.StatusCode, text, status)
	}
	return text, response.Header
}

func (s blobServer) list(key nostr.SecretKey, query string) (all []blossom.Descriptor) {
	text, _ := s.expect(200, "GET", "/list/"+key.Public().String()+query, "")
	testgen.Check(s.t, json.Unmarshal([]byte(text), &all))
	return all
}

func TestBlossomServer(t *testing.T) {
	const page, auth = "<html><script>alert(1)</script>", "Authorization"
	alice, bob, stranger := blobKey("alice"), blobKey("bob"), blobKey("stranger")
	s := serveBlobs(t, alice, bob)
	s.expect(401, "PUT", "/upload", page)
	s.expect(401, "PUT", "/upload", page, auth, permit(alice, blossom.Delete, page))
	s.expect(401, "PUT", "/upload", page, auth, permit(alice, blossom.Upload, "another"))
	s.expect(403, "PUT", "/upload", page, auth, permit(stranger, blossom.Upload, page))
	s.expect(400, "PUT", "/upload", page, auth, permit(alice, blossom.Upload, page), "X-SHA-256", blobPath("another")[1:])
	s.expect(404, "POST", blobPath(page), "", auth, permit(alice, blossom.Upload, page))
	s.expect(200, "HEAD", "/upload", "", auth, permit(alice, blossom.Upload, page))
	s.expect(413, "HEAD", "/upload", "", auth, permit(alice, blossom.Upload, page), "X-Content-Length", "16777217")
	s.expect(404, "GET", blobPath(page), "")
	s.expect(204, "OPTIONS", "/upload", "")
	for _, blob := range []string{page, page, "", "third"} {
		s.expect(200, "PUT", "/upload", blob, auth, permit(alice, blossom.Upload, blob), "Content-Type", "text/html")
	}
	s.expect(403, "POST", blobPath(page), "", auth, permit(stranger, blossom.Upload, page))
	s.expect(200, "POST", blobPath(page), "", auth, permit(bob, blossom.Upload, page))
	testgen.Must(s.GC(t.Context()))

	text, h := s.expect(200, "GET", blobPath(page)+".html", "")
	if text != page || h.Get("Content-Type") != "application/octet-stream" || h.Get("X-Content-Type-Options") != "nosniff" || !strings.Contains(h.Get("Content-Security-Policy"), "sandbox") {
		t.Errorf("got %q with %v", text, h)
	}
	if text, _ := s.expect(206, "GET", blobPath(page), "", "Range", "bytes=1-4"); text != "html" {
		t.Errorf("got %q", text)
	}
	all, bobs := s.list(alice, ""), s.list(bob, "")
	if next := s.list(alice, "?limit=1&cursor="+all[0].SHA256); len(all) != 3 || len(next) != 1 || next[0] != all[1] || len(s.list(alice, "?until=5")) > 0 ||
		len(bobs) != 1 || bobs[0].URL != s.url+blobPath(page)+".bin" || bobs[0].Size != uint64(len(page)) {
		t.Errorf("got %+v, %+v and %+v", all, next, bobs)
	}
	s.expect(400, "GET", "/list/nobody", "")

	s.expect(401, "DELETE", blobPath(page), "", auth, permit(alice, blossom.Upload, page))
	s.expect(401, "DELETE", blobPath(page), "", auth, permit(alice, blossom.Delete, "third"))
	s.expect(404, "DELETE", blobPath(page), "", auth, permit(stranger, blossom.Delete, page))
	s.expect(200, "DELETE", blobPath(page), "", auth, permit(alice, blossom.Delete, page))
	s.expect(200, "HEAD", blobPath(page), "")
	s.expect(200, "DELETE", blobPath(page), "", auth, permit(bob, blossom.Delete, page))
	s.expect(404, "GET", blobPath(page), "")
	want := Uploads{alice.Public().Npub(), 2, 5}
	if listed, gone := testgen.Must(s.Uploads(t.Context())), testgen.Must(s.DeleteUploads(t.Context(), want.Npub)); len(listed) != 1 || listed[0] != want || gone != want {
		t.Errorf("got %+v and %+v", listed, gone)
	}
	s.expect(404, "GET", blobPath("third"), "")
	s.expect(404, "GET", blobPath(page), "")
}

func TestBlossomRefusesAnOversizedUploadUnread(t *testing.T) {
	testgen.CapMemory(t, 160)
	s := serveBlobs(t, blobKey("alice"))
	for framing, body := range map[string]string{
		"Content-Length: 16777217":   "",
		"Transfer-Encoding: chunked": "2000000\r\n" + strings.Repeat("x", hashtree.MaxBlockSize+1),
	} {
		conn := testgen.Must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.url, "http://")))
		testgen.Must(fmt.Fprintf(conn, "PUT /upload HTTP/1.1\r\nHost: localhost\r\nAuthorization: %s\r\n%s\r\n\r\n%s", permit(blobKey("alice"), blossom.Upload, ""), framing, body))
		line, err := bufio.NewReader(conn).ReadString('\n')
		if testgen.Check(t, conn.Close()); !strings.Contains(line, " 413 ") {
			t.Errorf("%s: got %q, %v", framing, line, err)
		}
	}
}

func TestBlossomShowsOnlyHashtreesAndOnlyWithoutAnAllowList(t *testing.T) {
	const cached, logged = "cached", "a block of a feed"
	s := serveBlobs(t)
	testgen.Check(t, s.local.store.Cache(store.HashtreeKey(hashtree.Sum([]byte(cached))), []byte(cached), false))
	feed := testgen.Must(s.CreateFeed(t.Context(), "log", CreateFeedOptions{}))
	testgen.Must(s.Append(t.Context(), "log", []byte(logged)))
	s.expect(404, "GET", blobPath(logged), "")
	s.expect(404, "GET", "/"+hashtree.Hash(testgen.Must(link.Parse(feed.Link)).Feed.Key.Discovery()).String(), "")
	s.expect(200, "GET", blobPath(cached), "")
	s.expect(404, "HEAD", blobPath(cached), "")
	testgen.Must(SetSetting(t.Context(), Config{Home: string(s.home)}, "allow", s.local.identity.ID().String()))
	s.expect(403, "GET", blobPath(cached), "")
}

// before serves a front for s, which sees each request first, and answers it if it returns true.
func (s blobServer) before(intercept func(http.ResponseWriter, *http.Request) bool) string {
	proxy := httputil.NewSingleHostReverseProxy(testgen.Must(url.Parse(s.url)))
	proxy.Transport, proxy.ErrorHandler = &http.Transport{DisableKeepAlives: true}, func(http.ResponseWriter, *http.Request, error) {}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !intercept(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
	s.t.Cleanup(front.Close)
	return front.URL
}

func addForPush(t *testing.T, n *Node, path string) string {
	return testgen.Must(n.Add(t.Context(), path, AddOptions{})).Link
}

func TestPushSendsWhatTheServerLacks(t *testing.T) {
	dir := testgen.Files{"empty": "", "a/1": "one", "a/same": "one", "b/2": "two"}.Write(t, filepath.Join(t.TempDir(), "tree"))
	testgen.WriteFile(t, filepath.Join(dir, "large"), 2*chunk+1)
	n := open(t, Config{})
	s := serveBlobs(t, n.local.identity.Nostr)
	var requests atomic.Int64
	front := s.before(func(w http.ResponseWriter, r *http.Request) bool {
		busy := r.Method == http.MethodPut && requests.Load() < 100
		if requests.Add(1); busy {
			requests.Add(100)
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		return busy
	})
	push := func(link, base string, uploaded, skipped uint64) Pushed {
		t.Helper()
		pushed, err := n.Push(t.Context(), link, PushOptions{Servers: []string{front + "/"}, Base: base})
		if testgen.Check(t, err); pushed.Link != link || pushed.Servers[0].Blocks != uploaded || pushed.Servers[0].Present != skipped {
			t.Fatalf("got %+v", pushed)
		}
		return pushed
	}
	first := addForPush(t, n, dir)
	lent := addForPush(t, s.Node, filepath.Join(dir, "b"))
	push(first, lent, 8, 2)                                  // a base that we never pushed does not count
	testgen.Must(s.Unpin(t.Context(), lent, FetchOptions{})) // what it had for itself is now kept for us too
	testgen.Must(s.GC(t.Context()))
	push(first, "", 0, 10)
	testgen.Files{"a/new": "new"}.Write(t, dir)
	second, before := addForPush(t, n, dir), requests.Load()
	pushed := push(second, first, 3, 0)
	if made := requests.Load() - before; made != 1+2*3 {
		t.Errorf("it made %d requests", made)
	}

	reader := open(t, Config{})
	if got := expectGet(t, reader, pushed.Ticket, dir, GetOptions{}); fmt.Sprint(got.Peers, got.Transports) != "1 [blossom]" || got.FetchedBytes < 2*chunk {
		t.Errorf("got %+v", got)
	}
	var part bytes.Buffer
	testgen.Check(t, open(t, Config{Blossom: []string{s.url}}).Cat(t.Context(), second+"/b/2", &part, CatOptions{}))
	entries, err := open(t, Config{Home: homeWith(t, fmt.Sprintf("blossom_servers = [%q]", s.url))}).List(t.Context(), second+"/a", FetchOptions{})
	if part.String() != "two" || len(entries) != 3 {
		t.Errorf("got %q and %+v, %v", &part, entries, err)
	}
	member, mirror := open(t, Config{Home: string(open(t, Config{Lasting: true}).home), Blossom: []string{s.url}}), filepath.Join(t.TempDir(), "mirror")
	testgen.Must(member.Join(t.Context(), second, JoinOptions{Mirror: mirror}))
	testgen.Eventually(t, "the mirror", func() error {
		if all := testgen.Must(member.Swarms(t.Context())); !all[0].Complete {
			return fmt.Errorf("%+v", all)
		}
		return nil
	})
	testgen.SameFiles(t, mirror, dir)

	_, err = reader.Push(t.Context(), second, PushOptions{Servers: []string{s.url}})
	expectError(t, err, ErrRefused, "blossom_writers")
	_, err = n.Push(t.Context(), second, PushOptions{})
	expectError(t, err, errNoServer, "--blossom")
	_, err = n.Push(t.Context(), second, PushOptions{Servers: []string{"https://blossom.invalid"}})
	expectError(t, err, ErrRefused, "--network loopback")
}

func TestServersThatLieStallOrLackAreSurvived(t *testing.T) {
	file, s := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), chunk+1), serveBlobs(t)
	content := addForPush(t, s.Node, file)
	always := func(answer http.HandlerFunc) string {
		return s.before(func(w http.ResponseWriter, r *http.Request) bool {
			answer(w, r)
			return true
		})
	}
	liar := always(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "<html>") })
	stalled := always(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	elsewhere := always(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Location", s.url+r.URL.Path)
		w.WriteHeader(http.StatusFound)
	})
	lacking := always(http.NotFound)
	from := func(servers ...string) *Node { return open(t, Config{Blossom: servers}) }

	expectGet(t, from(liar, stalled, lacking, s.url), content, file, GetOptions{})
	_, err := get(t, from(liar, lacking), content, GetOptions{})
	expectError(t, err, ErrRefused, "sent wrong bytes")
	_, err = get(t, from(lacking), content, GetOptions{})
	expectError(t, err, ErrNotFound, "no Blossom server has it")
	_, err = get(t, from(elsewhere), content, GetOptions{FetchOptions: FetchOptions{Timeout: 300 * time.Millisecond}})
	expectError(t, err, ErrNotFound, "gave up")
	if _, err = s.Push(t.Context(), content, PushOptions{Servers: []string{liar}}); err == nil || !strings.Contains(err.Error(), "check that it is a Blossom server") {
		t.Errorf("got %v", err)
	}

	// A peer that lacks the content does not hold the fetch up, and one that has it is not held up by a server.
	empty := testgen.Must(open(t, Config{}).Listen(t.Context()))
	expectGet(t, open(t, Config{Peers: empty.Addrs[:1], Blossom: []string{s.url}}), content, file, GetOptions{})
	expectGet(t, from(stalled), share(t, file).Ticket, file, GetOptions{})
}

func TestAPageOfAnotherSiteCannotProbeTheStore(t *testing.T) {
	key := blobKey("alice")
	s := serveBlobs(t, key)
	must(s.AddReader(t.Context(), strings.NewReader("held"), AddOptions{Plain: true}))
	for _, path := range []string{blobPath("held"), blobPath("not held"), "/list/" + key.Public().String()} {
		s.expect(403, "GET", path, "", "Sec-Fetch-Site", "cross-site")
	}
	s.expect(200, "GET", blobPath("held"), "", "Sec-Fetch-Site", "same-site")
	if _, h := s.expect(204, "OPTIONS", blobPath("held"), "", "Sec-Fetch-Site", "cross-site"); strings.Contains(h.Get("Access-Control-Allow-Headers"), "*") {
		t.Error("it may add the headers of a proxy")
	}
}

func TestSlowBlossomClientsShareBoundedMemory(t *testing.T) {
	key, blob := blobKey("alice"), string(testgen.Bytes("large", hashtree.MaxBlockSize))
	s := serveBlobs(t, key)
	s.expect(200, "PUT", "/upload", blob, "Authorization", permit(key, blossom.Upload, blob))
	get := "GET " + blobPath(blob) + " HTTP/1.1\r\nHost: localhost\r\n\r\n"
	put := fmt.Sprintf("PUT /upload HTTP/1.1\r\nHost: localhost\r\nAuthorization: %s\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", permit(key, blossom.Upload, blob), len(blob))
	testgen.CapMemory(t, 256)
	for _, request := range []string{get, put} {
		var clients []net.Conn
		answered := func(c net.Conn, within time.Duration) bool {
			testgen.Check(t, c.SetReadDeadline(time.Now().Add(within)))
			_, err := c.Read(make([]byte, 1))
			return err == nil
		}
		for i := range 5 {
			c := must(new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.url, "http://")))
			defer c.Close()
			must(io.WriteString(c, request))
			if clients = append(clients, c); i < 4 && !answered(c, testgen.Patience) || i == 4 && answered(c, 500*time.Millisecond) {
				t.Fatalf("%.3s number %d is out of turn", request, i)
			}
		}
		if testgen.Check(t, clients[0].Close()); !answered(clients[4], testgen.Patience) {
			t.Errorf("the %.3s that waited gets no turn", request)
		}
	}
}
