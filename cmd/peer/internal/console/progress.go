package console

import (
	"fmt"
	"strings"
	"time"

	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

const (
	logEvery = time.Second // when progress goes to a file or pipe
	maxBar   = 30
	minBar   = 8
)

// Reading shows the progress of adding or sharing.
func (c *Console) Reading(p node.Progress) {
	if p.Rate > 0 {
		c.show(p, fmt.Sprintf("%s read, %s/s", units.Bytes(p.Verified), units.Bytes(uint64(p.Rate))))
	}
}

// Fetching shows the progress of a download, and says once why it is waiting.
func (c *Console) Fetching(p node.Progress) {
	if p.Step != "" {
		c.step(p)
		return
	}
	text := units.Bytes(p.Verified)
	if p.Size > 0 {
		text += " of " + units.Bytes(p.Size)
	}
	text += fmt.Sprintf(" verified, %s/s, %s", units.Bytes(uint64(p.Rate)), units.Count(p.Peers, "peer"))
	if p.Left > 0 {
		text += fmt.Sprintf(", %s left", max(p.Left.Round(time.Second), time.Second))
	}
	c.show(p, text)
}

// step shows how dealing with a name directory is going.
func (c *Console) step(p node.Progress) {
	switch p.Step {
	case node.StepHeaders:
		if p.Verified < p.Size { // a few take no time
			c.show(p, fmt.Sprintf("catching up: %d of %d headers verified", p.Verified, p.Size))
		}
	case node.StepChunks:
		c.show(p, fmt.Sprintf("reading the directory: %d of %d commits", p.Verified, p.Size))
	case node.StepWork: // no bar, since past tries bring the end no nearer
		c.show(node.Progress{}, fmt.Sprintf("proof of work: %d tries, of about %d on average", p.Verified, p.Size))
	case node.StepCommit:
		c.show(node.Progress{}, "waiting for the directory's next commit")
	}
}

// Working shows how many of some units are done. Past the total, it says that the work is being wound up.
func (c *Console) Working(done, total float64, units string) {
	text := fmt.Sprintf("%.0f of %.0f %s", done, total, units)
	if done > total {
		text = fmt.Sprintf("%.0f %s, settling", done, units)
	}
	c.show(node.Progress{Verified: uint64(1000 * done), Size: uint64(1000 * total)}, text)
}

// Following is Fetching for a download that has no end to make progress towards.
func (c *Console) Following(p node.Progress) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.Waiting != c.waiting && p.Waiting != "" {
		c.print("waiting: " + p.Waiting)
	}
	c.waiting = p.Waiting
}

func (c *Console) show(p node.Progress, text string) {
	c.Following(p)
	c.mu.Lock()
	defer c.mu.Unlock()
	switch width := c.width() - 1; { // a full line would wrap
	case c.quiet:
	case width > 0:
		if room := min(maxBar, width-len(text)-len("[] ")); p.Size > 0 && room >= minBar {
			done := int(float64(room) * min(1, float64(p.Verified)/float64(p.Size)))
			text = "[" + strings.Repeat("=", done) + strings.Repeat(" ", room-done) + "] " + text
		}
		if text = text[:min(len(text), width)]; c.drawn == 0 || text != c.last {
			c.last = text
			c.draw(text)
		}
	case p.Waiting == "" && time.Since(c.logged) >= logEvery:
		c.logged = time.Now()
		c.print(text)
	}
}
