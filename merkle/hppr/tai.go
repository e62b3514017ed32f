package hppr

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// taiAhead is how far atomic time has run ahead of UTC since 2017.
const taiAhead = 37

// TAI is an instant of atomic time, as ten digits of seconds, a colon and nine of nanoseconds. Text order is time order.
type TAI string

// NewTAI returns the TAI of a time from 1970 to 2286.
func NewTAI(t time.Time) TAI {
	return TAI(fmt.Sprintf("%010d:%09d", t.Unix()+taiAhead, t.Nanosecond()))
}

// ParseTAI checks the form.
func ParseTAI(text string) (TAI, error) {
	if len(text) != 20 || text[10] != ':' || !digits(text[:10]) || !digits(text[11:]) {
		return "", fmt.Errorf("%.40q is not a TAI, which has 10 digits, a colon and 9 digits", text)
	}
	return TAI(text), nil
}

func digits(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

// Time returns t in UTC. A malformed t gives a time before 1970.
func (t TAI) Time() time.Time {
	left, right, _ := strings.Cut(string(t), ":")
	seconds, _ := strconv.ParseInt(left, 10, 64)
	nanos, _ := strconv.ParseInt(right, 10, 64)
	return time.Unix(seconds-taiAhead, nanos).UTC()
}

// After returns t if it is later than earlier, and else the instant that follows earlier.
func (t TAI) After(earlier TAI) TAI {
	if t > earlier {
		return t
	}
	return NewTAI(earlier.Time().Add(time.Nanosecond))
}
