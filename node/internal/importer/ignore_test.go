package importer

import (
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
)

// The answers are those of `git ls-files --others --exclude-per-directory`.
func TestIgnoreRulesMeanWhatTheyDoInGit(t *testing.T) {
	all := testgen.Files{"a.key": "", "b.txt": "", "#c": "", "{x}": "", "d/a.key": "", "d/b.txt": "", "d/d/e/f": "", "g/d": ""}
	for rules, want := range map[string]string{
		"*.key":                        "a.key d/a.key",
		"\ufeff*.key  \r\n# b.txt\r\n": "a.key d/a.key",
		"*.key\n!d/":                   "a.key d/a.key",
		"*.key\n!/a.key":               "d/a.key",
		"/b.txt\n\\#c\n{x}":            "#c b.txt {x}",
		"d/":                           "d/a.key d/b.txt d/d/e/f",
		"d\n!d/b.txt":                  "d/a.key d/b.txt d/d/e/f g/d",
		"d/**\n!d/b.txt":               "d/a.key d/d/e/f",
		"**/d/e":                       "d/d/e/f",
		"d/**/f\n[!a].*":               "b.txt d/b.txt d/d/e/f",
		"*.txt\n--\n!b.txt\n/a.*":      "b.txt d/a.key",
	} {
		files := maps.Clone(all)
		files[ignoreFile], files["d/"+ignoreFile], _ = strings.Cut(rules, "--\n")
		source, err := Find(files.Write(t, t.TempDir()), "", nil)
		testgen.Check(t, err)
		left := maps.Clone(all)
		var visit func(item) error
		visit = func(it item) error {
			if delete(left, path.Join(it.names...)); it.IsDir() {
				return source.children(it, visit)
			}
			return nil
		}
		testgen.Check(t, visit(source.root()))
		if got := strings.Join(slices.Sorted(maps.Keys(left)), " "); got != want {
			t.Errorf("%q leaves out %s; want %s", rules, got, want)
		}
	}
}

func TestRulesThatCannotBeReadStopTheShare(t *testing.T) {
	for _, files := range []testgen.Files{{ignoreFile: "[a"}, {ignoreFile: "-> nowhere"}, {ignoreFile: strings.Repeat("a\n", maxIgnoreSize)}} {
		if _, err := Path(t.Context(), files.Write(t, t.TempDir()), Options{}); !errors.Is(err, fault.Refused) {
			t.Errorf("got %v", err)
		}
	}
}

func FuzzRule(f *testing.F) {
	f.Add("!/d/**/[a-c]*.{x}\\ ", "d/e/a.{x} ")
	f.Fuzz(func(t *testing.T, line, path string) {
		line = strings.TrimLeft(line, "!")
		names, r := strings.Split(path, "/"), parseRule(line, 0)
		if doublestar.ValidatePattern(r.glob) && len(line) < 64 && (rules{r, parseRule("!"+line, 0)}).exclude(names, true) {
			t.Error("a rule outlasts its own negation")
		}
	})
}
