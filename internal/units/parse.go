package units

import (
	"strconv"
	"strings"
	"unicode"
)

// Unlimited stands for a size with no limit. Parse returns none so large.
const Unlimited = 1 << 60

var (
	sizeUnits = map[string]float64{
		"": 1, "b": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
		"ki": 1 << 10, "mi": 1 << 20, "gi": 1 << 30, "ti": 1 << 40, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}
	bitUnits = map[string]float64{"kbit": 1e3 / 8, "mbit": 1e6 / 8, "gbit": 1e9 / 8}
)

// Parse reads a number that is not negative, and a unit that one of the tables has, in any letter case.
func Parse(text string, tables ...map[string]float64) (float64, bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	number := strings.TrimRightFunc(text, func(r rune) bool { return unicode.IsLetter(r) || r == '%' })
	n, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	for _, units := range tables {
		if unit, ok := units[text[len(number):]]; ok && err == nil && n >= 0 && n*unit < 1e15 {
			return n * unit, true
		}
	}
	return 0, false
}

// ParseSize reads bytes, as in "10GB", "10 GiB" or "1.5g".
func ParseSize(text string) (float64, bool) { return Parse(text, sizeUnits) }

// ParseRate reads bytes a second, as in "1MiB", "500 kB/s" or "20Mbit".
func ParseRate(text string) (float64, bool) {
	text = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(text)), "/s")
	return Parse(strings.Replace(text, "bps", "bit", 1), sizeUnits, bitUnits)
}
