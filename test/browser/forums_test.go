//go:build browser

package browser

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/peer/peer/internal/testbrowser"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/node"
)

func TestTheForumsView(t *testing.T) {
	ctx, page := t.Context(), testbrowser.Open(t)
	n, other := lasting(t, ""), lasting(t, "")
	tree := func(want string) {
		t.Helper()
		page.Await(fmt.Sprintf(`[...document.querySelectorAll(".posts > li")].map((li) =>
			li.style.getPropertyValue("--depth") + li.querySelector(".text").textContent.slice(0, 5)).join() === %q`, want))
	}
	awaitPost := func(text string) (found node.Post) {
		t.Helper()
		testgen.Eventually(t, "the post", func() error {
			err := other.ReadForum(ctx, "field notes", node.ReadForumOptions{}, func(p node.Post) error {
				if p.Text == text {
					found = p
				}
				return nil
			})
			if err == nil && found.Text == "" {
				err = fmt.Errorf("%q has not come", text)
			}
			return err
		})
		return found
	}

	t.Log("a forum is started by keyboard, once there is a name to sign it with")
	page.Go(testgen.Must(n.Dashboard(ctx)).URL)
	page.AwaitText("#swarms", "None yet")
	press(t, page, "Forums")
	page.AwaitText("#forum-list", "None yet")
	tabTo(t, page, "Name of a new forum")
	page.Type("field notes" + kb.Enter)
	page.AwaitText("#notice", "no identity")
	tabTo(t, page, "Your name")
	page.Type("ada" + kb.Enter)
	page.AwaitText("#identity", "You post as ada")
	press(t, page, "Name of a new forum")
	page.AwaitText("#thread h2", "field notes")
	tabTo(t, page, "Write a post")
	page.Type("first" + kb.Tab + kb.Enter)
	tree("0first")

	t.Log("another node's posts come by themselves, and stay text")
	testgen.Must(other.Join(ctx, testgen.Must(n.Forums(ctx, node.ForumOptions{}))[0].Ticket, node.JoinOptions{}))
	first := awaitPost("first")
	shared := testgen.Must(other.Share(ctx, testgen.WriteFile(t, filepath.Join(t.TempDir(), "map.png"), 1000), node.ShareOptions{}))
	testgen.Must(other.UseAuthor(ctx, "<b>bob</b>"))
	post := func(parent node.Post, text string) node.Post {
		return testgen.Must(other.Post(ctx, parent.Link, text, node.PostOptions{})).Post
	}
	hostile := post(first, "<img src=x onerror=alert(1)>\u202e\nSee ("+shared.Ticket+").")
	page.AwaitText(".posts .text", "<img src=x onerror=alert(1)>\\u202e\nSee")
	page.AwaitText(".posts .author", "<b>bob</b>")
	expect(t, "the count of their elements", testbrowser.Eval[int](page, `document.querySelectorAll("main img, main b").length`), 0)

	t.Log("a reply that is being written outlasts an arrival, and goes under its post")
	page.Click(".posts > li:nth-child(2) button")
	page.Type("tha")
	post(first, "later")
	tree("0first,1<img ,1later")
	page.Type("nks" + kb.Tab + kb.Enter)
	tree("0first,1<img ,2thank,1later")
	expect(t, "its parent", awaitPost("thanks").Parent, hostile.ID)

	t.Log("a link in a post is joined")
	page.Click(fmt.Sprintf(".posts button[title=%q]", shared.Ticket))
	page.AwaitText("#notice", "Joined")
	if *screenshot != "" {
		page.Screenshot(*screenshot + ".forums.png")
	}
	press(t, page, "Overview")
	page.AwaitText("#swarms h3", "map.png")

	t.Log("a long, deep thread has pages, and fits a phone")
	last := hostile
	for i := range 200 {
		last = post(last, fmt.Sprint("deep ", i))
	}
	awaitPost(last.Text)
	page.Resize(320, 640)
	page.Do(fmt.Sprintf("location.hash = %q", "#forums/"+hostile.ID.String()))
	page.AwaitText(".pager", "of 2")
	page.AwaitText(".top .author", "bob")
	page.Do(`document.querySelector(".pager button:last-child").click()`)
	tree("7deep ")
	page.AwaitText(".posts", "parent")
	page.Click(".pager button")
	page.AwaitText(".pager", "Page 1 of 2")
	expect(t, "what sticks out", testbrowser.Eval[int](page, "document.documentElement.scrollWidth - document.documentElement.clientWidth"), 0)
	if console := page.Console(); len(console) != 1 { // the refusal above
		t.Errorf("the console has %q", console)
	}
}
