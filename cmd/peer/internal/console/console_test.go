package console

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/node"
)

var halfway = node.Progress{Verified: 1 << 20, Size: 2 << 20, Rate: 2048, Peers: 2, Left: 90 * time.Second}

func TestAPipeGetsPlainLinesAndEachReasonOnce(t *testing.T) {
	var out strings.Builder
	c := &Console{out: &out, width: func() int { return 0 }}
	for _, p := range []node.Progress{halfway, {Waiting: "why"}, {Waiting: "why"}} {
		c.Fetching(p)
	}
	c.Logger().Warn("dropped", "peer", "\x1b[2J", "cause", errors.New("a\nb"))
	want := "1.0 MiB of 2.0 MiB verified, 2.0 KiB/s, 2 peers, 1m30s left\nwaiting: why\n" + `warning: dropped (peer \x1b[2J): a\nb` + "\n"
	if out.String() != want {
		t.Errorf("got %q", &out)
	}
}

func TestATerminalGetsOneLineThatFits(t *testing.T) {
	for width, want := range map[int]string{
		73: "[=====     ] 1.0 MiB of 2.0 MiB verified, 2.0 KiB/s, 2 peers, 1m30s left", 11: "1.0 MiB of",
	} {
		var out strings.Builder
		c := &Console{out: &out, width: func() int { return width }}
		c.Fetching(halfway)
		if c.Printf("done"); out.String() != "\r"+want+"\r\r"+strings.Repeat(" ", len(want))+"\rdone\n" {
			t.Errorf("got %q", &out)
		}
	}
}
