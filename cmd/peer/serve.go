package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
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
adds what has changed as a new version, under the same link.`,
		Args: needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.serve(cmd.Context(), func(n *node.Node) error {
				shared, err := n.Share(cmd.Context(), args[0], opts)
				if err != nil {
					return err
				}
				a.warnSkipped(shared.Added)
				a.console.Printf("Sharing %q (%s%s). Give this ticket to `peer get`:", args[0], describe(shared.Files, shared.Size), atVersion(shared.Version))
				if err := output(a, shared, shared.Ticket); err != nil {
					return err
				}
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
	cmd.Flags().BoolVar(&opts.NewLink, "new-link", false, "begin a new drive for this path; the old link sees no more changes")
	return cmd
}

func (a *app) run() *cobra.Command {
	return &cobra.Command{
		Use:   "run",
		Short: "Run a node in the foreground",
		Long: `Run a node until it is stopped. It serves what this home has shared, added or
fetched, and forwards other peers' requests. Commands in the same home use it.`,
		Args: needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.serve(cmd.Context(), func(n *node.Node) error {
				if pid, attached := n.Attached(); attached {
					return fmt.Errorf("process %d already runs a node in this home; stop it, or use another --home", pid)
				}
				info, err := n.Listen(cmd.Context())
				if err != nil {
					return err
				}
				lines := []string{"id     " + info.ID, "npub   " + info.Npub}
				for _, addr := range info.Addrs {
					lines = append(lines, "addr   "+addr)
				}
				if info.Relay != "" {
					lines = append(lines, "relay  "+info.Relay)
				}
				for _, system := range slices.Sorted(maps.Keys(info.Listeners)) {
					for _, url := range info.Listeners[system] {
						lines = append(lines, "listen "+system+"="+url)
					}
				}
				return output(a, info, strings.Join(lines, "\n"))
			})
		},
	}
}

// serve calls begin and then, if the node is in this process, keeps it running until ctx ends.
func (a *app) serve(ctx context.Context, begin func(*node.Node) error) error {
	n, err := node.Open(ctx, a.config(true))
	if err != nil {
		return err
	}
	_, attached := n.Attached()
	if err = begin(n); err == nil && !attached {
		a.console.Printf("Serving. Press Ctrl-C to stop.")
		<-ctx.Done()
	}
	return errors.Join(err, n.Close())
}
