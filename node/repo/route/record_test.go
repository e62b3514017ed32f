package route

import (
	"testing"

	"github.com/peer/peer/merkle/hppr"
)

func FuzzRecordLines(f *testing.F) {
	f.Add("Root: //g/a//k/")
	f.Fuzz(func(t *testing.T, line string) {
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
