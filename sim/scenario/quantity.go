package scenario

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/peer/peer/internal/units"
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
	n, ok := units.ParseSize(string(text))
	if *s = Size(math.Round(n)); !ok {
		return fmt.Errorf(`%q is not a size; write it as "1KiB" or "30MB"`, text)
	}
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *Rate) UnmarshalText(text []byte) error {
	n, ok := units.ParseRate(string(text))
	if *r = Rate(n); !ok || n > 0 && n < 1000 {
		return fmt.Errorf(`%q is not a rate of at least 8kbit; write it as "20Mbit" or "1MiB", a second`, text)
	}
	return nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (s *Share) UnmarshalText(text []byte) error {
	n, ok := units.Parse(string(text), map[string]float64{"": 1, "%": 0.01})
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
