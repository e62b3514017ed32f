// Package plaintext reads text as people save it, and makes text safe to show.
package plaintext

import (
	"bytes"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns a text file's content as UTF-8 with LF line ends. It
// recognises a byte order mark, and UTF-16 without one if it starts in ASCII.
func Decode(data []byte) string {
	fallback := encoding.Nop
	switch {
	case len(data) < 2 || len(data)%2 != 0:
	case data[0] != 0 && data[1] == 0:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case data[0] == 0 && data[1] != 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	if text, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), data); err == nil {
		data = text
	}
	data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
	return strings.ReplaceAll(string(data), "\r", "\n")
}

// Lookalike names a character that web pages and word processors put for a plain one, if a line of text, counted from 1, has any.
// A parser would report only its first byte.
func Lookalike(text string, line int) (complaint string, found bool) {
	lines := strings.Split(text, "\n")
	switch {
	case line < 1 || line > len(lines):
	case strings.Contains(lines[line-1], "\u00a0"):
		return "it has a no-break space, which must be typed again as a plain one", true
	case strings.ContainsAny(lines[line-1], "“”‘’"):
		return "it has curly quotes, which must be typed again as straight ones", true
	}
	return "", false
}

// IsUTF16 reports whether data starts as UTF-16 text does: with its byte order mark, or with two ASCII characters.
func IsUTF16(data []byte) bool {
	ascii := func(low, high byte) bool { return high == 0 && low >= '\t' && low <= '~' }
	return bytes.HasPrefix(data, []byte{0xff, 0xfe}) || bytes.HasPrefix(data, []byte{0xfe, 0xff}) ||
		len(data) >= 4 && (ascii(data[0], data[1]) && ascii(data[2], data[3]) || ascii(data[1], data[0]) && ascii(data[3], data[2]))
}

// Line returns text as one line that cannot steer a terminal: what is not
// printable is written as Go would escape it.
func Line(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		const joiner, nonJoiner = '\u200d', '\u200c' // parts of emoji and of Persian words
		if (r != utf8.RuneError || size > 1) && (strconv.IsGraphic(r) || r == joiner || r == nonJoiner) {
			b.WriteString(text[:size])
		} else {
			quoted := strconv.Quote(text[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return b.String()
}

// Lines is Line for each line of text.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Line(line)
	}
	return strings.Join(lines, "\n")
}

// Prose is Lines for what a person has written, whose tabs and CRLFs are only layout.
func Prose(text string) string {
	return Lines(strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\t", "    "))
}
