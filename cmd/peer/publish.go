package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node"
)

func visibilityFlag(cmd *cobra.Command, into *node.Visibility, initial string) {
	cmd.Flags().Func("visibility", "`WHO` can read the name: public, link or private (default as it was, and at first "+initial+")", func(text string) error {
		*into = node.Visibility(strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "-visible"))
		return nil
	})
}

var readers = map[node.Visibility]string{
	node.VisibleUnencrypted: "Anyone can read it",
	node.VisiblePublic:      "Anyone can read it",
	node.VisibleByLink:      "Those who have this link or the ticket can read it",
	node.VisiblePrivate:     "Only homes with your key can read it",
}

func (a *app) publish() *cobra.Command {
	var opts node.PublishOptions
	cmd := &cobra.Command{
		Use:   "publish NAME LINK",
		Short: "Point a name of yours, npub1…/NAME, at a file or folder",
		Long: `Point npub1…/NAME at a hashtree, and print a ticket for the name. Publish again
and the same link and ticket lead to the new version, which those who have joined
follow. The home keeps the content, and serves it whenever its node runs.` + linkHelp,
		Args: needs(2, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			text, err := linkArg(args[1])
			if err == nil {
				_, err = link.TreeName(args[0])
			}
			if err != nil {
				return err
			}
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				a.fetchOptions(&opts.FetchOptions)
				p, err := n.Publish(cmd.Context(), args[0], text, opts)
				if err != nil {
					return err
				}
				a.reportPublished(p)
				a.console.Printf("This ticket also says where to find it:")
				if err := output(a, p, p.Ticket); err != nil {
					return err
				}
				a.warnReach(p.Reach)
				a.warnStopped(n)
				return nil
			})
		},
	}
	visibilityFlag(cmd, &opts.Visibility, "public")
	cmd.Flags().BoolVar(&opts.NewSecret, "new-link", false, "give a link-visible name a new secret; the old link reads no later version")
	cmd.Flags().BoolVar(&opts.NoFetch, "no-fetch", false, "do not fetch what this home lacks of the content")
	a.directoryFlags(cmd.Flags())
	return cmd
}

func (a *app) reportPublished(p node.Published) {
	a.console.Printf("Published %s", p.Link)
	a.console.Printf("%s.", readers[p.Visibility])
	a.warnFailures(p)
}

// warnFailures says who has not heard of a version yet.
func (a *app) warnFailures(p node.Published) {
	for _, failure := range p.Failures {
		a.console.Printf("Not taken by %s; a running node keeps trying.", failure)
	}
}

func (a *app) warnStopped(n *node.Node) {
	if _, attached := n.Attached(); !attached {
		a.console.Printf("No node is running in this home; `peer start` serves its names.")
	}
}

func (a *app) unpublish() *cobra.Command {
	return &cobra.Command{
		Use:   "unpublish NAME",
		Short: "Delete a name of yours",
		Long:  "Delete a published name, and stop keeping its content. Those who have a copy keep it.",
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				p, err := n.Unpublish(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				a.console.Printf("Deleted the name %q.", p.Name)
				a.warnFailures(p)
				a.warnStopped(n)
				return output(a, p, "")
			})
		},
	}
}

func (a *app) published() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "published",
		Short: "List your published names",
		Long:  "List the names that this home has published: when, for whom, and the link.",
	}
	return listing(a, cmd, "This home has published no name; see `peer publish`.",
		func(n *node.Node, cmd *cobra.Command) ([]node.Published, error) { return n.Published(cmd.Context()) },
		func(p node.Published) string {
			line := fmt.Sprintf("%s  %-11s  %s", time.Unix(p.Version, 0).Format(time.DateTime), p.Visibility, p.Link)
			if !p.Served {
				line += "  (not kept here)"
			}
			return line
		})
}

func (a *app) resolve() *cobra.Command {
	var opts node.ResolveOptions
	cmd := &cobra.Command{
		Use:   "resolve LINK",
		Short: "Print where a name leads now",
		Long:  "Print the link that a published name, or one in a directory, leads to now.",
	}
	cmd.Flags().BoolVar(&opts.Offline, "offline", false, "answer for a published name from what this home has heard, and ask nobody")
	a.directoryFlags(cmd.Flags())
	return a.withLink(cmd, func(n *node.Node, link string) error {
		opts.NameOptions = a.nameOptions()
		r, err := n.Resolve(cmd.Context(), link, opts)
		if err != nil {
			return err
		} else if r.Root != nil && r.Root.Unconfirmed {
			a.console.Printf("No relay or peer confirms this version, which the home has heard of before; there may be a newer one.")
		}
		return output(a, r, plaintext.Line(r.Link))
	})
}
