package node

import (
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node/internal/repotest"
)

const hostileName = "<img src=x onerror=alert(1)> \"a\" 'b' %41?#;\t\u202e.txt"

var website = testgen.Files{
	"index.html": "<p>home", "app.JS": "1", "empty.txt": "", "bare": "%PDF-1.4", "docs/" + hostileName: "odd", "docs/deep/a.css": "a{}",
	"docs/up": "-> ../app.JS", "docs/out": "-> ../../other", "docs/root": "-> /etc/passwd",
}

// proxied are the headers of a visitor who is not on this machine.
var proxied = []string{"X-Forwarded-For", "192.0.2.1"}

func gatewayOf(t *testing.T, n *Node) string { return must(n.Status(t.Context())).HTTP }

func visit(t *testing.T, url string, headers ...string) answer {
	t.Helper()
	return ask(t, "GET", url, "", headers...)
}

func (a answer) has(t *testing.T, header, words string) answer {
	t.Helper()
	if got := a.header.Get(header); !strings.Contains(got, words) || words == "" && got != "" {
		t.Errorf("%s is %q; want %q", header, got, words)
	}
	return a
}

func TestTheGatewayServesEveryKindOfLink(t *testing.T) {
	t.Parallel()
	ctx, d, src := t.Context(), testdir.New(t), website.Write(t, filepath.Join(t.TempDir(), "site"))
	origin := lasting(t, "")
	tree, drive := must(origin.Share(ctx, src, ShareOptions{})), must(origin.Share(ctx, src, ShareOptions{As: Drive}))
	published := must(origin.Publish(ctx, "my/site", tree.Link, PublishOptions{}))
	for key, value := range map[string]string{"alice/tree": tree.Ticket, "alice/root": published.Link, "alice/drive": drive.Link} {
		d.Put(testdir.Claim(testdir.Alice, key, 1, value))
	}
	base := gatewayOf(t, lasting(t, using(overHTTP(t, d)), tree.Addrs[0]))
	for _, root := range []string{
		"/htree/" + tree.Link, "/htree/" + tree.CID, "/htree/" + tree.Ticket, "/htree/" + published.Link, "/htree/" + published.Ticket,
		"/name/alice/tree", "/name/alice/root", "/htree/name:alice/tree", "/dat/" + strings.TrimPrefix(drive.Link, "dat://"), "/name/alice/drive", "/htree/" + drive.Ticket,
	} {
		t.Log(root)
		at := base + root
		visit(t, at+"?a=1").expect(t, 302, "").has(t, "Location", "/?a=1")
		page := visit(t, at+"/").expect(t, 200, "<p>home").has(t, "Content-Type", "text/html").has(t, "Content-Security-Policy", "default-src "+at+"/ ")
		visit(t, at+"/index.html", "If-None-Match", `"x", W/`+page.header.Get("ETag")).expect(t, 304, "")
		visit(t, at+"/app.JS", "If-None-Match", page.header.Get("ETag")).expect(t, 200, "1").has(t, "Content-Type", "text/javascript")
		visit(t, at+"/bare").has(t, "Content-Type", "application/pdf")
		visit(t, at+"/empty.txt").expect(t, 200, "").has(t, "Content-Length", "0")
		visit(t, at+"/missing").expect(t, 404, "missing")
		visit(t, at+"/docs/up").expect(t, 302, "").has(t, "Location", "./../app.JS")
		visit(t, at+"/docs/out").expect(t, 404, "leads out")
		visit(t, at+"/docs/root").expect(t, 404, "leads out")

		list := visit(t, at+"/docs/").expect(t, 200, `<a href="./deep/">deep/</a>`).expect(t, 200, `&lt;img src=x onerror=alert(1)&gt; &#34;a&#34; &#39;b&#39; %41?#;\t\u202e.txt`)
		visit(t, at+"/docs/", "If-None-Match", list.header.Get("ETag")).expect(t, 304, "")
		odd := visit(t, at+"/docs/"+url.PathEscape(hostileName)+"?download").expect(t, 200, "odd")
		if how, given, _ := mime.ParseMediaType(odd.header.Get("Content-Disposition")); how != "attachment" || !strings.HasSuffix(given["filename"], `"a" 'b' %41?#;\t\u202e.txt`) {
			t.Errorf("it is to be saved as %q", odd.header.Get("Content-Disposition"))
		}
	}

	visit(t, base+"/htree/"+tree.Link+"/app.JS").has(t, "Cache-Control", "immutable")
	old := visit(t, base+"/htree/"+published.Link+"/app.JS").has(t, "Cache-Control", "no-cache").header.Get("ETag")
	testgen.Files{"app.JS": "2"}.Write(t, src)
	must(origin.Publish(ctx, "my/site", must(origin.Share(ctx, src, ShareOptions{})).Link, PublishOptions{}))
	must(origin.Share(ctx, src, ShareOptions{As: Drive}))
	visit(t, base+"/htree/"+published.Link+"/app.JS", "If-None-Match", old).expect(t, 200, "2")
	visit(t, base+"/name/alice/drive/app.JS").expect(t, 200, "2")
	visit(t, fmt.Sprint(base, "/dat/", drive.Link[len("dat://"):], "+", drive.Version, "/app.JS")).expect(t, 200, "1")

	for _, path := range []string{"/htree/", "/htree/nonsense/a", "/htree/" + tree.Link + "/../a", "/htree/" + tree.Link + "/a%2fb", "/htree/htree://x/y", "/dat/00+x", "/name/", "/hppr/"} {
		visit(t, base+path).expect(t, 400, "")
	}
	visit(t, base).expect(t, 200, "/htree/NHASH/PATH")
	ask(t, "PUT", base+"/htree/"+tree.Link, "x").expect(t, 405, "only reads")
}

