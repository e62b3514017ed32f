//go:build unix

package e2e

import (
	"testing"

	"github.com/peer/peer/internal/testproc"
)

func TestASeedGivesOneTraceInAnyProcess(t *testing.T) {
	t.Parallel()
	type result struct {
		Nodes     int
		TraceHash string `json:"trace_hash"`
	}
	start := func(procs, seed string) *testproc.Process {
		return testproc.Exec(t, "env", "GOMAXPROCS="+procs, testproc.Path(t), "sim", "run", "churn", "--json", "--seed", seed)
	}
	one, many, other := start("1", "5"), start("8", "5"), start("1", "6")
	if a, b, c := testproc.Next[result](one), testproc.Next[result](many), testproc.Next[result](other); a != b || a == c || a.Nodes != 1000 {
		t.Errorf("got %v, %v and %v", a, b, c)
	}
}
