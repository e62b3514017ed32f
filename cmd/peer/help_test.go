package main

import (
	"errors"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

const verifier = "V.kJfmM5kwboIIG7Z6urxzCnJGldnqjiM8205URg2~aot.H3"

var word = regexp.MustCompile(`"[^"]*"|\S+`)

// parse returns the command that an example runs, if the program would accept its flags and the number of its arguments.
func parse(line string) (*cobra.Command, error) {
	line, _, _ = strings.Cut(line, " > ")
	cmd, rest, err := newApp().root().Find(word.FindAllString(line, -1)[1:])
	if err == nil {
		err = cmd.ParseFlags(rest)
	}
	if err != nil {
		return cmd, err
	}
	return cmd, errors.Join(cmd.ValidateArgs(cmd.Flags().Args()), cmd.ValidateRequiredFlags())
}

func TestEveryCommandHasAnExampleThatParses(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		shown := false
		for line := range strings.Lines(cmd.Example) {
			line, _, _ = strings.Cut(line, "  #")
			for part := range strings.SplitSeq(strings.TrimSpace(line), " | ") {
				if !strings.HasPrefix(part, "peer ") {
					continue
				}
				found, err := parse(strings.ReplaceAll(part, "VERIFIER", verifier))
				if err != nil {
					t.Errorf("%s: %v", part, err)
				}
				shown = shown || strings.HasPrefix(found.CommandPath()+" ", cmd.CommandPath()+" ")
			}
		}
		if !shown && !cmd.Hidden {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newApp().root())
}
