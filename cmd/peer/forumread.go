package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/node"
)

func (a *app) forumRead() *cobra.Command {
	var opts node.ReadForumOptions
	cmd := &cobra.Command{
		Use:   "read ID",
		Short: "Show a forum or a thread as a tree",
		Long:  "Fetch what is new in a forum, and show it, or one post and the replies to it, as a\ntree. Anyone can take any name, so the start of the author's id follows it." + forumHelp,
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := secretArg(args[0], "forum")
			if err != nil {
				return err
			}
			t := &thread{out: bufio.NewWriterSize(a.console.Beside(os.Stdout), 64<<10)}
			if a.forumOptions(&opts.ForumOptions); a.json {
				t.json = json.NewEncoder(t.out)
				t.json.SetEscapeHTML(false)
			}
			opts.CaughtUp = t.caughtUp
			read := func(n *node.Node) error { return n.ReadForum(cmd.Context(), id, opts, t.add) }
			if !opts.Follow {
				return a.withNode(cmd.Context(), read)
			}
			opts.Progress, t.opening = a.console.Following, true
			return a.withLastingNode(cmd.Context(), nil, read)
		},
	}
	cmd.Flags().BoolVarP(&opts.Follow, "follow", "f", false, "go on with each new post until stopped")
	a.directoryFlags(cmd.Flags())
	cmd.Flags().BoolVar(&opts.Offline, "offline", false, "show what this home has, and ask no peer")
	return cmd
}

// maxIndent is how many levels are drawn. Deeper posts say what they reply to.
const maxIndent = 12

// thread writes posts. A failure stays in out until it is flushed.
type thread struct {
	out     *bufio.Writer
	json    *json.Encoder // if that was asked for
	posts   []node.Post   // that wait, since a branch is drawn by what follows it
	live    bool
	opening bool // the next post is the first of a thread that is followed, and says that the command is ready
}

func (t *thread) add(p node.Post) error {
	switch {
	case t.json != nil:
		_ = t.json.Encode(struct {
			Ready bool `json:"ready,omitempty"`
			node.Post
		}{t.opening, p})
		t.opening = false
	case t.live:
		t.draw(p, "", "", true)
	default:
		t.posts = append(t.posts, p)
	}
	if t.live {
		return t.out.Flush()
	}
	return nil
}

func (t *thread) caughtUp() error {
	level := func(i int) int { return min(t.posts[i].Level, maxIndent) }
	followed := make([]bool, len(t.posts)) // by a sibling
	var open [maxIndent + 2]bool
	for i := len(t.posts) - 1; i >= 0; i-- {
		followed[i], open[level(i)] = open[level(i)], true
		clear(open[level(i)+1:])
	}
	var indents [maxIndent + 2]string
	for i, p := range t.posts {
		branch, stem := "└─ ", "   "
		if p.Level == 0 {
			branch, stem = "", ""
		} else if followed[i] {
			branch, stem = "├─ ", "│  "
		}
		indents[level(i)+1] = indents[level(i)] + stem
		t.draw(p, indents[level(i)]+branch, indents[level(i)+1], p.Level > maxIndent)
	}
	t.posts, t.live = nil, true
	return t.out.Flush()
}

// draw quotes each line of the text, so that none can pass for the head of another post.
func (t *thread) draw(p node.Post, first, rest string, withParent bool) {
	head := fmt.Sprintf("%s%s  %s  %s (%s)", first, p.ID.Short(), p.Created.Local().Format("2006-01-02 15:04"), plaintext.Line(p.AuthorName), p.Author.Short())
	if withParent {
		head += "  to " + p.Parent.Short()
	}
	_, _ = fmt.Fprintln(t.out, head)
	for line := range strings.Lines(plaintext.Prose(p.Text)) {
		_, _ = fmt.Fprintln(t.out, rest+">", strings.TrimSuffix(line, "\n"))
	}
}
