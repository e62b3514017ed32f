package node

import (
	"time"

	"github.com/peer/peer/internal/directory/client"
)

// Progress is how a call is going. It is reported a few times a second, one report at a time.
type Progress struct {
	Verified uint64        // bytes of content that are done
	Size     uint64        // bytes in all; 0 while that is unknown
	Rate     float64       // recent bytes a second
	Left     time.Duration // 0 while that is unknown
	Peers    int           // connected now
	Waiting  string        // why nothing moves, or ""
	// Step is set while a name directory is being dealt with. Verified and Size then count what that step does.
	Step Step
}

// Step is a part of dealing with a name directory that takes time.
type Step = client.Stage

// The steps.
const (
	StepHeaders = client.CatchingUp // counts the headers that are verified
	StepChunks  = client.Scanning   // counts the commits that are read
	StepWork    = client.Working    // counts tries at a proof of work, and Size is only their average
	StepCommit  = client.Committing // waits for the directory's next commit, and counts nothing
)

const (
	reportEvery = 200 * time.Millisecond
	rateWindow  = 5 * time.Second
)

// meter thins out reports, and adds the rate and the time left.
type meter struct {
	report   func(Progress) // may be nil
	readings []reading      // oldest first
}

type reading struct {
	at    time.Time
	bytes uint64
}

// update takes p and the count of bytes that the rate goes by. For a download
// that is what came from peers, so that resuming does not look fast.
func (m *meter) update(now time.Time, p Progress, bytes uint64) {
	if m.report == nil || len(m.readings) > 0 && now.Sub(m.readings[len(m.readings)-1].at) < reportEvery {
		return
	}
	m.readings = append(m.readings, reading{now, bytes})
	for len(m.readings) > 2 && now.Sub(m.readings[0].at) > rateWindow {
		m.readings = m.readings[1:]
	}
	if first := m.readings[0]; bytes > first.bytes && p.Waiting == "" {
		p.Rate = float64(bytes-first.bytes) / now.Sub(first.at).Seconds()
		const never = 1e9 // seconds; keeps a Duration from overflowing
		p.Left = time.Duration(min(float64(p.Size-min(p.Size, p.Verified))/p.Rate, never) * float64(time.Second))
	}
	m.report(p)
}
