// Package report draws a simulation, or a sweep of many, as one HTML page that needs nothing else.
package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/sim"
	"github.com/peer/peer/sim/scenario"
	"github.com/peer/peer/sim/sweep"
)

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	styleText string
	//go:embed graph.js
	scriptText string

	layout = template.Must(template.New("page").Parse(pageText))
)

type page struct {
	Title, Subtitle string
	OK              bool
	Failures        []string
	Figures         []Figure
	Charts          []drawing
	Rows            [][]string
	Graph           *graph
	Footer          string

	Style  template.CSS
	Script template.JS
}

func (p page) write(w io.Writer) error {
	p.Style, p.Script = template.CSS(styleText), template.JS(scriptText) //nolint:gosec // our own files
	return layout.Execute(w, p)
}

// Figure is one line of a summary.
type Figure struct{ Name, Value, Detail string }

func milliseconds(ms float64) string {
	if ms < 1000 {
		return fmt.Sprintf("%.0f ms", ms)
	}
	return fmt.Sprintf("%.1f s", ms/1000)
}

// Figures returns the summary of a run, as the page and the terminal show it.
func Figures(r scenario.Result) []Figure {
	fetches := fmt.Sprintf("of %d", r.Fetches)
	if r.Excused > 0 {
		fetches += fmt.Sprintf("; %d more had no source, or lost their node", r.Excused)
	}
	all := []Figure{
		{"nodes", fmt.Sprint(r.Nodes), "in " + units.Count(r.Components, "component")},
		{"fetches done", fmt.Sprintf("%.1f%%", 100*r.SuccessRate), fetches},
		{"median latency", milliseconds(r.LatencyMS.P50), fmt.Sprintf("p95 %s, p99 %s", milliseconds(r.LatencyMS.P95), milliseconds(r.LatencyMS.P99))},
		{"sent", units.Bytes(r.BytesSent), fmt.Sprintf("%s of it useful; %s frames", units.Bytes(r.BytesUseful), sweep.Brief(float64(r.Messages)))},
		{"origin uploaded", fmt.Sprintf("%.2f×", r.OriginCopies), "the content's size"},
		{"virtual time", fmt.Sprintf("%.1f s", r.VirtualSeconds), fmt.Sprintf("%s events in %.1f s", sweep.Brief(float64(r.Events)), r.WallSeconds)},
	}
	if r.LiesRefused > 0 || r.ForksKnown > 0 {
		all = append(all, Figure{"lies refused", fmt.Sprint(r.LiesRefused), "evidence of two histories is on " + units.Count(r.ForksKnown, "node")})
	}
	return all
}

// Run writes the page of one run, whose world has recorded its history. Replay is the command that repeats it.
func Run(w io.Writer, r scenario.Result, world *sim.World, description, replay string) error {
	return page{
		Title: fmt.Sprintf("%s, seed %d", r.Scenario, r.Seed), Subtitle: description, OK: r.OK, Failures: r.Failures, Figures: Figures(r),
		Charts: []drawing{latency(world).draw(), completion(world).draw(), traffic(world).draw(), overhead(world).draw()},
		Graph:  newGraph(world), Footer: replay + "  # trace " + r.TraceHash,
	}.write(w)
}

func latency(w *sim.World) chart {
	all, s := scenario.Latencies(w), series{Name: "done"}
	for i, ms := range all {
		s.Points = append(s.Points, point{X: ms / 1000, Y: 100 * float64(i) / float64(len(all))}, point{X: ms / 1000, Y: 100 * float64(i+1) / float64(len(all))})
	}
	return chart{Title: "Latency", Note: "% of finished fetches that took at most this long", XLabel: "seconds", Series: []series{s}}
}

