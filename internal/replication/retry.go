package replication

import "time"

// Retry says when to compare with a peer again, after something that it has did not get stored: less and less often, but for ever.
type Retry struct {
	Failure error     // the last, since the comparison began
	At      time.Time // zero if nothing has failed

	pause time.Duration
}

// Fail notes a failure. Only the first of a comparison lengthens the pause.
func (r *Retry) Fail(now time.Time, why error) {
	const shortest, longest = time.Second, 10 * time.Minute
	if r.Failure = why; r.At.IsZero() {
		r.pause = min(max(2*r.pause, shortest), longest)
		r.At = now.Add(r.pause)
	}
}

// Begin notes that the comparison starts again.
func (r *Retry) Begin() { r.At, r.Failure = time.Time{}, nil }

// Succeed notes that something was stored, which makes the next pause the shortest.
func (r *Retry) Succeed() { r.pause = 0 }
