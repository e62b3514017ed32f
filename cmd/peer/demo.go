package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/peer/peer/cmd/peer/internal/demo"
)

func (a *app) demo() *cobra.Command {
	return &cobra.Command{
		Use:   "demo [PATH]",
		Short: "Move a folder between a few nodes on this machine",
		Long: `Start a few real nodes on loopback, in temporary homes, and move PATH between
them: over libp2p, over WebRTC, and through a node in the middle. Without PATH
it makes a sample folder. It leaves nothing behind.`,
		Args: needs(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			result, err := demo.Run(cmd.Context(), append(args, "")[0], func(line string) { a.console.Printf("%s", line) })
			text := ""
			if result.OK {
				text = "ok: every copy matches the original"
			}
			return errors.Join(err, output(a, result, text))
		},
	}
}
