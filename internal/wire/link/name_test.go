package link

import (
	"fmt"
	"strings"
	"testing"
)

func TestReadingsOfAName(t *testing.T) {
	for text, want := range map[string]string{
		"name:alice":                       "[name:alice//]",
		"\ufeff <NAME: Alice/photos/>\r\n": "[name:Alice//photos name:Alice/photos//]",
		"name:a/b//c/d":                    "[name:a/b//c/d]",
		"name:e\u0301":                     "[name:\u00e9//]",
		"name:":                            "[]",
		"name:/a":                          "[]",
		"name://a":                         "[]",
		"name:\xff":                        "[]",
		"name:" + strings.Repeat("a", 256): "[]",
	} {
		if got, err := ParseName(text); fmt.Sprint(got) != want || (err != nil) != (want == "[]") || !IsName(text) {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	if got, _ := ParseName("name:a" + strings.Repeat("/a", 100)); len(got) != maxReadings {
		t.Errorf("a long path has %d readings", len(got))
	}
}
