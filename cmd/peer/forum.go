package main

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/merkle/arbor"
	"github.com/peer/peer/node"
)

func (a *app) forum() *cobra.Command {
	cmd := parent("forum", "Write and read signed conversations (Arbor)",
		a.forumIdentity(), a.forumCreate(), a.forumPost(), a.forumRead(), a.forumList(), a.forumImport(), a.forumExport())
	cmd.Long = `A forum is a tree of signed posts. Anyone who has its link can read it and reply,
also while apart from the others. Those who have joined it pass the posts on.`
	return cmd
}

const forumHelp = `

A forum or a post is named by a ticket, by arbor:<id>, by four or more characters of
its id as ` + "`peer forum read`" + ` shows them, or by the name of a forum that was joined.`

func (a *app) forumOptions(opts *node.ForumOptions) {
	opts.Timeout, opts.Progress, opts.Directory = a.patience(), a.console.Fetching, a.directory
}

func writeFlags(cmd *cobra.Command, opts *node.PostOptions) {
	cmd.Flags().StringVar(&opts.As, "as", "", "sign as this home's identity `NAME` (default the current one)")
	cmd.Flags().DurationVar(&opts.Expires, "expires", 0, "have every node drop it, with all replies to it, after `D`")
}

func (a *app) forumIdentity() *cobra.Command {
	var from string
	cmd := &cobra.Command{
		Use:   "identity [NAME]",
		Short: "Make or choose the identity that signs, or list them",
		Long: `Sign as NAME from now on, and print that identity's id. If this home has no identity
by that name, it makes one, with a new key. With no NAME, list the identities.
` + "`peer keys export`" + ` backs their keys up.`,
		Args: needs(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) (err error) {
				var author node.Author
				switch {
				case from != "" && len(args) > 0:
					return fault.Usage.Errorf("an imported identity keeps its own name; leave out NAME")
				case from != "":
					author, err = n.ImportAuthors(cmd.Context(), from)
				case len(args) > 0:
					author, err = n.UseAuthor(cmd.Context(), args[0])
				default:
					return a.listAuthors(cmd, n)
				}
				if err != nil {
					return err
				} else if author.New {
					a.console.Printf("Made the identity %q, and a key for it. `peer keys export` backs that up.", author.Name)
				}
				a.console.Printf("This home now posts as %q. Its id:", author.Name)
				return output(a, author, author.ID.String())
			})
		},
	}
	cmd.Flags().StringVar(&from, "import", "", "take the identities and keys from Sprig's folder `DIR`")
	return cmd
}

func (a *app) listAuthors(cmd *cobra.Command, n *node.Node) error {
	all, err := n.Authors(cmd.Context())
	if err == nil && len(all) == 0 {
		a.console.Printf("This home has no identity; make one with `peer forum identity NAME`.")
	}
	for i := 0; i < len(all) && err == nil; i++ {
		line := all[i].ID.Short() + "  " + plaintext.Line(all[i].Name)
		if all[i].Current {
			line += "  (current)"
		}
		err = output(a, all[i], line)
	}
	return err
}

func (a *app) forumCreate() *cobra.Command {
	var opts node.PostOptions
	cmd := &cobra.Command{
		Use:   "create NAME",
		Short: "Make a forum, and print its ticket",
		Long:  "Make a forum, and print its ticket. Anyone who has that can read the forum and post\nin it. With --peer tls://host:port it is also given to that Arbor relay.",
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			a.forumOptions(&opts.ForumOptions)
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				f, err := n.CreateForum(cmd.Context(), args[0], opts)
				if err != nil {
					return err
				}
				a.console.Printf("Created the forum %q, whose id starts with %s. %s Give this ticket to `peer join`:", f.Name, f.ID.Short(), whoServes(n))
				return output(a, f, f.Ticket)
			})
		},
	}
	writeFlags(cmd, &opts)
	return cmd
}

