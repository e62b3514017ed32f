package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/node"
)

func (a *app) settings() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Show and change this home's settings",
		Long:  "Show each setting, where its value came from, and that value. They are kept in the\nhome's config.toml, which explains them.",
		Args:  noSuchCommand,
		RunE: func(cmd *cobra.Command, _ []string) error {
			all, err := node.Settings(cmd.Context(), a.config(false))
			for i := 0; i < len(all) && err == nil; i++ {
				line := fmt.Sprintf("%-16s  %-11s  %s", all[i].Key, all[i].Source, all[i].Value)
				if all[i].Restart {
					line += "  (after a restart)"
				}
				err = output(a, all[i], plaintext.Line(line))
			}
			return err
		},
	}
	const manyItems = 1 << 20
	cmd.AddCommand(&cobra.Command{
		Use: "get KEY", Short: "Print one setting's value", Args: needs(1, 1), ValidArgsFunction: a.completeSetting,
		RunE: func(cmd *cobra.Command, args []string) error {
			s, err := node.GetSetting(cmd.Context(), a.config(false), args[0])
			if err != nil {
				return err
			}
			return output(a, s, plaintext.Line(s.Value))
		},
	}, &cobra.Command{
		Use: "set KEY VALUE...", Short: "Change a setting, also in the running node", Args: needs(2, manyItems), ValidArgsFunction: a.completeSetting,
		Long: `Change a setting in config.toml, and in the running node. A list takes several
values, and "" empties it.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.changed(node.SetSetting(cmd.Context(), a.config(false), args[0], args[1:]...))
		},
	}, &cobra.Command{
		Use: "unset KEY", Short: "Put a setting back to its default", Args: needs(1, 1), ValidArgsFunction: a.completeSetting,
		RunE: func(cmd *cobra.Command, args []string) error {
			return a.changed(node.UnsetSetting(cmd.Context(), a.config(false), args[0]))
		},
	})
	return cmd
}

func (a *app) completeSetting(cmd *cobra.Command, args []string, _ string) (keys []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveDefault
	}
	all, _ := node.Settings(cmd.Context(), a.config(false)) // a shell has nowhere to show an error
	for _, s := range all {
		keys = append(keys, s.Key)
	}
	return keys, cobra.ShellCompDirectiveNoFileComp
}

func (a *app) changed(s node.Setting, err error) error {
	switch {
	case err != nil:
		return err
	case s.Source != "file" && s.Source != "default":
		a.console.Printf("It is saved, but with the %s that was given, %s is %q.", s.Source, s.Key, s.Value)
	case s.Restart:
		a.console.Printf("%s will be %q once the node is started again.", s.Key, s.Value)
	default:
		a.console.Printf("%s is now %q.", s.Key, s.Value)
	}
	return output(a, s, "")
}
