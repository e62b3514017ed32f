package gateway

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// maxRanges bounds how often one request can have the same block read.
const maxRanges = 16

// span is the bytes from up to but not including to.
type span struct{ from, to uint64 }

// of returns s as a Content-Range.
func (s span) of(size uint64) string { return fmt.Sprintf("bytes %d-%d/%d", s.from, s.to-1, size) }

// parseRanges reads a Range header (RFC 9110, section 14). No spans mean the whole
// file, which is the answer to a header that is missing or malformed, or asks for more than that.
func parseRanges(header string, size uint64) (spans []span, satisfiable bool) {
	list, ok := strings.CutPrefix(strings.ToLower(header), "bytes=")
	if !ok || size == 0 || strings.Count(list, ",") >= maxRanges {
		return nil, true
	}
	number := func(text string) (uint64, bool) {
		n, err := strconv.ParseUint(text, 10, 64)
		return n, err == nil || errors.Is(err, strconv.ErrRange)
	}
	var total uint64
	for each := range strings.SplitSeq(list, ",") {
		left, right, dashed := strings.Cut(strings.TrimSpace(each), "-")
		first, hasFirst := number(left)
		last, hasLast := number(right)
		var s span
		switch {
		case dashed && left == "" && hasLast:
			s = span{size - min(last, size), size}
		case dashed && hasFirst && right == "":
			s = span{first, size}
		case hasFirst && hasLast && first <= last:
			s = span{first, min(last, size-1) + 1}
		default:
			return nil, true
		}
		if s.from < s.to {
			spans, total = append(spans, s), total+s.to-s.from
		}
	}
	if total > size {
		return nil, true
	}
	return spans, len(spans) > 0
}
