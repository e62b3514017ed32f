//go:build browser

package browser

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/node"
)

var screenshot = flag.String("screenshot", "", "write the README's picture of the dashboard to this `FILE`")

// press goes to a control with Tab alone, and presses Enter.
func press(t *testing.T, page *testbrowser.Page, label string) {
	t.Helper()
	tabTo(t, page, label)
	page.Type(kb.Enter)
}

func tabTo(t *testing.T, page *testbrowser.Page, label string) {
	t.Helper()
	for range 60 {
		if testbrowser.Eval[string](page, "document.activeElement.ariaLabel ?? document.activeElement.textContent") == label {
			return
		}
		page.Type(kb.Tab)
	}
	t.Fatalf("Tab does not lead to %q", label)
}

// takeTicket returns the ticket that a dialog shows, and closes that.
func takeTicket(page *testbrowser.Page) string {
	page.Await(`document.querySelector("dialog[open] .qr path").getBBox().width > 20`)
	ticket := testbrowser.Eval[string](page, `document.querySelector("dialog textarea").value`)
	page.Type(kb.Escape)
	page.Await(`!document.querySelector("dialog")`)
	return ticket
}

// The steps share a browser, which takes longer to start than they do to run.
func TestTheDashboard(t *testing.T) {
	ctx, page := t.Context(), testbrowser.Open(t)
	n := lasting(t, "")
	other := lasting(t, "")
	way := testgen.Must(n.Dashboard(ctx))
	origin, _, _ := strings.Cut(way.URL, "#")

	t.Log("only a link with a token opens it")
	page.Go(origin)
	page.AwaitText("#trouble", "no valid token")
	page.Go(way.OneTimeURL)
	page.AwaitText("#swarms", "None yet")
	expect(t, "the address", testbrowser.Eval[string](page, "location.href"), origin)

	t.Log("a link is joined by keyboard, and its name stays text")
	const hostile = "<img src=x onerror=alert(1)>\"'\x1b\u202egpj.exe"
	theirs := testgen.Must(other.Share(ctx, testgen.WriteFile(t, filepath.Join(t.TempDir(), hostile), 3<<20), node.ShareOptions{}))
	tabTo(t, page, "Ticket or link")
	page.Type("nonsense" + kb.Enter)
	page.AwaitText("#join .bad", "not a link")
	page.Do(fmt.Sprintf(`document.activeElement.blur(); {
		const clipboardData = new DataTransfer();
		clipboardData.setData("text", %q);
		document.body.dispatchEvent(new ClipboardEvent("paste", {clipboardData, bubbles: true}));
	}`, " "+theirs.Ticket+"\n"))
	page.Type(kb.Enter)
	page.AwaitText("#swarms .tag", "complete")
	page.AwaitText("#swarms h3", `<img src=x onerror=alert(1)>"'\x1b\u202egpj.exe`)
	expect(t, "the count of images", testbrowser.Eval[int](page, `document.querySelectorAll("main img").length`), 0)
	page.AwaitText("#peers tbody", theirs.ID[len(theirs.ID)-6:])
	page.Await(`document.querySelectorAll("#peers svg line").length === 1`)
	page.AwaitText("#traffic tr", "hashtree\t3.0 MiB")
	page.AwaitText("#storage dd", "MiB")

	t.Log("its ticket is shown and copied, and it is left")
	ticket := testgen.Must(n.Swarms(ctx))[0].Ticket
	press(t, page, "QR code")
	expect(t, "the ticket", takeTicket(page), ticket)
	press(t, page, "Copy ticket")
	page.AwaitText("#notice", "copied")
	tabTo(t, page, "Ticket or link")
	page.Paste()
	page.Await(fmt.Sprintf("document.activeElement.value === %q", ticket))
	press(t, page, "Leave")
	page.AwaitText("dialog", "no longer kept")
	page.Type(kb.Enter)
	page.AwaitText("#swarms", "None yet")
	press(t, page, "Clear the cache")
	page.AwaitText("#notice", "Freed")

	t.Log("what is dropped or chosen is shared, under the link that the command would give")
	folder := testgen.Files{`a "b" <c>%22.txt`: "one", "sub/é\n": "two", "empty": "", "void/": ""}.Write(t, filepath.Join(t.TempDir(), "folder"))
	file := testgen.WriteFile(t, filepath.Join(folder, "sub", "large"), 5<<20)
	for path, give := range map[string]func(...string){folder: page.Drop, file: func(paths ...string) { page.Choose("#share input", paths...) }} {
		give(path)
		page.AwaitText("dialog h2", filepath.Base(path))
		got := testgen.Must(other.Get(ctx, takeTicket(page), node.GetOptions{Path: filepath.Join(t.TempDir(), "copy")}))
		testgen.SameFiles(t, got.Path, path)
		testgen.Must(n.Leave(ctx, testgen.Must(node.Hash(ctx, path, "", node.AddOptions{})).Link))
	}

	t.Log("a swarm says why it waits, and fits a phone in both colours")
	absent := testgen.Must(node.HashReader(ctx, strings.NewReader("nobody has this"), node.AddOptions{}))
	testgen.Must(n.Join(ctx, absent.Link+"/"+strings.Repeat("long", 50), node.JoinOptions{}))
	page.AwaitText("#swarms p.waiting", "No connected peer has")
	page.Resize(320, 640)
	expect(t, "what sticks out", testbrowser.Eval[int](page, "document.documentElement.scrollWidth - document.documentElement.clientWidth"), 0)
	dark := func() bool {
		return testbrowser.Eval[int](page, `Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0])`) < 128
	}
	expect(t, "dark at first", dark(), false)
	page.Prefer("dark")
	expect(t, "dark when the system is", dark(), true)
	press(t, page, "Theme: auto")
	page.Go(origin)
	page.AwaitText("#swarms", "longlong")
	expect(t, "dark when light is chosen", dark(), false)
	for _, line := range page.Console() {
		if !strings.Contains(line, "status of 40") { // the refusals above
			t.Errorf("the console has %q", line)
		}
	}

	t.Log("it says when the node has gone")
	testgen.Check(t, n.Close())
	page.AwaitText("#trouble", "does not answer")
	if *screenshot != "" {
		pose(t, page)
	}
}