func TestARangeFetchesOnlyItsBlocks(t *testing.T) {
	t.Parallel()
	const size = 8 * chunk
	origin, path, content := lasting(t, ""), testgen.WriteFile(t, filepath.Join(t.TempDir(), "film.mp4"), size), string(testgen.Bytes("film.mp4", size))
	for _, as := range []Format{Hashtree, Drive} {
		shared := must(origin.Share(t.Context(), path, ShareOptions{As: as}))
		n := lasting(t, "")
		at := gatewayOf(t, n) + "/htree/" + shared.Ticket
		part := func(header string, from, to int) answer {
			t.Helper()
			return visit(t, at, "Range", header).expect(t, 206, content[from:to]).has(t, "Content-Length", fmt.Sprint(to-from)).
				has(t, "Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, size))
		}
		tag := part(fmt.Sprintf("bytes=%d-%d", 5*chunk-1, 5*chunk), 5*chunk-1, 5*chunk+1).has(t, "Content-Type", "video/mp4").header.Get("ETag")
		part(fmt.Sprintf("bytes=%d-%d", 5*chunk, 5*chunk+9), 5*chunk, 5*chunk+10) // from the cache
		part("bytes=-7", size-7, size)
		part(fmt.Sprintf("bytes=%d-", size-3), size-3, size)
		ask(t, "HEAD", at, "").expect(t, 200, "").has(t, "Content-Length", fmt.Sprint(size)).has(t, "Accept-Ranges", "bytes")
		visit(t, at, "Range", fmt.Sprintf("bytes=%d-", size)).expect(t, 416, "").has(t, "Content-Range", fmt.Sprint("bytes */", size))
		visit(t, at, "If-Match", `"other"`).expect(t, 412, "")
		several := visit(t, at, "Range", "bytes=-2, -1", "If-Range", tag)
		_, given, _ := mime.ParseMediaType(several.header.Get("Content-Type"))
		form := multipart.NewReader(strings.NewReader(several.body), given["boundary"])
		for _, want := range []string{content[size-2:], content[size-1:]} {
			if got := must(io.ReadAll(must(form.NextPart()))); string(got) != want {
				t.Errorf("a part is %q; want %q", got, want)
			}
		}
		if got := must(n.Status(t.Context())).BytesReceived; got > 3*chunk+chunk/8 {
			t.Errorf("%s: it fetched %d bytes for parts of three chunks", as, got)
		}
		visit(t, at, "Range", "bytes=0-0", "If-Range", `"older"`).expect(t, 200, content)
	}
}

func TestTheGatewayFetchesOnlyForThoseItMay(t *testing.T) {
	t.Parallel()
	ctx, origin := t.Context(), lasting(t, "")
	fresh := func(as Format) Shared {
		return must(origin.Share(ctx, testgen.Files{"a.txt": t.TempDir()}.Write(t, t.TempDir()), ShareOptions{As: as}))
	}
	set := func(n *Node, key, value string) { must(SetSetting(ctx, Config{Home: string(n.home)}, key, value)) }
	n, alone := lasting(t, "", fresh(Hashtree).Addrs[0]), lasting(t, onlyNamed)
	awaitPeers(t, n, func(all []Peer) bool { return len(all) == 1 })
	base := gatewayOf(t, n)
	for _, as := range []Format{Hashtree, Drive} {
		at := base + "/htree/" + fresh(as).Ticket + "/a.txt"
		set(n, "gateway", "Local")
		visit(t, at).expect(t, 404, "does not fetch")
		set(n, "gateway", "auto")
		visit(t, at, proxied...).expect(t, 404, "does not have")
		visit(t, at, "Sec-Fetch-Site", "cross-site").expect(t, 403, "opened")
		visit(t, at, "Origin", "https://other.example").expect(t, 403, "opened")
		visit(t, at, "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document").expect(t, 403, "Open this link?")
		visit(t, at, proxied...).expect(t, 404, "")
		visit(t, at).expect(t, 200, "")
		visit(t, at, proxied...).expect(t, 200, "")
		set(n, "gateway", "open")
		visit(t, base+"/htree/"+fresh(as).Ticket+"/a.txt", proxied...).expect(t, 200, "")
	}

	// A stranger's ticket makes the node dial nobody.
	set(alone, "gateway", "open")
	must(origin.InitRepo(ctx, InitRepoOptions{}))
	putText(t, repoOf(t, origin, RepoOptions{}), "//u/docs//k", "far")
	place := gatewayOf(t, alone) + "/htree/" + must(origin.Join(ctx, "hppr://u/docs//", JoinOptions{})).Ticket + "/k"
	visit(t, place, proxied...).expect(t, 403, "") // by its own repository
	if all := must(alone.Peers(ctx)); len(all) > 0 {
		t.Errorf("it has connected to %+v", all)
	}
	visit(t, place).expect(t, 200, "far")

	at := base + "/htree/" + fresh(Hashtree).Link + "/"
	for _, host := range []string{"rebound.example", "0.0.0.0", "[::ffff:127.0.0.1]"} {
		visit(t, at, "Host", host).expect(t, 403, "http_hosts")
	}
	set(n, "http_hosts", "https://Files.Example:8443/")
	visit(t, at, "Host", "files.example").expect(t, 200, "a.txt")
	visit(t, base+"/health", "Host", "files.example").expect(t, 200, "ok")
	set(n, "allow", must(origin.Status(ctx)).ID)
	visit(t, at, "Host", "files.example").expect(t, 403, "allow-list")
	visit(t, at).expect(t, 200, "a.txt")
	set(n, "gateway", "off")
	visit(t, at).expect(t, 404, "off")
}

func TestTheGatewayHasNoneOfTheNodesRights(t *testing.T) {
	t.Parallel()
	ctx, d := t.Context(), testdir.New(t)
	n := lasting(t, using(overHTTP(t, d)))
	base, files := gatewayOf(t, n), testgen.Files{"index.html": "secret", "sub/a": ""}
	npub := must(n.Status(ctx)).Npub
	publishFiles(t, n, "private", files, Audience{Visibility: VisiblePrivate})
	_, k, _ := strings.Cut(publishFiles(t, n, "linked", files, Audience{Visibility: VisibleByLink}).Link, "?k=")
	publishFiles(t, n, "public", files, Audience{})
	must(n.InitRepo(ctx, InitRepoOptions{}))
	r := repoOf(t, n, RepoOptions{})
	putText(t, r, "//team/docs//plan", "secret")
	for key, value := range map[string]string{"mine": "htree://self/public", "private": npub + "/private", "plan": "hppr://team/docs//plan", "open": "hppr://u/site//"} {
		d.Put(testdir.Claim(testdir.Alice, key, 1, value))
	}
	for _, path := range []string{
		"/htree/" + npub + "/private/", "/htree/" + npub + "/linked/", "/htree/" + npub + "/linked/?k=" + strings.Repeat("1", 64), "/htree/self/public/",
		"/name/mine/", "/name/private/", "/name/plan", "/hppr/team/docs//plan", "/hppr/team/docs//", "/hppr/team/",
	} {
		if a := visit(t, base+path); a.status != 403 && a.status != 404 || a.body == "secret" || strings.Contains(a.body, "href") {
			t.Errorf("%s gives %d %q", path, a.status, a.body)
		}
	}
	linked := "/htree/" + npub + "/linked/"
	visit(t, base+linked+"?k="+k).expect(t, 200, "secret")
	visit(t, base+linked+"sub/?k="+k).expect(t, 200, `href="./a?k=`+k)
	inPath := "/htree/" + npub + ":" + k + "/linked/"
	visit(t, base+linked+"?k="+k, "Accept", "text/html").expect(t, 302, "").has(t, "Location", inPath)
	visit(t, base+inPath).expect(t, 200, "secret")

	putText(t, r, "//u/site//index.html", "<p>open")
	putText(t, r, "//u/site//sub/b.txt", "0123456789")
	must(r.Put(ctx, repotest.Address("//u/site//typed").Coordinate, strings.NewReader("x"), hppr.Headers{{Name: "Content-Type", Value: "image/png"}}))
	for _, site := range []string{"/hppr/u/site//", "/name/open/"} {
		visit(t, base+site).expect(t, 200, "<p>open").has(t, "Content-Security-Policy", "default-src "+base+site+" ")
		visit(t, base+site+"sub").expect(t, 302, "").has(t, "Location", "./sub/")
		visit(t, base+site+"sub/").expect(t, 200, `href="./b.txt"`)
		visit(t, base+site+"sub/b.txt", "Range", "bytes=2-4").expect(t, 206, "234")
		visit(t, base+site+"typed").has(t, "Content-Type", "image/png")
		visit(t, base+site+"missing").expect(t, 404, "")
	}
	visit(t, base+"/hppr/u/site/").expect(t, 200, `href=".//"`)
}

func TestTheGatewayNeverServesAChangedFile(t *testing.T) {
	t.Parallel()
	n, path := lasting(t, `gateway = "local"`), testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 6*chunk)
	at := gatewayOf(t, n) + "/htree/" + must(n.Share(t.Context(), path, ShareOptions{})).Link + "/any.bin"
	testgen.Check(t, os.Truncate(path, 5*chunk+1))
	if a := visit(t, at); a.err == nil || !strings.HasPrefix(string(testgen.Bytes("file", 5*chunk)), a.body) {
		t.Errorf("got %d with %d bytes, %v", a.status, len(a.body), a.err)
	}
	if a := visit(t, at, append(proxied, "Range", "bytes=-1")...).expect(t, 404, "").has(t, "ETag", "").has(t, "Cache-Control", "no-store"); strings.Contains(a.body, path) {
		t.Errorf("a stranger is told %q", a.body)
	}
}
