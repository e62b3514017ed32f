package node

import (
	"context"
	"fmt"
	"net/http"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/reconcile"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node/internal/dashboard"
	"github.com/peer/peer/node/internal/fetch"
	"github.com/peer/peer/node/internal/network"
)

const (
	postsInPage = 200
	linksInPost = 8
)

func (l *local) forumsView() dashboard.View {
	type (
		byName  struct{ Name string }
		newPost struct{ Parent, Text string }
	)
	return dashboard.View{Name: "forums", Title: "Forums", Routes: map[string]http.Handler{
		"GET /api/forums":         dashboard.JSON(l.shownForums),
		"POST /api/forums/thread": dashboard.JSON(l.threadPage),
		"POST /api/forums/identity": dashboard.JSON(func(ctx context.Context, req byName) (Author, error) {
			return l.chooseAuthor(ctx, authorRequest{Name: req.Name}, streams{})
		}),
		"POST /api/forums/create": dashboard.JSON(func(ctx context.Context, req byName) (Forum, error) {
			return l.createForum(ctx, writeRequest{Text: req.Name}, streams{})
		}),
		"POST /api/forums/post": dashboard.JSON(func(ctx context.Context, req newPost) (Posted, error) {
			return l.post(ctx, writeRequest{Parent: req.Parent, Text: req.Text}, streams{})
		}),
	}}
}

type shownForums struct {
	Forums []Forum `json:"forums"`
	Author string  `json:"author"` // the name of the identity that posts, if there is one
}

func (l *local) shownForums(ctx context.Context, _ dashboard.None) (shownForums, error) {
	shown := shownForums{Forums: []Forum{}}
	forums, err := l.forums(ctx, forumsRequest{}, streams{})
	if err != nil {
		return shown, err
	}
	for _, f := range forums {
		f.Name, f.AuthorName = plaintext.Line(f.Name), plaintext.Line(f.AuthorName)
		shown.Forums = append(shown.Forums, f)
	}
	authors, err := l.authors(ctx, true, streams{})
	for _, a := range authors {
		if a.Current {
			shown.Author = plaintext.Line(a.Name)
		}
	}
	return shown, err
}

type threadRequest struct {
	ID string // of a forum or a post
	// The page is the one that has the post With, or else the one with that number, from 1, or else the last.
	With arbor.ID
	Page int
	// Unless is the stamp of what the browser shows. If the forum has not changed, the answer has only that.
	Unless string
}

type threadPage struct {
	Stamp string      `json:"stamp"`
	Root  *shownPost  `json:"root,omitempty"`
	Posts []shownPost `json:"posts,omitempty"`
	Page  int         `json:"page"`
	Pages int         `json:"pages"`
}

type shownPost struct {
	Post
	Short       string   `json:"short"`
	AuthorShort string   `json:"author_short"`
	Links       []string `json:"links,omitempty"`
}

func showPost(p Post) shownPost {
	links := link.Find(p.Text, linksInPost)
	p.Text, p.AuthorName = plaintext.Prose(p.Text), plaintext.Line(p.AuthorName)
	return shownPost{p, p.ID.Short(), p.Author.Short(), links}
}

// threadPage goes by what the home has, since a forum that is joined keeps itself up to date.
func (l *local) threadPage(ctx context.Context, req threadRequest) (page threadPage, _ error) {
	target, err := l.findForum(req.ID)
	if err != nil {
		return page, err
	}
	err = l.inForum(ctx, target, network.Reach{}, ForumOptions{Offline: true}, streams{}, func(_ *fetch.Forum, root *arbor.Node) error {
		sum, err := l.forest.Places().Sum(reconcile.Under(arbor.Replies(root.Community)))
		if page.Stamp = fmt.Sprintf("%d-%x", sum.Count, sum.Total[0]); err != nil || page.Stamp == req.Unless {
			return err
		}
		return page.fill(ctx, l.newView(), root, req)
	})
	return page, err
}

func (page *threadPage) fill(ctx context.Context, v *view, root *arbor.Node, req threadRequest) error {
	var (
		posts []Post
		count int
		found bool // posts is the page that was asked for
	)
	v.show = func(p Post) error {
		if p.Level == 0 {
			page.Root = new(showPost(p))
			return nil
		} else if count%postsInPage == 0 {
			if page.Pages++; !found {
				posts, page.Page = posts[:0], page.Pages
			}
		}
		if count++; page.Page == page.Pages {
			posts, found = append(posts, p), found || p.ID == req.With || req.With.IsZero() && page.Page == req.Page
		}
		return context.Cause(ctx)
	}
	err := v.walk(root)
	for _, p := range posts {
		page.Posts = append(page.Posts, showPost(p))
	}
	return err
}
