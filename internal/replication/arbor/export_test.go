package arbor

// Due counts the rounds that wait to begin.
func (e *Engine) Due() (n int) {
	for _, p := range e.peers {
		n += len(p.due)
	}
	return n
}