// pose shows a node that is busy.
func pose(t *testing.T, page *testbrowser.Page) {
	n := lasting(t, "")
	share := func(n *node.Node, name string, size int64) string {
		path := testgen.WriteFile(t, filepath.Join(t.TempDir(), name), size)
		return testgen.Must(n.Share(t.Context(), path, node.ShareOptions{Watch: name == "notes"})).Ticket
	}
	page.Prefer("light")
	page.Resize(1100, 965)
	page.Go(testgen.Must(n.Dashboard(t.Context())).URL)
	page.AwaitText("#swarms", "None yet")
	page.Drop(testgen.WriteFile(t, filepath.Join(t.TempDir(), "photos.zip"), 60<<20))
	ours := takeTicket(page)
	for name, size := range map[string]int64{"lecture.mp4": 180 << 20, "notes": 3 << 20} {
		other := lasting(t, `upload_limit = "5MB"`)
		testgen.Must(n.Join(t.Context(), share(other, name, size), node.JoinOptions{}))
	}
	gone := lasting(t, "")
	ticket := share(gone, "survey.csv", 9<<20)
	testgen.Check(t, gone.Close())
	testgen.Must(n.Join(t.Context(), ticket, node.JoinOptions{}))
	for range 3 {
		other := lasting(t, `download_limit = "1MB"`)
		testgen.Must(other.Join(t.Context(), ours, node.JoinOptions{}))
	}
	page.Await(`document.querySelector("#swarms progress.fetching").value > 0.7`)
	page.Screenshot(*screenshot)
}
