package settings

import (
	"errors"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/testgen"
)

func resolve(t rapid.TB, content string, flags Layer) (Values, []Setting) {
	t.Helper()
	file, err := Parse(content)
	testgen.Check(t, err)
	v, all, err := Resolve(file, flags)
	testgen.Check(t, err)
	return v, all
}

func TestTheTemplateSetsNothingAndShowsTheDefaults(t *testing.T) {
	want, _ := resolve(t, "", nil)
	uncommented := regexp.MustCompile(`(?m)^#([a-z\]]|  )`).ReplaceAllString(Template(), "$1")
	for content, source := range map[string]Source{Template(): Default, uncommented: File} {
		got, all := resolve(t, content, nil)
		for _, s := range all {
			if s.Source != source || !reflect.DeepEqual(got, want) {
				t.Fatalf("%s is from %s, in %+v", s.Key, s.Source, got)
			}
		}
	}
}

func TestValuesAsPeopleWriteThem(t *testing.T) {
	for content, want := range map[string][2]uint64{
		`quota = "10GB"`: {10e9}, `Quota = " 10 GiB "`: {10 << 30}, `quota = "1.5g"`: {1.5e9}, `quota = 1_000`: {1000}, `quota = 1e9`: {1e9},
		"quota = 0\nupload-limit = '20 Mbit/s'": {0, 2.5e6}, "quota = 0\nupload_limit = \"1MiB/s\"": {0, 1 << 20}, "quota = 0\nupload_limit = 'unlimited'": {},
	} {
		if v, _ := resolve(t, content, nil); [2]uint64{v.Store.Quota, v.Up} != want {
			t.Errorf("%s gives %d and %d", content, v.Store.Quota, v.Up)
		}
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for content, want := range map[string]string{ //nolint:gosec // the password is made up
		"\nquota = 10GB": "line 2", `quot = 1`: "did you mean quota?", `quota = "much"`: `bad quota "much"`, `upload_limit = 100`: "from 4kB up",
		`max_connections = 0`: "from 1 to", `hub = "perhaps"`: "true or false", `allow = ["x"]`: "peer id", `peers = ["x"]`: "bad peer address",
		`quota = [1, 2]`: "one value", "quota = 1\nQUOTA = 2": "twice", `discovery = ["gossip"]`: "use any of", "[limits]\nx = 1": "no setting",
		`ice_servers = ["turn:me:secret@"]`: `"turn:me:***@"`, `blossom_writers = ["nsec1secret"]`: `"nsec1***"`, `blossom_servers = ["https://me:secret@host"]`: `"https://me:***@host"`,
		"quota =\u00a01": "line 1: it has a no-break space", "quota = “1GB”": "curly quotes",
		`transports = []`: "at least one", `http = "example.com:80"`: "IP address",
	} {
		if _, err := Parse(content); !errors.Is(err, fault.Usage) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", content, err)
		}
	}
}

func TestFlagsComeLast(t *testing.T) {
	v, all := resolve(t, "network = 'public'\nrelays = 'ws://a'", Layer{"network": {one("loopback"), Environment}, "relays": {one("ws://b"), Flag}})
	if v.Mode.String() != "loopback" || all[0].Source != Environment || strings.Join(all[2].Items, " ") != "ws://a ws://b" {
		t.Errorf("got %v", all[:3])
	}
}

func TestSetChangesOneKeyAndKeepsTheRest(t *testing.T) {
	choices := map[string][][]string{
		"quota": {{"1GB"}, {"2", "GiB"}}, "hub": {{"TRUE"}, {"false"}}, "port": {{"0080"}}, "public_relays": {{""}, {`["wss://a", "wss://b"]`}, {strings.Repeat("ws://host ", 20)}},
	}
	testgen.Property(t, func(t *rapid.T) {
		content := rapid.SampledFrom([]string{Template(), "", "Public-Relays = [ # mine\n 'ws://x', # ]\n]\n QUOTA='3GB'"}).Draw(t, "start") + "\n# a note\n"
		for range 6 {
			name, unset := rapid.SampledFrom([]string{"quota", "hub", "port", "public_relays"}).Draw(t, "key"), rapid.Bool().Draw(t, "unset")
			before, err := Parse(content)
			testgen.Check(t, err)
			content, err = Set(content, name, rapid.SampledFrom(choices[name]).Draw(t, "value"), unset)
			testgen.Check(t, err)
			after, err := Parse(content)
			testgen.Check(t, err)
			_, isSet := after[name]
			delete(before, name)
			if delete(after, name); isSet == unset || !reflect.DeepEqual(before, after) || !strings.Contains(content, "# a note\n") {
				t.Fatalf("got %s", content)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(Template())
	f.Add("quota = [[1]]\npeers = {a = 1}\nice_servers = 'turn:@'")
	f.Fuzz(func(t *testing.T, content string) {
		if file, err := Parse(content); err == nil {
			_, _, err = Resolve(file, nil)
			testgen.Check(t, err)
		}
	})
}
