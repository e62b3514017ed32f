package scenario

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/internal/swarm/signal"
)

//go:embed builtin/*.toml
var builtin embed.FS

const maxFileSize = 1 << 20

// Source is the text of a scenario.
type Source struct {
	Name string // as it was asked for: a built-in's name, or a path
	Text string
}

// Builtins returns the scenarios that come with peer.
func Builtins() (all []Source) {
	entries, _ := builtin.ReadDir("builtin") // it is embedded
	for _, e := range entries {
		text, _ := builtin.ReadFile("builtin/" + e.Name())
		all = append(all, Source{strings.TrimSuffix(e.Name(), ".toml"), string(text)})
	}
	return all
}

// Find returns the built-in scenario with this name, or else the file at this path.
func Find(name string) (Source, error) {
	var names []string
	for _, s := range Builtins() {
		if names = append(names, s.Name); strings.EqualFold(s.Name, name) {
			return s, nil
		}
	}
	f, err := os.Open(name)
	if errors.Is(err, fs.ErrNotExist) {
		return Source{}, fault.Usage.Errorf("there is no scenario or file %q; %s", name, suggest(name, names))
	} else if err != nil {
		return Source{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if len(data) > maxFileSize {
		return Source{}, fault.Refused.Errorf("%q is over the limit of 1 MiB for a scenario", name)
	}
	return Source{name, plaintext.Decode(data)}, err
}

func defaults(name string) *Scenario {
	mesh := signal.DefaultPolicy()
	return &Scenario{
		Name: strings.TrimSuffix(filepath.Base(name), filepath.Ext(name)), Seed: 1, Duration: Duration(time.Minute),
		World: World{SetupTrips: 4, Hub: "eu"}, Topology: Topology{Kind: "discovery"},
		Policy: Policy{
			Forwarding: "hedged", HedgeAfter: Duration(hashtree.DefaultPolicy().Stagger),
			TargetPeers: mesh.Target, AmplePeers: mesh.Ample, ExploreEvery: Duration(mesh.Explore),
		},
	}
}

// Parse reads and checks a scenario, with each Setting applied. An error names the line, or the setting.
func (src Source) Parse(settings ...Setting) (*Scenario, error) {
	s, places := defaults(src.Name), locate(src.Text)
	problem := decode(src.Text, s, places)
	if problem == nil {
		for _, set := range settings {
			key, err := set.apply(s)
			if err != nil {
				return nil, fault.Usage.Errorf("%s: %w", set, err)
			}
			places = append(places, place{key: key, setting: set.String()})
		}
		problem = s.check()
	}
	if problem == nil {
		return s, nil
	}
	return nil, fault.Usage.Errorf("%s: %s", places.of(src.Name, problem), problem.text)
}

func decode(text string, s *Scenario, places places) *problem {
	for _, p := range places {
		if _, err := typeAt(reflect.TypeFor[Scenario](), strings.Split(p.key, ".")); err != nil {
			return &problem{line: p.line, text: err.Error()}
		}
		if p.scalar { // the decoder would take a bare number for nanoseconds, or for any share at all
			if err := checkScalar(p.key, p.value); err != nil {
				return &problem{line: p.line, text: err.Error()}
			}
		}
	}
	err := toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(s)
	if err == nil {
		return nil
	}
	found := &problem{text: strings.TrimPrefix(err.Error(), "toml: ") + "; `peer sim show mesh` prints an example"}
	if at, ok := errors.AsType[*toml.DecodeError](err); ok {
		found.line, _ = at.Position()
	}
	if complaint, has := plaintext.Lookalike(text, found.line); has {
		found.text = complaint
	}
	return found
}

// TOML returns s as a file, with every default and every random choice written out.
func (s *Scenario) TOML() (string, error) {
	text, err := toml.Marshal(s)
	return string(text), err
}

// suggest returns advice for a word that is not among known.
func suggest(word string, known []string) string {
	if len(known) == 0 {
		return "there is none to choose from"
	}
	word = strings.ToLower(word[:min(len(word), 100)])
	best := slices.MinFunc(known, func(a, b string) int { return distance(word, a) - distance(word, b) })
	if distance(word, best) <= 1+len(best)/4 {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "use one of: " + strings.Join(known, ", ")
}

// distance counts the letters to add, remove or change to turn a into b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
