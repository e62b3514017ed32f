package report

import (
	"fmt"
	"math"
	"strings"

	"github.com/peer/peer/sim/sweep"
)

// The plot's area within a chart of 520 by 270.
const left, right, top, bottom = 54.0, 506.0, 12.0, 228.0

// chart is a set of series over two axes that start at zero.
type chart struct {
	Title, XLabel string
	Note          string
	Names         []string // if set, x counts these, and each point is drawn as a dot
	Series        []series
}

type series struct {
	Name   string
	Points []point
}

type point struct{ X, Y, Spread float64 }

// drawing is a chart in the page's coordinates.
type drawing struct {
	chart
	XTicks, YTicks []tick
	Lines          []line
}

type tick struct {
	At    float64
	Label string
}

type line struct {
	Name  string
	Index int
	Path  string
	Dots  []dot
}

type dot struct{ X, Y, Low, High float64 }

// scale returns a round number that is at least most, and a round step up to it.
func scale(most float64) (end, step float64) {
	if most <= 0 {
		most = 1
	}
	step = math.Pow(10, math.Floor(math.Log10(most/5)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if most/(step*factor) <= 6 {
			step *= factor
			break
		}
	}
	return math.Ceil(most/step-1e-9) * step, step
}

func (c chart) draw() drawing {
	var mostX, mostY float64
	for _, s := range c.Series {
		for _, p := range s.Points {
			mostX, mostY = max(mostX, p.X), max(mostY, p.Y+p.Spread)
		}
	}
	endX, stepX := scale(mostX)
	endY, stepY := scale(mostY)
	round := func(v float64) float64 { return math.Round(v*10) / 10 }
	x := func(v float64) float64 { return round(left + (right-left)*v/endX) }
	y := func(v float64) float64 { return round(bottom - (bottom-top)*max(0, v)/endY) }
	d := drawing{chart: c}
	if c.Names != nil {
		x = func(v float64) float64 { return round(left + (right-left)*(v+0.5)/float64(len(c.Names))) }
	}
	for i, name := range c.Names {
		d.XTicks = append(d.XTicks, tick{x(float64(i)), name})
	}
	for v := 0.0; c.Names == nil && v < endX+stepX/2; v += stepX {
		d.XTicks = append(d.XTicks, tick{x(v), sweep.Brief(v)})
	}
	for v := 0.0; v < endY+stepY/2; v += stepY {
		d.YTicks = append(d.YTicks, tick{y(v), sweep.Brief(v)})
	}
	for i, s := range c.Series {
		const most = 1000 // points; more would not show
		var path strings.Builder
		l := line{Name: s.Name, Index: i % 6}
		for j, p := range s.Points {
			if j%(1+len(s.Points)/most) == 0 || j == len(s.Points)-1 {
				fmt.Fprintf(&path, "%g,%g ", x(p.X), y(p.Y))
			}
			if c.Names != nil {
				l.Dots = append(l.Dots, dot{x(p.X), y(p.Y), y(p.Y - p.Spread), y(p.Y + p.Spread)})
			}
		}
		l.Path = path.String()
		d.Lines = append(d.Lines, l)
	}
	return d
}
