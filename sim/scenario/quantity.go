package scenario

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// Duration is written as in "250ms" or "1m30s".
type Duration time.Duration

// Size is bytes, written as in "1KiB" or "1.5MB".
type Size int64

// Rate is bytes a second, written as in "20Mbit" or "1MiB".
type Rate float64

// Share is a part of a whole, written as in "1%" or 0.01.
type Share float64

const maxDuration = 24 * time.Hour

var (
	sizeUnits = map[string]float64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30}
	bitUnits  = map[string]float64{"kbit": 1e3 / 8, "mbit": 1e6 / 8, "gbit": 1e9 / 8}
)

// quantity reads a number that is not negative, and a unit that one of the tables has.
func quantity(text string, tables ...map[string]float64) (float64, bool) {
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

// UnmarshalText implements encoding.TextUnmarshaler.
func (d *Duration) UnmarshalText(text []byte) error {
	value, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(string(text), " ", "")))
	if *d = Duration(value); err != nil || value < 0 || value > maxDuration {
		return fmt.Errorf(`%q is not a time from 0 to 24 hours; write it as "250ms" or "30s"`, text)
	}
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Size) UnmarshalText(text []byte) error {
	n, ok := quantity(string(text), sizeUnits)
	if *s = Size(math.Round(n)); !ok {
		return fmt.Errorf(`%q is not a size; write it as "1KiB" or "30MB"`, text)
	}
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Rate) UnmarshalText(text []byte) error {
	n, ok := quantity(strings.Replace(strings.TrimSuffix(strings.ToLower(string(text)), "/s"), "bps", "bit", 1), sizeUnits, bitUnits)
	if *r = Rate(n); !ok || n > 0 && n < 1000 {
		return fmt.Errorf(`%q is not a rate of at least 8kbit; write it as "20Mbit" or "1MiB", a second`, text)
	}
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Share) UnmarshalText(text []byte) error {
	n, ok := quantity(string(text), map[string]float64{"": 1, "%": 0.01})
	if *s = Share(n); !ok || n > 1 {
		return fmt.Errorf(`%q is not a share from 0 to 1; write it as "5%%" or 0.05`, text)
	}
	return nil
}

// MarshalText implements encoding.TextMarshaler.
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// MarshalText implements encoding.TextMarshaler.
func (s Size) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%dB", int64(s)), nil }

// MarshalText implements encoding.TextMarshaler.
func (r Rate) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%gkbit", float64(r)/125), nil }

// MarshalText implements encoding.TextMarshaler.
func (s Share) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%g", float64(s)), nil }
