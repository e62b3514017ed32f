package main

import (
	_ "embed"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/wire/link"
)

// examples has those of each command, below its name in brackets. A test parses every line.
//
//go:embed examples.txt
var examples string

// otherWords are what people who know other tools may type for a command.
var otherWords = map[string][]string{
	"share": {"send", "serve", "upload", "seed"}, "get": {"receive", "download", "fetch", "pull", "clone"},
	"ls": {"list", "dir"}, "join": {"sync", "follow", "mirror"}, "start": {"daemon", "up"}, "stop": {"down", "kill"},
	"config": {"settings", "set"}, "unpin": {"rm", "remove", "delete"}, "verify": {"check", "fsck"}, "id": {"whoami", "init"},
}

// addHelp gives cmd and all below it their examples. One that has none of its own shows those of its commands.
func addHelp(cmd *cobra.Command) {
	name := strings.TrimPrefix(cmd.CommandPath(), "peer ")
	cmd.SuggestFor, cmd.SuggestionsMinimumDistance = otherWords[name], 2
	var below []string
	for _, sub := range cmd.Commands() {
		addHelp(sub)
		below = append(below, sub.Example)
	}
	if _, rest, found := strings.Cut(examples, "["+name+"]\n"); found {
		own, _, _ := strings.Cut(rest, "\n[")
		cmd.Example = "  " + strings.ReplaceAll(strings.TrimSpace(own), "\n", "\n  ")
	} else {
		cmd.Example = strings.Join(below, "\n")
	}
}

// pathArg checks that a command has one argument, and that it is not a link in place of a path.
func pathArg(cmd *cobra.Command, args []string) error {
	if err := needs(1, 1)(cmd, args); err != nil {
		return err
	} else if _, absent := os.Lstat(args[0]); absent != nil && link.Check(args[0]) == nil {
		return errors.New("that is no file here, and looks like a link; to fetch it, use `peer get`")
	}
	return nil
}

// noSuchCommand is the check of a command that has others below it and takes no argument.
func noSuchCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	} else if !cmd.HasParent() && link.Check(args[0]) == nil {
		return errors.New("a link needs a command before it, as in `peer get LINK` or `peer join LINK`")
	}
	err := fmt.Errorf("unknown command %.40q", args[0])
	if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
		return fmt.Errorf("%w (did you mean `%s %s`?)", err, cmd.CommandPath(), strings.Join(similar, "` or `"))
	}
	return err
}
