package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/sim"
	"github.com/peer/peer/sim/report"
	"github.com/peer/peer/sim/scenario"
	"github.com/peer/peer/sim/sweep"
)

func (a *app) sim() *cobra.Command {
	cmd := parent("sim", "Simulate a network of nodes, in virtual time", a.simList(), a.simShow(), a.simRun(), a.simSweep(), a.simMerge())
	cmd.Long = `Simulate a network of nodes that run peer's own code, in virtual time. It opens
no socket. The same scenario and seed always give the same run. A SCENARIO is
a built-in's name or a TOML file.`
	return cmd
}

// settingFlags has --nodes, --seed and --set collect their values, in the order given.
func settingFlags(cmd *cobra.Command, into *[]scenario.Setting) {
	for key, usage := range map[string]string{"nodes": "scale the scenario to `N` nodes", "seed": "use seed `S` in place of the scenario's"} {
		cmd.Flags().Func(key, usage, func(value string) error {
			*into = append(*into, scenario.Setting{Key: key, Value: value})
			return nil
		})
	}
	cmd.Flags().Func("set", "replace a value, as in `KEY=VALUE`: world.loss=2%, group.crowd.uplink=5Mbit; repeats", func(text string) error {
		key, value, ok := strings.Cut(text, "=")
		if *into = append(*into, scenario.Setting{Key: key, Value: value}); !ok {
			return errors.New("it should be KEY=VALUE")
		}
		return nil
	})
}

func load(name string, settings []scenario.Setting) (scenario.Source, *scenario.Scenario, error) {
	src, err := scenario.Find(name)
	if err != nil {
		return src, nil, err
	}
	s, err := src.Parse(settings...)
	return src, s, err
}

func (a *app) simList() *cobra.Command {
	return &cobra.Command{
		Use: "list", Short: "List the built-in scenarios", Args: needs(0, 0),
		RunE: func(*cobra.Command, []string) error {
			for _, src := range scenario.Builtins() {
				s, err := src.Parse()
				if err != nil {
					return err
				}
				row := struct {
					Name        string `json:"name"`
					Nodes       int    `json:"nodes"`
					Description string `json:"description"`
				}{s.Name, s.Nodes(), s.Description}
				if err := output(a, row, fmt.Sprintf("%-12s %5d nodes  %s", row.Name, row.Nodes, row.Description)); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func (a *app) simShow() *cobra.Command {
	var settings []scenario.Setting
	cmd := &cobra.Command{
		Use: "show SCENARIO", Short: "Print a scenario, as a start for your own",
		Long: "Print a scenario. With a flag, print it as it would run: with every default, and with what the seed picks.",
		Args: needs(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			src, s, err := load(args[0], settings)
			if err == nil && len(settings) > 0 {
				src.Text, err = s.Resolved().TOML()
			}
			if err != nil {
				return err
			}
			return output(a, struct {
				Name string `json:"name"`
				TOML string `json:"toml"`
			}{s.Name, src.Text}, plaintext.Lines(strings.TrimSuffix(strings.ReplaceAll(src.Text, "\t", "  "), "\n")))
		},
	}
	settingFlags(cmd, &settings)
	return cmd
}

var shellSafe = regexp.MustCompile(`^[\w%+,./:=@-]+$`)

// replay returns the command line that repeats a run.
func replay(name string, settings []scenario.Setting) string {
	if strings.HasPrefix(name, "-") {
		name = "./" + name
	}
	words := []string{"peer", "sim", "run", name}
	for _, s := range settings {
		if s.Key == "nodes" || s.Key == "seed" {
			words = append(words, "--"+s.Key, s.Value)
		} else {
			words = append(words, "--set", s.String())
		}
	}
	for i, word := range words {
		if !shellSafe.MatchString(word) {
			words[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(words, " ")
}

func (a *app) simRun() *cobra.Command {
	var (
		settings    []scenario.Setting
		page, trace resultFile
	)
	cmd := &cobra.Command{
		Use: "run SCENARIO", Short: "Run a scenario, and check it",
		Long: "Run a scenario. If a checker or one of its expectations fails, exit with 1 and print the command that replays it.",
		Args: needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			src, s, err := load(args[0], settings)
			if err = cmp.Or(err, page.check()); err != nil {
				return err
			}
			var (
				result scenario.Result
				world  *sim.World
			)
			run := func(to io.Writer) (err error) {
				result, world, err = s.Run(cmd.Context(), scenario.Options{Trace: to, Record: page.path != "", Progress: func(w *sim.World) {
					a.console.Working(w.Now().Seconds(), time.Duration(s.Duration).Seconds(), "virtual seconds")
				}})
				return err
			}
			if trace.path == "" {
				err = run(nil)
			} else {
				err = trace.write(run)
			}
			if err != nil {
				return err
			}
			again := replay(src.Name, sweep.Run{Settings: settings, Result: result}.Replay())
			return cmp.Or(page.write(func(w io.Writer) error { return report.Run(w, result, world, s.Description, again) }), a.showRun(result, again))
		},
	}
	settingFlags(cmd, &settings)
	cmd.Flags().StringVar(&page.path, "report", "", "write a page of charts to `FILE.html`")
	cmd.Flags().StringVar(&trace.path, "trace", "", "write every event to `FILE`, as lines of JSON")
	return cmd
}

func (a *app) showRun(r scenario.Result, again string) error {
	lines := []string{fmt.Sprintf("%s, seed %d: %s", plaintext.Line(r.Scenario), r.Seed, map[bool]string{true: "passed", false: "FAILED"}[r.OK])}
	for _, f := range report.Figures(r) {
		lines = append(lines, fmt.Sprintf("  %-16s %10s  %s", f.Name, f.Value, f.Detail))
	}
	if err := output(a, struct {
		scenario.Result
		Replay string `json:"replay"`
	}{r, again}, strings.Join(append(lines, "  trace            "+r.TraceHash), "\n")); err != nil || r.OK {
		return err
	}
	return fault.Failed.Errorf("%s; replay it with: %s", strings.Join(r.Failures, "; "), again)
}
