package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

func (a *app) pin() *cobra.Command {
	var opts node.FetchOptions
	cmd := &cobra.Command{
		Use:   "pin LINK",
		Short: "Fetch a link into the store, and keep it",
		Long:  "Fetch what this home lacks of a link, and keep it whatever the quota. Of a feed or\ndrive that is its state now; `peer join` follows it too.",
	}
	return a.fetcher(cmd, &opts, func(n *node.Node, link string) error {
		pinned, err := n.Pin(cmd.Context(), link, opts)
		if err != nil {
			return err
		}
		return output(a, pinned, pinned.Link)
	})
}

func (a *app) unpin() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "unpin LINK",
		Short: "Stop keeping a link",
		Long:  "Stop keeping a link, and leave its swarm if this home is in that. Its data then\ncounts as cached, and `peer gc` frees it at once.",
	}
	a.directoryFlags(cmd.Flags())
	return a.withLink(cmd, func(n *node.Node, link string) error {
		var opts node.FetchOptions
		a.fetchOptions(&opts)
		released, err := n.Unpin(cmd.Context(), link, opts)
		if err != nil {
			return err
		}
		a.console.Printf("It is no longer kept. `peer gc` frees its space.")
		return output(a, released, "")
	})
}

func (a *app) pins() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pins",
		Short: "List what this home keeps",
		Long:  "List what this home has pinned, shared or joined: why it is kept, the link and the name of each.",
	}
	return listing(a, cmd, "Nothing is pinned.", func(n *node.Node, cmd *cobra.Command) ([]node.Pinned, error) { return n.Pins(cmd.Context()) },
		func(p node.Pinned) string { return fmt.Sprintf("%-6s  %s  %s", p.Role, p.Link, p.Name) })
}

func (a *app) gc() *cobra.Command {
	return &cobra.Command{
		Use:   "gc",
		Short: "Free all that is only cached",
		Long:  "Remove all that this home has not pinned, shared, joined or written. It is safe\nbeside other commands. Without it the cache still stays within the setting quota.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				c, err := n.GC(cmd.Context())
				if err != nil {
					return err
				}
				return output(a, c, fmt.Sprintf("Freed %s (%s, %s, %s). The store takes %s.",
					units.Bytes(c.FreedBytes), units.Count(c.Blocks, "block"), units.Count(c.Feeds, "feed"), units.Count(c.Packets, "packet"), units.Bytes(c.StoreBytes)))
			})
		},
	}
}

func (a *app) verify() *cobra.Command {
	var opts node.VerifyOptions
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check all that this home holds",
		Long:  "Read and check every block that this home holds or shares. It exits with 4 if any\nis damaged or missing, and has not been repaired.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			a.fetchOptions(&opts.FetchOptions)
			opts.Progress = a.console.Reading
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				v, err := n.Verify(cmd.Context(), opts)
				if err != nil {
					return err
				}
				for _, problem := range v.Problems {
					a.console.Printf("warning: %s", problem)
				}
				if len(v.Problems) > 0 && opts.Repair {
					err = fault.Refused.Errorf("not all could be repaired; try again when a peer has it, with --peer, or add or share it again")
				} else if len(v.Problems) > 0 {
					err = fault.Refused.Errorf("not all is as it should be, and what is not is never served; run `peer verify --repair`")
				}
				text := fmt.Sprintf("Checked %s: %d corrupt, %d missing, %d repaired.", units.Count(v.Checked, "block"), v.Corrupt, v.Missing, v.Repaired)
				return errors.Join(err, output(a, v, text))
			})
		},
	}
	cmd.Flags().BoolVar(&opts.Repair, "repair", false, "fetch from peers what is damaged or missing")
	return cmd
}
