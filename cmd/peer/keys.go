package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

const maxKeysFile = 64 << 20

func (a *app) id() *cobra.Command {
	return &cobra.Command{
		Use:   "id",
		Short: "Print this node's id",
		Long:  "Print the id by which other nodes know this one, as for their setting allow.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				id, err := n.Identity(cmd.Context())
				if err != nil {
					return err
				}
				return output(a, id, id.ID)
			})
		},
	}
}

func (a *app) keys() *cobra.Command {
	cmd := parent("keys", "Back up and restore this home's secret keys", a.keysExport(), a.keysImport())
	cmd.Long = "Back up and restore the node's identity, from which its repository's key follows, and the\nkeys that sign its feeds, drives and posts."
	return cmd
}

func (a *app) keysExport() *cobra.Command {
	return &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write the secret keys to a new FILE, or to standard output",
		Args:  needs(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.withNode(cmd.Context(), func(n *node.Node) error {
				keys, err := n.ExportKeys(cmd.Context())
				if err != nil {
					return err
				}
				a.console.Printf("Keep these secret: whoever has them can be this node, post as its identities, and append to its %s.", units.Count(len(keys.Feeds), "feed"))
				if path := append(args, "-")[0]; path != "-" {
					if err := writeSecret(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(keys) }); err != nil {
						return err
					}
					return output(a, struct {
						Path string `json:"path"`
					}{path}, "")
				}
				return json.NewEncoder(os.Stdout).Encode(keys)
			})
		},
	}
}

// writeSecret makes a file that only its owner can read, and never replaces one.
func writeSecret(path string, write func(io.Writer) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fault.Refused.Errorf("%q already exists, and may hold other keys; name a new file", path)
	} else if err != nil {
		return fmt.Errorf("%w; name a file in a folder that you can write to", err)
	}
	return errors.Join(write(f), f.Sync(), f.Close())
}

func (a *app) keysImport() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "import [FILE]",
		Short: "Give this home the keys in FILE, or on standard input",
		Long:  "Give this home the keys that `peer keys export` wrote, or a lone nsec1… key. No node\nmay be running in it. Use the keys in one home at a time.",
		Args:  needs(0, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			data, err := readItem(append(args, "-")[0], maxKeysFile)
			if err != nil {
				return err
			}
			keys := node.Keys{Nsec: strings.TrimSpace(plaintext.Decode(data))}
			if strings.HasPrefix(keys.Nsec, "{") && json.Unmarshal([]byte(keys.Nsec), &keys) != nil {
				return fault.Usage.Errorf("bad keys: they are cut short or changed; give what `peer keys export` wrote")
			} else if !strings.HasPrefix(strings.ToLower(keys.Nsec), "nsec1") {
				return fault.Usage.Errorf("bad keys: the text is empty, or has something before them; give what `peer keys export` wrote, or a lone nsec1… key")
			}
			id, err := node.ImportKeys(a.homeDir(), keys, force)
			if err != nil {
				return err
			}
			if len(keys.Feeds) > 0 {
				a.console.Printf("This home can now append to %s. First let it catch up from a peer that has them, as with --peer, or they will fork.", units.Count(len(keys.Feeds), "feed"))
			}
			return output(a, id, id.ID)
		},
	}
	cmd.Flags().BoolVar(&force, "force", false, "replace the identity that the home has, and keep a copy of that")
	return cmd
}
