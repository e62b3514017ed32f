package testgen

import (
	"testing"
	"time"
)

// Patience is how long a test waits for something that should happen at once.
// It is generous because it only matters when the test is about to fail.
const Patience = 90 * time.Second

// Eventually polls until condition returns nil.
func Eventually(t testing.TB, what string, condition func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := condition(); err != nil; err = condition() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s: %v", what, err)
		}
		time.Sleep(5 * time.Millisecond)
	}
}
