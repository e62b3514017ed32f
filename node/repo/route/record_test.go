package route

import (
	"testing"

	"github.com/peer/peer/merkle/hppr"
)

func FuzzRecordLines(f *testing.F) {
	for _, seed := range []string{"Root: //g/a//k/", "ada@lab.eu", "//u/route/group//eu"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if at, err := NameAt(line); err == nil && at.Check() != nil {
			t.Errorf("the name is at %s", at)
		}
		if a, err := hppr.ParseAddress(line); err == nil {
			_ = Record{At: a.Coordinate}.check(hppr.Verifier{}) // must not panic
		}
		h, err := hppr.ParseHeader(line)
		if err != nil {
			return
		}
		_, _ = parseCondition(h) // must not panic
		if root, err := parseRoot(h.Value); err == nil && root.Group == "" {
			t.Errorf("%q is a root in no group", h.Value)
		}
	})
}
