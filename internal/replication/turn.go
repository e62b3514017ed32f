package replication

import "time"

// Turn is what every engine keeps of the step that it is in: the time, the effects so far, and the Tick that it has asked for.
type Turn struct {
	Now time.Time

	wake    time.Time
	effects []Effect
}

// Begin starts a step, and gives up the effects of the one before.
func (t *Turn) Begin(now time.Time) {
	clear(t.effects)
	t.Now, t.effects = now, t.effects[:0]
}

// Emit adds an effect.
func (t *Turn) Emit(effect Effect) { t.effects = append(t.effects, effect) }

// Effects returns the result of the step.
func (t *Turn) Effects() []Effect { return t.effects }

// WakeAt asks for a Tick at a time, in place of any other. It ignores the zero time.
func (t *Turn) WakeAt(at time.Time) {
	if !at.IsZero() && !at.Equal(t.wake) {
		t.wake = at
		t.Emit(Wake{At: at})
	}
}

// WakeBy is WakeAt, unless an earlier Tick is due. An engine that uses it calls Woken for each Tick.
func (t *Turn) WakeBy(at time.Time) {
	if t.wake.IsZero() || at.Before(t.wake) {
		t.WakeAt(at)
	}
}

// Woken notes that no Tick is due any more, so all that wait for a time must ask again.
func (t *Turn) Woken() { t.wake = time.Time{} }

// Reached reports whether a time has come, and if not asks to be woken by then.
func (t *Turn) Reached(at time.Time) bool {
	if t.Now.Before(at) {
		t.WakeBy(at)
		return false
	}
	return true
}
