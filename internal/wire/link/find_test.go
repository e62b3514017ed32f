package link

import (
	"slices"
	"strings"
	"testing"
)

func TestFindTakesLinksOutOfProse(t *testing.T) {
	drive, forum := "dat://"+strings.Repeat("ab", 32), Link{System: Arbor, Forum: Forum{ID: [32]byte{1}}}.Bare()
	text := "See (" + drive + "), [this](" + forum + ") or <name:alice/photos>.\nAgain: " + drive + "!\n" +
		"Not and/or, //a/comment//here, name: dat://12, peer1 or " + strings.Repeat("cd", 32) + ". Last: hppr://team/docs//"
	want := []string{drive, forum, "name:alice/photos", "hppr://team/docs//"}
	if got := Find(text, 9); !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	if got := Find(text, 2); !slices.Equal(got, want[:2]) {
		t.Errorf("the first two are %q", got)
	}
}
