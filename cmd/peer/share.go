package main

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/node"
)

func (a *app) share() *cobra.Command {
	var opts node.ShareOptions
	cmd := &cobra.Command{
		Use:   "share PATH",
		Short: "Serve a file or folder, and print its ticket",
		Long: `Serve a file or folder from where it lies, and print its ticket. Anyone who
has the ticket can read it. If a node is running in this home, that node takes
over and the command returns; otherwise it serves until it is stopped.

With --as drive it is stored as a Hyperdrive archive. Sharing the same path again
adds what has changed as a new version, under the same link. With --watch
that happens by itself. With --as hashtree --watch, or with --name, the link is
a name as ` + "`peer publish`" + ` makes it.

A .peerignore file leaves things out, as a .gitignore does.`,
		Args: pathArg,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts.Timeout = a.patience()
			return a.serve(cmd.Context(), func(n *node.Node) error {
				shared, err := n.Share(cmd.Context(), args[0], opts)
				if err != nil {
					return err
				}
				a.warnSkipped(shared.Skipped)
				if p := shared.Published; p != nil {
					a.reportPublished(*p)
				}
				a.console.Printf("Sharing %q (%s%s). Give this ticket to `peer get`:", args[0], describe(shared.Files, shared.Size), atVersion(shared.Version))
				if err := output(a, shared, shared.Ticket); err != nil {
					return err
				}
				if shared.Page != "" {
					a.console.Printf("Or open this in a browser, with nothing installed:")
					a.console.Printf("%s", shared.Page)
				}
				a.warnReach(shared.Reach)
				for _, url := range shared.Listeners["hypercore"] {
					a.console.Printf("Stock Hypercore peers can connect to %s.", url)
				}
				if pid, attached := n.Attached(); attached {
					a.console.Printf("The node that is running in this home (process %d) serves it.", pid)
				}
				return nil
			})
		},
	}
	a.addFlags(cmd, &opts.AddOptions)
	cmd.Flags().BoolVar(&opts.Copy, "copy", false, "store a snapshot, so that the files may change or go")
	cmd.Flags().Func("as", "`FORMAT`: hashtree, or drive for a link that stays the same (default hashtree)", func(text string) error {
		opts.As = node.Format(strings.ToLower(strings.TrimSpace(text)))
		return nil
	})
	cmd.Flags().BoolVar(&opts.Static, "static", false, "make a drive that is named by its content and never changes")
	cmd.Flags().BoolVar(&opts.NewLink, "new-link", false, "begin a new drive for this path, or give its name a new secret; the old link sees no more changes")
	cmd.Flags().BoolVar(&opts.Watch, "watch", false, "publish each change as it happens; with no --as or --name, to a drive")
	cmd.Flags().StringVar(&opts.Name, "name", "", "publish it as npub1…/`NAME` (default with --as hashtree --watch the path's own name)")
	visibilityFlag(cmd, &opts.Visibility, "link")
	return cmd
}

// warnReach says so if a ticket cannot work from the internet.
func (a *app) warnReach(reach node.Reach) {
	switch reach {
	case node.ReachMachine:
		a.console.Printf("The ticket works only on this machine. To reach further, connect to a network and use --network lan.")
	case node.ReachLAN:
		a.console.Printf("The ticket works only on the local network. To reach further, name a hub (`peer run --hub`) with --peer, or use --network public.")
	case node.ReachInternet:
	}
}