func (a *app) forumPost() *cobra.Command {
	var opts node.PostOptions
	cmd := &cobra.Command{
		Use:   "post PARENT TEXT",
		Short: "Post in a forum, or reply to a post",
		Long:  "Post in a forum, or reply to a post, and print the new id. A TEXT of - is read from\nstandard input. This home joins the forum if it has not." + forumHelp,
		Args:  needs(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if args[0] == "-" && args[1] == "-" {
				return fault.Usage.Errorf("only one of PARENT and TEXT can come from standard input; give the other as an argument")
			}
			to, err := secretArg(args[0], "forum")
			if err != nil {
				return err
			}
			text := args[1]
			if text == "-" {
				data, err := io.ReadAll(io.LimitReader(os.Stdin, 4*(arbor.MaxText+2))) // past the limit in any encoding
				if text = strings.TrimRight(plaintext.Decode(data), "\n"); err != nil {
					return fmt.Errorf("read the post: %w", err)
				}
			}
			a.forumOptions(&opts.ForumOptions)
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				posted, err := n.Post(cmd.Context(), to, text, opts)
				if err != nil {
					return err
				}
				if _, attached := n.Attached(); posted.Peers > 0 {
					a.console.Printf("Posted as %q, and passed on to %s. Its id:", posted.AuthorName, units.Count(posted.Peers, "peer"))
				} else if attached {
					a.console.Printf("Posted as %q. The node that is running in this home passes it on. Its id:", posted.AuthorName)
				} else {
					a.console.Printf("Posted as %q. No peer has it yet: it is passed on while a node runs in this home; see `peer start`. Its id:", posted.AuthorName)
				}
				return output(a, posted, posted.ID.String())
			})
		},
	}
	writeFlags(cmd, &opts)
	a.directoryFlags(cmd.Flags())
	cmd.Flags().BoolVar(&opts.Offline, "offline", false, "only store it here, and wait for no peer")
	return cmd
}

func (a *app) forumList() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List the forums that this home has",
		Long:  "List the forums that this home has: the start of the id, the posts, whether it has\njoined, the link and the name. With --peer tls://host:port it adds those of that relay.",
	}
	return listing(a, cmd, "This home has no forum; see `peer forum create` and `peer join`.", func(n *node.Node, cmd *cobra.Command) ([]node.Forum, error) {
		var opts node.ForumOptions
		a.forumOptions(&opts)
		return n.Forums(cmd.Context(), opts)
	}, func(f node.Forum) string {
		state := "known"
		if f.Joined {
			state = "joined"
		}
		return fmt.Sprintf("%s  %12s  %-6s  %s  %s", f.ID.Short(), units.Count(f.Posts, "post"), state, f.Link, f.Name)
	})
}

func (a *app) forumImport() *cobra.Command {
	return &cobra.Command{
		Use:   "import DIR",
		Short: "Take the nodes of an Arbor grove",
		Long: `Take the nodes of a grove, which is a folder with a file for each, named by its id,
and join its forums. It keeps the valid ones, names each that it refuses, and then exits with 4.`,
		Args: needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				done, err := n.ImportForums(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				for _, r := range done.RefusedFiles {
					a.console.Printf("refused %s: %s", r.File, r.Reason)
				}
				a.console.Printf("Imported %s; %d were here already, and %d had expired.", units.Count(done.Imported, "node"), done.Known, done.Expired)
				if done.Ignored > 0 {
					a.console.Printf("Passed over %s not named %s….", units.Count(done.Ignored, "file"), arbor.IDPrefix)
				}
				if err := output(a, done, ""); err != nil || done.Refused == 0 {
					return err
				}
				return fault.Refused.Errorf("refused %s, and kept the rest", units.Count(done.Refused, "file"))
			})
		},
	}
}

func (a *app) forumExport() *cobra.Command {
	return &cobra.Command{
		Use:   "export DIR [ID]",
		Short: "Write forums as an Arbor grove",
		Long:  "Write all that this home has, or one forum or thread with all that it needs, as a\ngrove: a file for each node, with its original bytes. No secret key is written." + forumHelp,
		Args:  needs(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			root, err := secretArg(append(args, "")[1], "forum")
			if err != nil {
				return err
			}
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				done, err := n.ExportForums(cmd.Context(), args[0], root)
				if err != nil {
					return err
				}
				a.console.Printf("Exported %s to %q.", units.Count(done.Exported, "node"), args[0])
				return output(a, done, "")
			})
		},
	}
}
