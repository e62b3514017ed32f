//go:build browser

package receive

import (
	"archive/zip"
	"context"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

const lanIP = "192.168.77.1"

// The tests get a LAN of their own that leads nowhere, so that the browser and the node run as they would at home.
func TestMain(m *testing.M) {
	testproc.Isolate()
	script := "ip link add lan type veth peer name far && ip addr add " + lanIP + "/24 dev lan && ip link set lan up && ip link set far up && ip route add default via 192.168.77.254"
	if out, err := exec.CommandContext(context.Background(), "sh", "-c", script).CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "make a LAN: %v: %s", err, out)
		os.Exit(1)
	}
	testproc.Main(m)
}

func listenOnLAN(t *testing.T) net.Listener {
	return testgen.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", ":0"))
}

type shared struct{ Page, Ticket, Link, HTTP, Relay string }

func share(t *testing.T, home, path string, flags ...string) (*testproc.Process, shared) {
	p := testproc.Start(t, home, append([]string{"share", path, "--network", "lan"}, flags...)...)
	return p, testproc.Next[shared](p)
}

// save clicks the button, and returns the file that the browser has then downloaded.
func save(page *testbrowser.Page, name string) string {
	return page.Download(name, func() {
		page.Click("#save")
		for _, part := range []float64{0.25, 0.5, 0.75} { // each gets its own patience
			page.Await(fmt.Sprint(`document.querySelector("#again[href]") || document.getElementById("progress").value > `, part))
		}
		page.AwaitText("#status", "Every block is verified")
	})
}

func TestALargeFileOnTheLAN(t *testing.T) {
	original := testgen.WriteFile(t, filepath.Join(t.TempDir(), "large.bin"), 100<<20)
	sharer, s := share(t, t.TempDir(), original)
	sharer.AwaitStderr(s.Page)
	page := testbrowser.Open(t)
	page.Go(s.Page)
	page.AwaitText("#summary", "A file of 100.0 MiB")
	if !strings.HasPrefix(s.Page, "http://"+lanIP+":") || testbrowser.Eval[bool](page, "isSecureContext") {
		t.Errorf("the page is at %s", s.Page)
	}
	page.Do(`new MutationObserver(() => { window.shown = document.getElementById("count").textContent || window.shown; }).observe(document.getElementById("count"), {childList: true})`)
	began := time.Now()
	saved := save(page, "large.bin")
	t.Log("received in", time.Since(began))
	testgen.SameFiles(t, saved, original)
	if shown := testbrowser.Eval[string](page, "shown"); !strings.Contains(shown, "of 100.0 MiB verified") || !strings.Contains(shown, "1 peer") {
		t.Errorf("the last progress was %q", shown)
	}
	if spooled := testbrowser.Eval[int](page, "indexedDB.databases().then((all) => all.length)"); spooled != 1 {
		t.Error("the content was held in memory")
	}
}

func unzip(t *testing.T, path string) testgen.Files {
	archive, err := zip.OpenReader(path)
	testgen.Check(t, err)
	defer archive.Close()
	files := testgen.Files{}
	for _, f := range archive.File {
		content := string(testgen.Must(io.ReadAll(testgen.Must(f.Open())))) // which checks the CRC
		if f.Mode()&fs.ModeSymlink != 0 {
			content = "-> " + content
		} else if executable := f.Mode().IsRegular() && f.Mode()&0o100 != 0; executable != strings.HasPrefix(content, "#!") || f.NonUTF8 {
			t.Errorf("%q has the mode %s", f.Name, f.Mode())
		}
		files[f.Name] = content
	}
	return files
}

