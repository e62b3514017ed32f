package units

import (
	"math"
	"testing"
)

func TestBytes(t *testing.T) {
	for n, want := range map[uint64]string{0: "0 B", 1023: "1023 B", 1536: "1.5 KiB", 1<<20 - 1: "1.0 MiB", math.MaxUint64: "16.0 EiB"} {
		if got := Bytes(n); got != want {
			t.Errorf("%d gives %q", n, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range []string{"10GB", " 1.5 GiB ", "20Mbps", "500 kB/s", "1e400", "NaN", "-0", "0x1p-2k"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, parse := range []func(string) (float64, bool){ParseSize, ParseRate} {
			n, ok := parse(text)
			if inRange := n >= 0 && n < Unlimited; !inRange {
				t.Errorf("it is read as %v", n)
			}
			if spaced, still := parse(" " + text + "\r\n"); spaced != n || still != ok {
				t.Errorf("it is %v, and %v between spaces", n, spaced)
			}
		}
	})
}
