package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/sim/report"
	"github.com/peer/peer/sim/scenario"
	"github.com/peer/peer/sim/sweep"
)

// maxShardFile is room for the most runs that a sweep has.
const maxShardFile = 1 << 30

type summaryFiles struct{ page, csv resultFile }

func (f *summaryFiles) flags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.page.path, "report", "", "write a page of plots to `FILE.html`")
	cmd.Flags().StringVar(&f.csv.path, "csv", "", "write the means and intervals to `FILE`")
}

func (a *app) summarize(runs []sweep.Run, files summaryFiles) error {
	s := sweep.Summarize(runs)
	err := errors.Join(output(a, s, s.Table()), files.csv.write(s.WriteCSV), files.page.write(func(w io.Writer) error { return report.Sweep(w, s) }))
	if err == nil && !s.OK {
		return fmt.Errorf("%d of %d runs failed", s.Failed, s.Runs)
	}
	return err
}

func (a *app) simSweep() *cobra.Command {
	var (
		plan     sweep.Plan
		settings []scenario.Setting
		files    summaryFiles
	)
	cmd := &cobra.Command{
		Use: "sweep SCENARIO", Short: "Run many seeds and parameter values, and compare them",
		Long: `Run a scenario on all cores, for each seed and each combination of values, and
give means with 95% confidence intervals. --set and --nodes take lists with
commas, and --seed is the first seed. With --json it prints a line for each run,
which is what "peer sim merge" reads.`,
		Args: needs(1, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			plan.Source, err = scenario.Find(args[0])
			if err = cmp.Or(err, files.page.check(), files.csv.check()); err != nil {
				return err
			}
			for _, s := range settings {
				plan.Axes = append(plan.Axes, sweep.Axis{Key: s.Key, Values: strings.Split(s.Value, ",")})
			}
			runs, err := plan.Run(cmd.Context(), func(r sweep.Run, done, total int) error {
				if !r.OK {
					a.console.Printf("failed: %s; replay it with: %s", strings.Join(r.Failures, "; "), replay(plan.Source.Name, r.Replay()))
				}
				defer a.console.Working(float64(done), float64(total), "runs")
				return output(a, r, "")
			})
			if err != nil {
				return err
			}
			return a.summarize(runs, files)
		},
	}
	settingFlags(cmd, &settings)
	files.flags(cmd)
	cmd.Flags().IntVar(&plan.Seeds, "seeds", 10, "run `N` seeds for each combination")
	cmd.Flags().Func("shard", "do only part `i/n` of the runs, counted from 1", func(text string) error {
		if _, err := fmt.Sscanf(text+"\n", "%d/%d\n", &plan.Shard, &plan.Shards); err != nil || plan.Shard < 1 || plan.Shard > plan.Shards {
			return errors.New("it should be from 1/n to n/n")
		}
		return nil
	})
	return cmd
}

func (a *app) simMerge() *cobra.Command {
	var files summaryFiles
	cmd := &cobra.Command{
		Use: "merge FILE...", Short: "Join the shards of a sweep",
		Long: `Summarise the runs in files that "peer sim sweep --shard i/n --json" printed.`,
		Args: needs(1, math.MaxInt),
		RunE: func(_ *cobra.Command, args []string) error {
			var runs []sweep.Run
			for _, file := range args {
				data, err := readItem(file, maxShardFile)
				if err != nil {
					return err
				}
				if runs, err = appendRuns(runs, file, plaintext.Decode(data)); err != nil {
					return err
				}
			}
			if len(runs) == 0 {
				return fault.Usage.Errorf("there is no run in those files; save what `peer sim sweep --json` prints")
			}
			return a.summarize(runs, files)
		},
	}
	files.flags(cmd)
	return cmd
}

func appendRuns(runs []sweep.Run, file, text string) ([]sweep.Run, error) {
	for i, line := range strings.Split(text, "\n") {
		var r sweep.Run
		if strings.TrimSpace(line) == "" {
			continue
		}
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			return nil, fault.Usage.Errorf("%s, line %d: %w; save what `peer sim sweep --json` prints", file, i+1, err)
		}
		switch {
		case r.TraceHash == "": // a shard's own summary
		case len(runs) > 0 && (r.Scenario != runs[0].Scenario || len(r.Settings) != len(runs[0].Settings)):
			return nil, fault.Usage.Errorf("%s, line %d: this run is from another sweep; merge the shards of one", file, i+1)
		default:
			runs = append(runs, r)
		}
	}
	return runs, nil
}
