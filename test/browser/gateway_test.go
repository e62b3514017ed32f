//go:build browser

package browser

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/node"
)

// tries is a script with which a page says what it can read and load.
const tries = `
window.reads = (url, init) => fetch(url, init).then((r) => r.text(), () => "refused");
window.loads = (src) => new Promise((resolve) => Object.assign(new Image(), {src, onload: () => resolve("loaded"), onerror: () => resolve("refused")}));
`

// sound returns a WAV file of some minutes.
func sound(minutes uint32) string {
	const rate = 48000
	size := minutes * 60 * rate
	head := testgen.Must(binary.Append([]byte("RIFF"), binary.LittleEndian, size+36))
	head = testgen.Must(binary.Append(append(head, "WAVEfmt "...), binary.LittleEndian, []uint32{16, 1<<16 | 1, rate, rate, 8<<16 | 1}))
	return string(binary.LittleEndian.AppendUint32(append(head, "data"...), size)) + string(testgen.Bytes("sound", int(size)))
}

func TestASharedPageWorksAndReachesNothingElse(t *testing.T) {
	const picture, hostile = `<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>`, `<img src=x>"' #?%.txt`
	ctx, page, n, origin := t.Context(), testbrowser.Open(t), lasting(t, ""), lasting(t, "")
	gateway := testgen.Must(n.Status(ctx)).HTTP
	shared := func(by *node.Node, name string, files testgen.Files) node.Shared {
		return testgen.Must(by.Share(ctx, files.Write(t, filepath.Join(t.TempDir(), name)), node.ShareOptions{}))
	}
	held := gateway + "/htree/" + shared(n, "held", testgen.Files{"index.html": "held", "a.svg": picture}).Link + "/"
	site := gateway + "/htree/" + shared(origin, "site", testgen.Files{
		"index.html": `<link rel="stylesheet" href="a.css"><script type="module" src="a.js"></script><audio src="a.wav" preload="metadata"></audio><a href="files/">files</a>`,
		"a.js":       `import "./b.js"`, "b.js": tries, "a.css": "body { margin: 7px }", "a.svg": picture, "a.wav": sound(4), "data": "own", "files/" + hostile: "odd",
	}).Ticket + "/"
	says := func(expression string) string { return testbrowser.Eval[string](page, expression) }

	t.Log("another site's page can neither read what the node holds nor have it fetch")
	foreign := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, "<html><script>%s</script><a href=%q>go</a>", tries, site)
	}))
	defer foreign.Close()
	page.Go(strings.Replace(foreign.URL, "127.0.0.1", "localhost", 1))
	for _, try := range []string{"reads(%q)", "loads(%q)"} {
		for _, url := range []string{held + "a.svg", site + "a.svg"} {
			expect(t, try, says(fmt.Sprintf(try, url)), "refused")
		}
	}
	page.Click("a")
	page.AwaitText("h1", "Open this link?")
	expect(t, "what the node has fetched", testgen.Must(n.Status(ctx)).BytesReceived, 0)

	t.Log("once it is opened, a site has its modules, styles, data and media")
	page.Click("a")
	page.Await(`window.reads && getComputedStyle(document.body).margin === "7px" && document.querySelector("audio").duration === 240`)
	expect(t, "its data", says(`reads("data")`), "own")
	expect(t, "its picture", says(`loads("a.svg")`), "loaded")
	page.Do(`document.querySelector("audio").currentTime = 230`)
	page.Await(`((a) => !a.seeking && a.currentTime === 230 && a.readyState > 1)(document.querySelector("audio"))`)

	t.Log("the dashboard opens what the node shares")
	dashboard := testgen.Must(n.Dashboard(ctx)).URL
	page.Go(dashboard)
	page.AwaitText("#swarms a", "Open")
	page.Do(`location = document.querySelector("#swarms a").href`)
	page.Await(`document.body.innerText === "held"`)

	t.Log("a shared page reaches no other site, no other route, and not the dashboard even with its token")
	page.Go(site)
	page.Await("window.reads")
	board, token, _ := strings.Cut(dashboard, "#token=")
	expect(t, "its origin", says("origin"), "null")
	expect(t, "its storage", says(`try { localStorage.length } catch { "refused" }`), "refused")
	for _, try := range []string{
		fmt.Sprintf("reads(%q)", held), fmt.Sprintf("loads(%q)", held+"a.svg"), `reads("/metrics")`, fmt.Sprintf("reads(%q, {mode: 'no-cors'})", foreign.URL),
		fmt.Sprintf("reads(%q, {headers: {Authorization: 'Bearer %s'}})", board+"api/overview", token),
	} {
		expect(t, try, says(try), "refused")
	}

	t.Log("a listing shows a name as text, and leads to its file")
	page.Click("a")
	page.AwaitText("tr:last-child a", hostile)
	expect(t, "the count of images", testbrowser.Eval[int](page, "document.images.length"), 0)
	page.Click("tr:last-child a")
	page.AwaitText("pre", "odd")
	page.Go(site + "a.wav")
	page.Await(`document.querySelector("video").duration === 240`)
}