func TestAFolderWithAwkwardNames(t *testing.T) {
	const markup = `<img src=x onerror=alert(1)>`
	files := testgen.Files{
		markup: "markup", `"it's" & more`: "quotes", "line\nbreak\x1b[31m": "controls", "gpj\u202e.exe": "reversed", "été/写真/🙂": "deep", `back\slash`: "", " -rf. ": "spaces",
		"%2e%2e#?": "escapes", "__proto__": "a key", "void/": "", "run": "#!/bin/sh", "link": "-> run", "large": string(testgen.Bytes("large", 5<<20)),
	}
	for i := range 400 {
		files[fmt.Sprintf("z/%d/%d", i%20, i)] = fmt.Sprint(i)
	}
	dir := files.Write(t, filepath.Join(t.TempDir(), "<b>photos"))
	_, s := share(t, t.TempDir(), dir)
	page := testbrowser.Open(t)
	page.Go(s.HTTP + "/receive")
	page.Await(`document.activeElement.id === "ticket"`)
	page.Type("peer1damaged\r")
	page.AwaitText("#problem", "damaged or cut short")
	page.Go(s.HTTP + "/receive#" + s.Ticket)
	page.AwaitText("#summary", "A folder of 411 files")
	page.AwaitText("#name", "<b>photos")
	page.Click("summary")
	for _, name := range []string{markup, `line\u000abreak\u001b[31m`, `gpj\u202e.exe`, "more"} {
		page.AwaitText("#entries", name)
	}
	if testbrowser.Eval[int](page, `document.querySelectorAll("img, b").length`) > 0 {
		t.Error("a name became markup")
	}
	testgen.SameFiles(t, filepath.Join(unzip(t, save(page, "_b_photos.zip")).Write(t, t.TempDir()), "<b>photos"), dir)
}

func TestThroughAHub(t *testing.T) {
	home := t.TempDir()
	testproc.Run(t, home, "config", "set", "discovery", "static", "nostr", "exchange") // mDNS would also connect to it over loopback
	hub := testproc.Start(t, home, "run", "--hub", "--network", "lan").Ready()
	site, address := "http"+strings.TrimPrefix(hub.Relay, "ws")+Path, hub.Addrs[slices.IndexFunc(hub.Addrs, func(a string) bool { return strings.Contains(a, lanIP) })]
	if _, s := share(t, t.TempDir(), testgen.WriteFile(t, filepath.Join(t.TempDir(), "other"), 1), "--peer", address); !strings.HasPrefix(s.Page, site+"?stun="+lanIP) {
		t.Errorf("the page is at %s", s.Page)
	}
	// The browser cannot reach this sharer, and the link does not say who it is.
	dir := testgen.Files{"100% a/b c": "content"}.Write(t, t.TempDir())
	_, s := share(t, t.TempDir(), dir, "--peer", address, "--transport", "libp2p")
	page := testbrowser.Open(t)
	page.Go(site + "?relay=" + hub.Relay + "#" + s.Link + "/100%25 a/b c")
	if testgen.SameFiles(t, save(page, "b c"), filepath.Join(dir, "100% a", "b c")); s.Page != "" {
		t.Errorf("a node without WebRTC has the page %s", s.Page)
	}
}

func TestAHostedPageOutlastsARestartOfTheSharer(t *testing.T) {
	home, site, asked := t.TempDir(), filepath.Join(t.TempDir(), "site"), make(chan string, 1000)
	testproc.Run(t, home, "receive-page", site)
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked <- fmt.Sprint(r.URL, r.Header)
		http.StripPrefix("/any/where", http.FileServer(http.Dir(site))).ServeHTTP(w, r)
	}))
	defer host.Close()
	testproc.Run(t, home, "config", "set", "receive_page", host.URL+"/any/where/")
	original := testgen.WriteFile(t, filepath.Join(t.TempDir(), "file"), 3<<20)
	sharer, s := share(t, home, original)
	page := testbrowser.Open(t)
	page.Go(s.Page)
	page.AwaitText("#summary", "A file of 3.0 MiB")
	sharer.Stop()
	testproc.Start(t, home, "run", "--network", "lan").Ready()
	testgen.SameFiles(t, save(page, "file"), original)
	if len(asked) == 0 {
		t.Error("the page came from elsewhere")
	}
	for len(asked) > 0 {
		if request := <-asked; strings.Contains(request, "peer1") {
			t.Errorf("the host was sent the ticket: %s", request)
		}
	}
}
