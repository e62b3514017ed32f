package main

import (
	"bufio"
	"cmp"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func (*app) man() *cobra.Command {
	return &cobra.Command{
		Use:   "man",
		Short: "Print the manual page",
		Long:  "Print the manual page, in roff. It has the help of every command.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			page := manual{bufio.NewWriter(os.Stdout)}
			page.whole(cmd.Root())
			return page.Flush()
		},
	}
}

// manual writes roff. A failure stays in the writer until Flush.
type manual struct{ *bufio.Writer }

var roffText = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "…", "...", "\n\n", "\n.PP\n\\&", "\n", "\n\\&")

// put writes some requests, and then text that roff is to take as it stands.
func (m manual) put(requests, text string) {
	_, _ = fmt.Fprintf(m, "%s\n\\&%s\n", requests, roffText.Replace(text))
}

func (m manual) item(term, text string) {
	m.put(".TP\n.B", term)
	m.put(`.\"`, text)
}

func (m manual) whole(root *cobra.Command) {
	m.put(fmt.Sprintf(".TH PEER 1 \"\" %q\n.ad l\n.nh\n.SH NAME", "peer "+thisVersion().Version), "peer - "+strings.ToLower(root.Short))
	m.put(".SH SYNOPSIS", "peer COMMAND [ARGUMENT]... [FLAG]...")
	m.put(".SH DESCRIPTION", "Data goes to standard output, and everything else to standard error. "+
		"Each command works whether or not a node is running in its home.")
	m.example(root)
	m.put(".SH OPTIONS", "Every command takes these.")
	m.flags(root.PersistentFlags())
	m.put(".SH COMMANDS", "Each also explains itself with --help.")
	m.commands(root)
	m.put(".SH EXIT STATUS", "")
	for code, meaning := range []string{"done", "failed", "wrong usage, or a malformed link", "not found, or no source in time", "refused: failed verification, not allowed, or over a limit"} {
		m.item(fmt.Sprint(code), meaning)
	}
}

func (m manual) commands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.IsAvailableCommand() && parent.Name() != "completion" {
			m.put(".SS", parent.CommandPath()+" "+cmd.Use)
			m.put(".PP", cmp.Or(cmd.Long, cmd.Short+"."))
			m.flags(cmd.LocalFlags())
			m.example(cmd)
			m.commands(cmd)
		}
	}
}

func (m manual) flags(set *pflag.FlagSet) {
	set.VisitAll(func(f *pflag.Flag) {
		value, usage := pflag.UnquoteUsage(f)
		term := strings.TrimSpace("--" + f.Name + " " + value)
		if f.Shorthand != "" {
			term = "-" + f.Shorthand + ", " + term
		}
		if !f.Hidden && f.Name != "help" {
			m.item(term, usage)
		}
	})
}

func (m manual) example(cmd *cobra.Command) {
	if cmd.Example != "" {
		m.put(".PP\n.nf", cmd.Example)
		_, _ = m.WriteString(".fi\n")
	}
}
