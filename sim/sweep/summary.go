package sweep

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/sim/scenario"
)

// Metric is one figure of a run.
type Metric struct {
	Name  string // in CSV and JSON
	Title string // for people
	of    func(scenario.Result) float64
}

// Metrics returns what a sweep summarises.
func Metrics() []Metric {
	return []Metric{
		{"success_rate", "success rate", func(r scenario.Result) float64 { return r.SuccessRate }},
		{"p50_ms", "p50 ms", func(r scenario.Result) float64 { return r.LatencyMS.P50 }},
		{"p95_ms", "p95 ms", func(r scenario.Result) float64 { return r.LatencyMS.P95 }},
		{"messages", "messages", func(r scenario.Result) float64 { return float64(r.Messages) }},
		{"bytes_sent", "bytes sent", func(r scenario.Result) float64 { return float64(r.BytesSent) }},
		{"origin_copies", "origin copies", func(r scenario.Result) float64 { return r.OriginCopies }},
		{"components", "components", func(r scenario.Result) float64 { return float64(r.Components) }},
	}
}

// Estimate is a mean, and half the width of its 95% confidence interval by
// Student's t. One run gives no interval.
type Estimate struct {
	Mean float64  `json:"mean"`
	CI95 *float64 `json:"ci95"`
}

// critical95 is the two-sided 95% point of t, by degrees of freedom.
func critical95(df int) float64 {
	if small := []float64{12.706, 4.303, 3.182, 2.776, 2.571}; df <= len(small) {
		return small[df-1]
	}
	const z = 1.959964 // and then Fisher's series, which is good to 0.001 from here on
	n, z2 := float64(df), z*z
	return z * (1 + (z2+1)/(4*n) + ((5*z2+16)*z2+3)/(96*n*n) + (((3*z2+19)*z2+17)*z2-15)/(384*n*n*n))
}

func estimate(values []float64) (e Estimate) {
	n, squares := float64(len(values)), 0.0
	for _, v := range values {
		e.Mean += v
	}
	e.Mean /= n
	for _, v := range values {
		squares += (v - e.Mean) * (v - e.Mean)
	}
	if len(values) > 1 {
		e.CI95 = new(critical95(len(values)-1) * math.Sqrt(squares/(n-1)/n))
	}
	return e
}

func (e Estimate) String() string {
	if e.CI95 == nil {
		return Brief(e.Mean)
	}
	return Brief(e.Mean) + " ± " + Brief(*e.CI95)
}

// Brief writes a number with about three digits, such as 0.998 or 1.25M.
func Brief(v float64) string {
	for _, unit := range []string{"", "k", "M", "G"} {
		if math.Abs(v) < 999.5 {
			return strconv.FormatFloat(math.Round(v*1e4)/1e4, 'g', 3, 64) + unit
		}
		v /= 1000
	}
	return strconv.FormatFloat(v, 'g', 3, 64) + "T"
}

// Point is the runs of one combination of values.
type Point struct {
	Settings []scenario.Setting  `json:"settings"`
	Runs     int                 `json:"runs"`
	Failed   int                 `json:"failed"`
	Metrics  map[string]Estimate `json:"metrics"`
}

// Summary is what a sweep comes to.
type Summary struct {
	OK       bool    `json:"ok"`
	Scenario string  `json:"scenario"`
	Runs     int     `json:"runs"`
	Failed   int     `json:"failed"`
	Points   []Point `json:"points"`
}

// Summarize groups runs, which may be from several shards, by their settings. A run that is given twice counts once.
func Summarize(runs []Run) Summary {
	type keyed struct {
		Run
		key string
	}
	all := make([]keyed, len(runs))
	for i, r := range runs {
		all[i] = keyed{r, fmt.Sprint(r.Settings)}
	}
	order := func(a, b keyed) int {
		return cmp.Or(a.Point-b.Point, cmp.Compare(a.key, b.key), cmp.Compare(a.Seed, b.Seed))
	}
	slices.SortFunc(all, order)
	all = slices.CompactFunc(all, func(a, b keyed) bool { return order(a, b) == 0 })

	s := Summary{Runs: len(all), Points: []Point{}}
	for len(all) > 0 {
		p := Point{Settings: all[0].Settings, Metrics: map[string]Estimate{}}
		for ; p.Runs < len(all) && all[p.Runs].key == all[0].key; p.Runs++ {
			if !all[p.Runs].OK {
				p.Failed++
			}
		}
		for _, m := range Metrics() {
			values := make([]float64, p.Runs)
			for i := range values {
				values[i] = m.of(all[i].Result)
			}
			p.Metrics[m.Name] = estimate(values)
		}
		s.Scenario, s.Points, s.Failed, all = all[0].Scenario, append(s.Points, p), s.Failed+p.Failed, all[p.Runs:]
	}
	s.OK = s.Failed == 0
	return s
}

// rows returns a heading and a row for each point. Cells turns a metric into some.
func (s Summary) rows(heads func(Metric) []string, cells func(Estimate) []string) [][]string {
	rows := make([][]string, 1, 1+len(s.Points))
	for i, p := range s.Points {
		var head, row []string
		for _, set := range p.Settings {
			head, row = append(head, plaintext.Line(set.Key)), append(row, plaintext.Line(set.Value))
		}
		head, row = append(head, "runs", "failed"), append(row, strconv.Itoa(p.Runs), strconv.Itoa(p.Failed))
		for _, m := range Metrics() {
			head, row = append(head, heads(m)...), append(row, cells(p.Metrics[m.Name])...)
		}
		if rows = append(rows, row); i == 0 {
			rows[0] = head
		}
	}
	return rows
}

// Rows returns the summary as cells for people, with the heading first.
func (s Summary) Rows() [][]string {
	return s.rows(func(m Metric) []string { return []string{m.Title} }, func(e Estimate) []string { return []string{e.String()} })
}

// Table returns Rows as aligned text.
func (s Summary) Table() string {
	var text strings.Builder
	w := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range s.Rows() {
		_, _ = fmt.Fprintln(w, strings.Join(row, "\t")) // a Builder cannot fail
	}
	_ = w.Flush()
	return strings.TrimSuffix(text.String(), "\n")
}

// WriteCSV writes a row for each point, with two columns for each metric.
func (s Summary) WriteCSV(w io.Writer) error {
	return csv.NewWriter(w).WriteAll(s.rows(func(m Metric) []string { return []string{m.Name, m.Name + "_ci95"} }, func(e Estimate) []string {
		cells := []string{strconv.FormatFloat(e.Mean, 'f', -1, 64), ""}
		if e.CI95 != nil {
			cells[1] = strconv.FormatFloat(*e.CI95, 'f', -1, 64)
		}
		return cells
	}))
}
