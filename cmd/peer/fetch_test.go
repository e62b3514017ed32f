package main

import (
	"fmt"
	"testing"
)

func FuzzRange(f *testing.F) {
	for _, text := range []string{"0-0", " 1 - 2 ", "7-", "-3", "0-9223372036854775807", "3-2", "-"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		offset, length, err := parseRange(text)
		if err != nil {
			return
		}
		usual := fmt.Sprint(offset)
		if length > 0 {
			usual = fmt.Sprint(offset, "-", uint64(offset)+length-1)
		} else if offset >= 0 {
			usual += "-"
		}
		if o, n, err := parseRange(usual); err != nil || o != offset || n != length {
			t.Errorf("%d bytes from %d are %q, which is %d from %d, %v", length, offset, usual, n, o, err)
		}
	})
}
