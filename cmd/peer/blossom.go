package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

func (a *app) push() *cobra.Command {
	var opts node.PushOptions
	cmd := &cobra.Command{
		Use:   "push LINK",
		Short: "Upload a hashtree to Blossom servers",
		Long: `Upload a file or folder to the Blossom servers that --blossom names, or else to those of the
setting blossom_servers, and print a ticket that leads to them. Only the blocks that a server
lacks are sent, and never the key. Any node is such a server, at its --http address.`,
	}
	cmd.Flags().StringVar(&opts.Base, "base", "", "do not ask about the blocks of `LINK`, an earlier version that was pushed whole")
	cmd.Flags().BoolVar(&opts.Raw, "raw", false, "if the link lacks its key, take the encrypted block as it is")
	a.directoryFlags(cmd.Flags())
	return a.withLink(cmd, func(n *node.Node, link string) error {
		a.fetchOptions(&opts.FetchOptions)
		pushed, err := n.Push(cmd.Context(), link, opts)
		if err != nil {
			return err
		}
		for _, s := range pushed.Servers {
			a.console.Printf("Uploaded %s (%s) to %s, which had %d already.", units.Count(s.Blocks, "block"), units.Bytes(s.Bytes), s.URL, s.Present)
		}
		a.console.Printf("Give this ticket to `peer get`:")
		return output(a, pushed, pushed.Ticket)
	})
}

func (a *app) uploads() *cobra.Command {
	cmd := listing(a, &cobra.Command{
		Use:   "uploads",
		Short: "List what this home's Blossom server keeps for each writer",
	}, "Nothing has been uploaded.", func(n *node.Node, cmd *cobra.Command) ([]node.Uploads, error) { return n.Uploads(cmd.Context()) },
		func(u node.Uploads) string {
			return fmt.Sprintf("%s  %s  %s", u.Npub, units.Count(u.Blobs, "blob"), units.Bytes(u.Bytes))
		})
	cmd.AddCommand(&cobra.Command{
		Use:   "delete NPUB",
		Short: "Delete all that one writer has uploaded",
		Args:  needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				gone, err := n.DeleteUploads(cmd.Context(), args[0])
				if err != nil {
					return err
				}
				a.console.Printf("Deleted %s (%s).", units.Count(gone.Blobs, "blob"), units.Bytes(gone.Bytes))
				return output(a, gone, "")
			})
		},
	})
	return cmd
}
