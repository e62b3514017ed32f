//go:build versus && linux

package versus

import (
	"encoding/json"
	"errors"
	"fmt"
	"html"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/peer/peer/internal/testgen"
)

// entry is one entrant in one job.
type entry struct{ Job, Entrant string }

type row struct {
	entry
	Samples []sample
}

// results are in the order in which they were first run.
type results []row

func loadResults(t *testing.T, path string) *results {
	all := new(results)
	if data, err := os.ReadFile(path); !errors.Is(err, fs.ErrNotExist) {
		testgen.Check(t, errors.Join(err, json.Unmarshal(data, all)))
	}
	return all
}

func (r *results) save(t *testing.T, path string) {
	if path != "" {
		testgen.Check(t, os.WriteFile(path, testgen.Must(json.Marshal(r)), 0o600))
	}
}

func (r *results) index(at entry) int {
	return slices.IndexFunc(*r, func(each row) bool { return each.entry == at })
}

func (r *results) set(at entry, samples []sample) {
	if i := r.index(at); i >= 0 {
		(*r)[i].Samples = samples
	} else {
		*r = append(*r, row{at, samples})
	}
}

// figure is a median, and how far the furthest round was from it.
type figure struct{ median, spread float64 }

func (w row) figure(of func(sample) float64) figure {
	var values []float64
	for _, s := range w.Samples {
		values = append(values, of(s))
	}
	slices.Sort(values)
	last := len(values) - 1
	median := (values[last/2] + values[(last+1)/2]) / 2
	return figure{median, max(median-values[0], values[last]-median)}
}

func seconds(s sample) float64 { return s.Seconds }

// short gives three significant digits.
func short(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func (f figure) String() string {
	if f.median == 0 {
		return ""
	} else if percent := math.Round(100 * f.spread / f.median); percent > 0 {
		return fmt.Sprintf("%s ±%.0f%%", short(f.median), percent)
	}
	return short(f.median)
}

// time returns NaN for what has not run.
func (r *results) time(job, entrant string) float64 {
	if i := r.index(entry{job, entrant}); i >= 0 {
		return (*r)[i].figure(seconds).median
	}
	return math.NaN()
}

const notRun = "not run"

func ratio(speed float64, asTime bool) string {
	if asTime {
		return short(1/speed) + "× the time"
	}
	return short(speed) + "× the speed"
}

func (r *results) tables() string {
	var b strings.Builder
	b.WriteString("| Job | Who | Against | Result | Target |\n|---|---|---|---|---|\n")
	for _, t := range targets() {
		slowest := 0.0
		for _, other := range t.theirs {
			slowest = max(slowest, r.time(t.job, other))
		}
		speed, asTime := slowest/r.time(t.job, t.ours), t.least <= 0.5
		result, goal := ratio(speed, asTime), strings.Split(ratio(t.least, asTime), "×")[0]
		if math.IsNaN(speed) {
			result = notRun
		} else if speed < t.least {
			goal += ": **missed**"
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s |\n", t.job, t.ours, strings.Join(t.theirs, " or "), result, goal)
	}
	b.WriteString("\n| Job | Who | Seconds | CPU seconds | Peak MiB | Rounds |\n|---|---|---|---|---|---|\n")
	var jobs []string
	for _, w := range *r {
		if !slices.Contains(jobs, w.Job) {
			jobs = append(jobs, w.Job)
		}
	}
	for _, job := range jobs {
		label := job
		for _, w := range *r {
			if w.Job == job {
				fmt.Fprintf(&b, "| %s | %s | %v | %v | %v | %d |\n", label, w.Entrant, w.figure(seconds),
					w.figure(func(s sample) float64 { return s.CPU }), w.figure(func(s sample) float64 { return s.MiB }), len(w.Samples))
				label = ""
			}
		}
	}
	return b.String()
}

func replaceTables(t *testing.T, path, tables string) {
	const begin, end = "<!-- bench/versus writes from here -->\n", "<!-- to here -->\n"
	before, rest, _ := strings.Cut(string(testgen.Must(os.ReadFile(path))), begin)
	_, after, found := strings.Cut(rest, end)
	if !found {
		t.Fatalf("%s lacks the lines %q and %q", path, begin, end)
	}
	testgen.Check(t, os.WriteFile(path, []byte(before+begin+"\n"+tables+"\n"+end+after), 0o644))
}

// chart draws the times of the headline jobs, each to its own scale.
func (r *results) chart() string {
	const left, longest, line = 130, 420, 20
	var b strings.Builder
	y := 30
	text := func(x int, style, content string) {
		fmt.Fprintf(&b, `<text x="%d" y="%d" %s>%s</text>`+"\n", x, y, style, html.EscapeString(content))
	}
	text(16, `font-size="15" font-weight="bold"`, "Seconds to a complete copy, on two cores. Shorter is better.")
	for _, job := range []string{big, source, small, webRTC, smallBlocks} {
		rows, slowest := slices.DeleteFunc(slices.Clone(*r), func(w row) bool { return w.Job != job || strings.HasPrefix(w.Entrant, "bare") }), 0.0
		for _, w := range rows {
			slowest = max(slowest, w.figure(seconds).median)
		}
		y += line + 10
		text(16, `font-weight="bold"`, job)
		for _, w := range rows {
			y += line
			took, colour := w.figure(seconds).median, "#8c959f"
			if strings.HasPrefix(w.Entrant, "peer") {
				colour = "#0969da"
			}
			width := max(2, int(longest*took/slowest))
			text(left-8, `text-anchor="end"`, w.Entrant)
			fmt.Fprintf(&b, `<rect x="%d" y="%d" width="%d" height="14" fill="%s"/>`+"\n", left, y-12, width, colour)
			text(left+width+6, "", short(took))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="620" height="%d" font-family="sans-serif" font-size="13" fill="#1f2328">
<rect width="100%%" height="100%%" fill="#fff"/>
%s</svg>
`, y+line, b.String())
}
