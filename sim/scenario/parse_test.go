package scenario

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
)

const smallest = "[[group]]\nname = \"all\"\ncount = 3\n"

func TestMistakesGetTheirLineAndAdvice(t *testing.T) {
	for text, want := range map[string]string{
		"uplnk = \"1Mbit\"":                  `line 4: there is no key "uplnk" here; did you mean "uplink"?`,
		"uplink = \"fast\"":                  `line 4: uplink: "fast" is not a rate`,
		"behaviour = \"flooder\"":            `line 4: behaviour cannot be "flooder"; did you mean "flooding"?`,
		"regions = [\"mars\"]":               `line 4: regions cannot be "mars"; use one of: asia, eu, us`,
		"over = 30":                          `line 4: over: "30" is not a time`,
		"over = \"2m\"":                      `line 4: this goes on until 2m0s, and the run ends at 1m0s`,
		"nat_mapping = \"full\"":             `line 4: nat_mapping cannot be "full"`,
		"count = 4":                          `line 4: `,
		"= 4":                                `line 4: `,
		"[wrld]":                             `line 4: there is no key "wrld" here; did you mean "world"?`,
		"[world]\nloss = 5":                  `line 5: loss: "5" is not a share from 0 to 1; write it as "5%"`,
		"[world]\nloss = nan":                `line 5: loss: "nan" is not a share`,
		"[fault]\nkind = \"crash\"":          `line 5: there may be many of "fault"; write [[fault]]`,
		"[[fault]]\nkind = \"churn\"":        `line 4: churn needs the share`,
		"[[group]]\nname=\"b\"":              `line 4: count is 0; make it from 1 to 99997`,
		"[[group]]\ncount = -1":              `line 5: count: "-1" is not a whole number`,
		"[[group]]\nname=\"All\"":            `line 5: the name "all" is empty or taken`,
		"[[fetch]]\ncontent = \"x\"":         `line 5: content cannot be "x"`,
		"[topology]\nedges = [[0, 3]]":       `line 5: edges = [[0, 1], …] and kind = "edges" go together`,
		"[[content]]\nname='a'\nsize='9GiB'": `line 6: all content is held in memory`,
		"regions = ['moon']\n[latency]\nmoon.moon = '1ms'": `line 4: the latency between "eu" and "moon" is not known`,
	} {
		if _, err := (Source{"mine.toml", smallest + text}).Parse(); !errors.Is(err, fault.Usage) || !strings.Contains(err.Error(), "mine.toml, "+want) {
			t.Errorf("%q gives %v", text, err)
		}
	}
	for set, want := range map[Setting]string{
		{"world.los", "1%"}:       `world.los=1%: there is no key "los" here; did you mean "loss"?`,
		{"group.al.count", "1"}:   `did you mean "all"?`,
		{"group.all.count", "0"}:  `group.all.count=0: count is 0`,
		{"nodes", "1000000"}:      "takes from 1 to 100000 nodes",
		{"policy.forwarding", ""}: "use one of: hedged, flood, one-by-one",
		{"random.size", "1KiB"}:   "only in a file",
	} {
		if _, err := (Source{"mine.toml", smallest}).Parse(set); !errors.Is(err, fault.Usage) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", set, err)
		}
	}
	if _, err := Find("flashcrowd"); err == nil || !strings.Contains(err.Error(), `did you mean "flash-crowd"?`) {
		t.Errorf("got %v", err)
	}
}

func TestAFileIsReadHoweverItWasSaved(t *testing.T) {
	const clean = smallest + "behaviour = \"slow\"\nuplink = \"2Mbit\"\n"
	want, err := Source{"mine", clean}.Parse()
	testgen.Check(t, err)
	for _, saved := range []string{
		"\ufeff" + clean, strings.ReplaceAll(clean, "\n", " \r\n"), "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		strings.ToUpper(clean), strings.NewReplacer(`"slow"`, `" Slow "`, "2Mbit", "2 Mbps").Replace(clean),
	} {
		if got := parse(t, filepath.Join(testgen.Files{"mine.toml": saved}.Write(t, t.TempDir()), "mine.toml")); !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v", saved, got)
		}
	}
}

func TestScalingGivesTheExactCountInProportion(t *testing.T) {
	testgen.Property(t, func(t *rapid.T) {
		s := &Scenario{Groups: []Group{{Count: 2, Fixed: true}}}
		for _, count := range rapid.SliceOfN(rapid.IntRange(1, 500), 1, 6).Draw(t, "counts") {
			s.Groups = append(s.Groups, Group{Count: count})
		}
		before, first := s.Nodes()-2, s.Groups[1].Count
		nodes := rapid.IntRange(len(s.Groups)+1, 20_000).Draw(t, "nodes")
		testgen.Check(t, s.scale(nodes))
		if off := s.Groups[1].Count - first*(nodes-2)/before; s.Nodes() != nodes || s.Groups[0].Count != 2 || max(off, -off) > len(s.Groups) {
			t.Fatalf("got %+v", s.Groups)
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, src := range Builtins() {
		f.Add(src.Text, "world.loss", "2%")
		f.Add(src.Text, "nodes", "7")
		f.Add(src.Text, "group.0.uplink", "5Mbit")
	}
	f.Fuzz(func(t *testing.T, text, key, value string) {
		if s, err := (Source{"fuzz", text}).Parse(Setting{key, value}); err == nil && s.Random == nil {
			saved, err := s.TOML()
			testgen.Check(t, err)
			_, err = Source{"saved", saved}.Parse()
			testgen.Check(t, err)
		}
	})
}
