package hppr

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// The limits of a packet, in bytes but for MaxExtra.
const (
	MaxLine  = 1024 // without its line feed
	MaxExtra = 512  // headers
	MaxData  = 32 << 20
	// MaxHead is more than all that comes before a packet's data.
	MaxHead = (MaxExtra + 12) * (MaxLine + 1)
)

// ErrTooLarge matches the refusal of anything that is over a limit.
var ErrTooLarge = errors.New("over the limit")

// Mark is the name of the header that starts a packet.
const Mark = "🖧"

// reserved are the names that no extra header may have.
var reserved = []string{"Data-Length", "Group", "API", "Key", "TAI", "Seal-By", "Seal-Sig", Mark, trailerMark}

// Header is one line of a packet. Neither part is ever trimmed.
type Header struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// ParseHeader reads a line that has no line feed. Its errors never quote a value, which may be a secret.
func ParseHeader(line string) (Header, error) {
	name, value, found := strings.Cut(line, ": ")
	if !found {
		return Header{}, errors.New(`a header line lacks its ": "`)
	}
	h := Header{name, value}
	return h, h.Check()
}

// Check reports whether h can be written as a line.
func (h Header) Check() error {
	switch {
	case len(h.Name)+2+len(h.Value) > MaxLine:
		return fmt.Errorf("the header %.40q is %w of %d bytes", h.Name, ErrTooLarge, MaxLine)
	case h.Name == "" || strings.ContainsAny(h.Name, ": "):
		return fmt.Errorf("the header name %.12q is empty, or has a colon or a space", h.Name)
	case h.Value == "":
		return fmt.Errorf("the header %.40q has no value", h.Name)
	}
	for _, text := range [...]string{h.Name, h.Value} {
		if err := checkText(text); err != nil {
			return fmt.Errorf("the header %.40q %w", h.Name, err)
		}
	}
	return nil
}

func checkText(text string) error {
	ascii := true
	for i := range len(text) {
		if c := text[i]; c == '\r' {
			return errors.New("has a carriage return")
		} else if c < ' ' || c == 0x7f {
			return errors.New("has a control character")
		}
		ascii = ascii && text[i] < utf8.RuneSelf
	}
	switch {
	case ascii:
	case !utf8.ValidString(text):
		return errors.New("is not UTF-8")
	case !norm.NFC.IsNormalString(text):
		return errors.New("is not in Unicode's composed form, NFC")
	}
	return nil
}

// AppendTo appends the line, with its line feed.
func (h Header) AppendTo(dst []byte) []byte {
	return append(append(append(append(dst, h.Name...), ": "...), h.Value...), '\n')
}

func appendLength(dst []byte, size uint64) []byte {
	return append(strconv.AppendUint(append(dst, "Data-Length: "...), size, 10), "\n\n"...)
}

func parseDecimal(text string) (uint64, bool) {
	n, err := strconv.ParseUint(text, 10, 62)
	return n, err == nil && (text[0] != '0' || text == "0")
}

// ParseLength reads the value of Data-Length.
func ParseLength(text string, limit int) (int, error) {
	switch n, ok := parseDecimal(text); {
	case !digits(text) || !ok && text[0] == '0':
		return 0, fmt.Errorf("the Data-Length %.24q is not a plain decimal number", text)
	case !ok || n > uint64(limit):
		return 0, fmt.Errorf("the Data-Length %.24s is %w of %d bytes", text, ErrTooLarge, limit)
	default:
		return int(n), nil
	}
}

// Headers are lines in their order. A name may repeat.
type Headers []Header

// All returns the values of a name.
func (hs Headers) All(name string) (values []string) {
	for _, h := range hs {
		if h.Name == name {
			values = append(values, h.Value)
		}
	}
	return values
}

// Get returns the first value of a name, or "".
func (hs Headers) Get(name string) string {
	if i := slices.IndexFunc(hs, func(h Header) bool { return h.Name == name }); i >= 0 {
		return hs[i].Value
	}
	return ""
}

// With returns hs and a header for each value that is not empty.
func (hs Headers) With(name string, values ...string) Headers {
	hs = slices.Clip(hs)
	for _, value := range values {
		if value != "" {
			hs = append(hs, Header{name, value})
		}
	}
	return hs
}

// byName is the order of extra headers. Those of one name keep the writer's order.
func byName(a, b Header) int { return strings.Compare(a.Name, b.Name) }

// extend adds an extra header that has passed Check.
func (hs *Headers) extend(h Header) error {
	switch n := len(*hs); {
	case n == MaxExtra:
		return fmt.Errorf("the number of extra headers is %w of %d", ErrTooLarge, MaxExtra)
	case slices.Contains(reserved, h.Name):
		return fmt.Errorf("the name %s is reserved, and cannot be that of an extra header", h.Name)
	case n > 0 && byName((*hs)[n-1], h) > 0:
		return fmt.Errorf("the extra header %.40q is out of order", h.Name)
	}
	*hs = append(*hs, h)
	return nil
}
