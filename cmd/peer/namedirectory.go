package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node"
)

func (a *app) nameServe() *cobra.Command {
	var opts node.ServeDirectoryOptions
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Serve this home's own directory, or a mirror of another",
		Long: `Serve a directory over HTTP and to peers, and print its URL and anchor key. If a node
is running in this home, that node takes over until it stops and the command returns;
otherwise it serves until it is stopped. The setting directory_serve makes it lasting.`,
		Args: needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if cmd.Flags().Changed("effort") && opts.Effort == 0 {
				return fault.Usage.Errorf("the least effort is 1; give that or more")
			} else if a.directory.URL != "" {
				return fault.Usage.Errorf("--directory names a directory to use; serve a copy of one with --mirror, or choose where to serve with --address")
			}
			opts.Mirror.AnchorKey, opts.Progress = a.directory.AnchorKey, a.console.Fetching
			return a.serve(cmd.Context(), func(n *node.Node) error {
				s, err := n.ServeDirectory(cmd.Context(), opts)
				if err != nil {
					return err
				} else if err := output(a, s, table([]row{{"url", s.URL}, {"anchor_key", s.AnchorKey.String()}})); err != nil {
					return err
				}
				a.console.Printf("Others can use it after: peer name use --directory %s --anchor-key %s", s.URL, s.AnchorKey)
				if pid, attached := n.Attached(); attached {
					a.console.Printf("The node that is running in this home (process %d) serves it until it stops. The setting directory_serve makes that lasting.", pid)
				}
				return nil
			})
		},
	}
	f := cmd.Flags()
	f.StringVar(&opts.Address, "address", "", "serve at `HOST:PORT` (default a port that is picked once, wherever --network allows)")
	f.Uint64Var(&opts.Effort, "effort", 0, "ask a proof of work of effort `N` for each update (default 1000)")
	f.DurationVar(&opts.Interval, "interval", 0, "commit every `D` (default 5s), or as a mirror copy every D (default 2s)")
	f.BoolVar(&opts.SingleUse, "single-use", false, "take each proof of work for one update only")
	f.StringVar(&opts.Mirror.URL, "mirror", "", "serve a verified copy of the directory at `URL`, and pass updates to it")
	return cmd
}

// showDirectory prints what the home has verified, and fails if that is a fork.
func (a *app) showDirectory(ctx context.Context, n *node.Node) (node.DirectoryStatus, error) {
	s, err := n.DirectoryStatus(ctx, a.nameOptions())
	if err != nil {
		return s, err
	}
	rows := []row{{"anchor_key", s.AnchorKey.String()}}
	if s.Head != nil {
		rows = append(rows, row{"height", fmt.Sprint(s.Head.Height)}, row{"header", s.Head.Hash.String()})
	}
	if s.Fork != nil {
		evidence, _ := json.Marshal(s.Fork) // cannot fail
		rows = append(rows, row{"fork", string(evidence)})
		err = fault.Refused.Errorf("%w; stop using it, and show others the two anchors", s.Fork)
	}
	return s, errors.Join(output(a, s, table(rows)), err)
}

func (a *app) nameStatus() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Catch up with the directory, and print its head or the evidence of a fork",
		Long:  "Catch up with the directory, compare anchors with peers, and print the verified head.\nIf it has signed two histories, print the two anchors and exit with 4.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				_, err := a.showDirectory(cmd.Context(), n)
				return err
			})
		},
	}
}

func (a *app) nameUse() *cobra.Command {
	return &cobra.Command{
		Use:   "use --directory URL --anchor-key KEY",
		Short: "Check a directory, and make it this home's own choice",
		Long:  "Check a directory against its anchor key, and keep both in the settings. With no\n--directory it is reached through peers alone.",
		Args:  needs(0, 0), DisableFlagsInUseLine: true,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if a.directory.AnchorKey == "" {
				return fault.Usage.Errorf("give --anchor-key, and --directory if it has a URL, as `peer name serve` prints them")
			}
			ctx, cfg := cmd.Context(), a.config(false)
			return a.withNode(ctx, func(n *node.Node) error {
				s, err := a.showDirectory(ctx, n)
				if err != nil {
					return err
				}
				if a.directory.URL == "" {
					_, err = node.UnsetSetting(ctx, cfg, "directory")
				} else {
					_, err = node.SetSetting(ctx, cfg, "directory", a.directory.URL)
				}
				if err == nil {
					_, err = node.SetSetting(ctx, cfg, "anchor_key", s.AnchorKey.String())
				}
				if err == nil {
					a.console.Printf("This home now looks names up at %s.", cmp.Or(a.directory.URL, "its peers"))
				}
				return err
			})
		},
	}
}

func (a *app) nameForget() *cobra.Command {
	return &cobra.Command{
		Use:   "forget",
		Short: "Drop what this home has verified of the directory",
		Long:  "Drop what this home has verified of the directory, with any evidence of a fork. The\nnext history that it sees is taken as the true one.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				if err := n.ForgetDirectory(cmd.Context(), a.directory); err != nil {
					return err
				}
				a.console.Printf("Forgotten. The next history that this home sees is taken as the true one.")
				return output(a, struct {
					Forgotten bool `json:"forgotten"`
				}{true}, "")
			})
		},
	}
}
