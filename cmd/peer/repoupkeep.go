package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/units"
	protocol "github.com/peer/peer/internal/wire/hppr"
	"github.com/peer/peer/merkle/hppr"
	"github.com/peer/peer/node"
)

func (a *app) stored(h hppr.Hash, err error) error {
	if err != nil {
		return err
	}
	return output(a, struct {
		Hash hppr.Hash `json:"hash"`
	}{h}, h.String())
}

func (r repoApp) store() *cobra.Command {
	var ingest bool
	cmd := r.command("store [FILE]", "Store a finished packet, full or thin, as `repo get --packet` writes one", 0, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		data, err := readItem(append(args, "-")[0], hppr.MaxHead+hppr.MaxData)
		if err != nil {
			return err
		}
		thin, err := hppr.ParseThin(data)
		if err != nil {
			return fault.Refused.Errorf("bad packet: %w%s", err, savedAsText(data))
		}
		switch p := thin.Outer; {
		case !thin.Omitted.IsZero():
			_, err = c.In(p.Group).Do(ctx, protocol.Store, data)
		case ingest:
			err = c.Ingest(ctx, p)
		default:
			err = c.Store(ctx, p)
		}
		return r.stored(cmp.Or(thin.Outer.Seal, thin.Outer.Plex), err)
	})
	cmd.Flags().BoolVar(&ingest, "ingest", false, "on the authority of its signer, who must be a member of its group")
	return cmd
}

func (r repoApp) add() *cobra.Command {
	var (
		draft protocol.Draft
		at    string
	)
	cmd := r.command("add [FILE]", "Have the repository make a packet of some data: a bare Blob, or with --at a Plex", 0, 1, func(ctx context.Context, c *node.Repo, args []string) (err error) {
		if at != "" {
			place, err := keyArg(at)
			if draft.Coordinate = place.Prefix.Parts().Coordinate; err != nil {
				return err
			}
		}
		if draft.Data, err = readItem(append(args, "-")[0], hppr.MaxData); err != nil {
			return err
		}
		hashes, err := c.Add(ctx, draft)
		return r.stored(append(hashes, hppr.Hash{})[0], err)
	})
	cmd.Flags().StringVar(&at, "at", "", "put it at `COORD`")
	cmd.Flags().BoolVar(&draft.ByRepo, "seal", false, "seal it with the repository's own key (ring0)")
	headerFlag(cmd, &draft.Extra)
	return cmd
}

func (r repoApp) detach() *cobra.Command {
	cmd := r.command("detach HASH", "Take a version out of the index (ring0)", 1, 1, func(ctx context.Context, c *node.Repo, args []string) error {
		h, err := hashArg(args[0])
		if err != nil {
			return err
		}
		return r.done(c.Detach(ctx, h), "Detached %s.", h)
	})
	cmd.Long = "Take a version out of this repository's index. No sync or swarm brings it back, and `peer gc`\nfrees its bytes. Other repositories keep their copies."
	return cmd
}

func (r repoApp) export() *cobra.Command {
	cmd := &cobra.Command{Use: "export DIR [PREFIX]", Short: "Write the repository, or a prefix of it, to a folder in HPPR's own layout", Args: needs(1, 2)}
	return r.own(cmd, func(ctx context.Context, n *node.Node, args []string) error {
		prefix, err := prefixArg(args[1:])
		if err != nil {
			return err
		}
		done, err := n.ExportRepo(ctx, args[0], prefix)
		if err != nil {
			return err
		}
		r.console.Printf("Exported %s to %q.", units.Count(done.Packets, "packet"), args[0])
		return output(r.app, done, "")
	})
}

func (r repoApp) importFolder() *cobra.Command {
	cmd := &cobra.Command{Use: "import DIR", Short: "Verify and store the packets of a folder in HPPR's own layout", Args: needs(1, 1)}
	return r.own(cmd, func(ctx context.Context, n *node.Node, args []string) error {
		done, err := n.ImportRepo(ctx, args[0])
		if err != nil {
			return err
		}
		for _, reason := range done.Reasons {
			r.console.Printf("Left out %s", reason)
		}
		if r.console.Printf("Imported %s.", units.Count(done.Packets, "packet")); done.Refused > 0 {
			err = fault.Refused.Errorf("%s did not verify; copy the folder again from where it came", units.Count(done.Refused, "packet"))
		}
		return cmp.Or(output(r.app, done, ""), err)
	})
}