func completion(w *sim.World) chart {
	var began, done, failed []time.Duration
	for _, f := range w.Fetches() {
		if began = append(began, f.Began); f.Outcome == sim.Done {
			done = append(done, f.End)
		} else if f.Finished() {
			failed = append(failed, f.End)
		}
	}
	count := func(name string, times []time.Duration) series {
		s := series{name, []point{{}}}
		slices.Sort(times)
		for i, t := range times {
			s.Points = append(s.Points, point{X: t.Seconds(), Y: float64(i)}, point{X: t.Seconds(), Y: float64(i + 1)})
		}
		s.Points = append(s.Points, point{X: w.Now().Seconds(), Y: float64(len(times))})
		return s
	}
	return chart{Title: "Completion", Note: "fetches so far", XLabel: "virtual seconds", Series: []series{count("done", done), count("begun", began), count("given up", failed)}}
}

// over returns a count at the end of each second or, if rate is set, its growth in that second.
func over(w *sim.World, name string, rate bool, of func(sim.Stats) uint64) series {
	s, before := series{name, []point{{}}}, uint64(0)
	for i, stats := range w.History().Seconds {
		if s.Points = append(s.Points, point{X: float64(i + 1), Y: float64(of(stats) - before)}); rate {
			before = of(stats)
		}
	}
	return s
}

func traffic(w *sim.World) chart {
	return chart{Title: "Traffic", Note: "bytes a second, from all nodes", XLabel: "virtual seconds", Series: []series{
		over(w, "blocks", true, func(s sim.Stats) uint64 { return s.Blocks.Bytes }),
		over(w, "requests and notices", true, func(s sim.Stats) uint64 { return s.Requests.Bytes + s.Notices.Bytes }),
		over(w, "feeds", true, func(s sim.Stats) uint64 { return s.Feeds.Bytes }),
		over(w, "records", true, func(s sim.Stats) uint64 { return s.Records.Bytes }),
		over(w, "posts", true, func(s sim.Stats) uint64 { return s.Posts.Bytes }),
		over(w, "names", true, func(s sim.Stats) uint64 { return s.Names.Bytes }),
		over(w, "signalling", true, func(s sim.Stats) uint64 { return s.Signals.Bytes }),
	}}
}

func overhead(w *sim.World) chart {
	return chart{Title: "Overhead", Note: "bytes so far; the useful ones count when their fetch ends", XLabel: "virtual seconds", Series: []series{
		over(w, "useful", false, func(s sim.Stats) uint64 { return s.Useful }),
		over(w, "sent", false, func(s sim.Stats) uint64 { return s.Frames().Bytes + s.Signals.Bytes }),
	}}
}

// Sweep writes the page of a sweep: its table, and each metric against the first parameter that varies.
func Sweep(w io.Writer, s sweep.Summary) error {
	p := page{
		Title: s.Scenario + ", sweep", OK: s.OK, Rows: s.Rows(),
		Subtitle: fmt.Sprintf("%s, of which %d failed. Means over seeds, with 95%% confidence intervals.", units.Count(s.Runs, "run"), s.Failed),
	}
	for _, m := range sweep.Metrics() {
		p.Charts = append(p.Charts, plot(s.Points, m).draw())
	}
	return p.write(w)
}

func plot(points []sweep.Point, m sweep.Metric) chart {
	c := chart{Title: m.Title, Names: []string{}}
	for _, p := range points {
		name, others := "all", []string(nil)
		for i, set := range p.Settings {
			switch {
			case !slices.ContainsFunc(points, func(q sweep.Point) bool { return i < len(q.Settings) && q.Settings[i] != set }):
			case c.XLabel == "" || c.XLabel == set.Key:
				c.XLabel, name = set.Key, set.Value
			default:
				others = append(others, set.String())
			}
		}
		if !slices.Contains(c.Names, name) {
			c.Names = append(c.Names, name)
		}
		label := strings.Join(others, " ")
		i := slices.IndexFunc(c.Series, func(s series) bool { return s.Name == label })
		if i < 0 {
			i, c.Series = len(c.Series), append(c.Series, series{Name: label})
		}
		e := p.Metrics[m.Name]
		at := point{X: float64(slices.Index(c.Names, name)), Y: e.Mean}
		if e.CI95 != nil {
			at.Spread = *e.CI95
		}
		c.Series[i].Points = append(c.Series[i].Points, at)
	}
	return c
}
