package hppr

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// Greeting is the answer to Hello.
type Greeting struct {
	Repo       string        `json:"name"`
	Verifier   hppr.Verifier `json:"verifier"`
	SessionID  string        `json:"session,omitempty"` // "" in the message flow
	Trusted    bool          `json:"trusted,omitempty"` // it takes Null commands, as its owner's
	Commands   []Command     `json:"commands"`
	Transports []string      `json:"transports,omitempty"` // vias with hints, the preferred first
	Extended   bool          `json:"-"`                    // it has Extension
	PHC        string        `json:"phc,omitempty"`
	Uptime     string        `json:"uptime_seconds,omitempty"`
}

// HelloRequest returns what a connection starts with.
func HelloRequest() Null { return Null{Headers: hppr.Headers{}.With("API", string(Hello))} }

const ownNamePrefix = "peer-"

// OwnName returns the name that one of our repositories has unless it is given another. It follows from the
// key, so that a repository cannot take another's name and pass its clients' requests on to that one.
func OwnName(v hppr.Verifier) string { return ownNamePrefix + v.String()[2:24] }

// CheckName reports whether the repository with a key may have a name.
func CheckName(name string, v hppr.Verifier) error {
	if err := hppr.CheckSegment("repository's name", name); err != nil {
		return err
	} else if !v.IsZero() && strings.HasPrefix(name, ownNamePrefix) && len(name) == len(OwnName(v)) && name != OwnName(v) {
		return fmt.Errorf("the name %s belongs to a repository with another key", name)
	}
	return nil
}

// Null returns the packet.
func (g Greeting) Null() Null {
	flow, list, trusted := "session", "Session-Commands", "0"
	if g.SessionID == "" {
		flow, list = "message", "Message-Commands"
	}
	if g.Trusted {
		trusted = "1"
	}
	entries := make([]string, len(g.Commands))
	for i, c := range g.Commands {
		entries[i] = string(c) + " 1"
	}
	h := hppr.Headers{}.With("Command-Flow", flow).With("Session-ID", g.SessionID).With("Repo-Name", g.Repo).
		With("Seal-By", cmp.Or(g.Verifier.String(), "0")).With("PHC", g.PHC).With("Format", "H3").With("Transport", g.Transports...).
		With(list, strings.Join(entries, " | ")).With("Allow-Null-Command", trusted).
		With("Limit", fmt.Sprint("max-header-line ", hppr.MaxLine), fmt.Sprint("max-extra-headers ", hppr.MaxExtra))
	if g.Extended {
		h = h.With("Extension", Extension)
	}
	return Null{Headers: h.With("Status", "ok").With("Uptime", g.Uptime)}
}

// ParseGreeting passes over what it does not know.
func ParseGreeting(h hppr.Headers) (g Greeting, err error) {
	g = Greeting{
		Repo: cmp.Or(h.Get("Repo-Name"), "localhost"), Trusted: h.Get("Allow-Null-Command") == "1", Transports: h.All("Transport"),
		Extended: slices.Contains(h.All("Extension"), Extension), PHC: h.Get("PHC"), Uptime: h.Get("Uptime"),
	}
	list := "Message-Commands"
	if key := h.Get("Seal-By"); key != "0" && key != "" {
		g.Verifier, err = hppr.ParseVerifier(key)
	}
	switch flows := h.All("Command-Flow"); {
	case err != nil:
	case len(flows) > 1 || len(flows) == 1 && flows[0] != "session" && flows[0] != "message":
		err = errors.New("it needs one Command-Flow, session or message")
	case cmp.Or(h.Get("Format"), "H3") != "H3":
		err = errors.New("its Format is not H3")
	case strings.HasPrefix(h.Get("Session-ID"), "Q#"): // those come from a QUIB handshake, so this one is being passed on
		err = errors.New("its Session-ID is that of another connection")
	case h.Get("Command-Flow") != "message":
		g.SessionID, list = h.Get("Session-ID"), "Session-Commands"
		err = hppr.CheckSegment("Session-ID", g.SessionID)
	}
	if err = cmp.Or(err, CheckName(g.Repo, g.Verifier)); err != nil {
		return Greeting{}, fmt.Errorf("bad greeting: %w", err)
	}
	for _, line := range h.All(list) {
		for entry := range strings.SplitSeq(line, " | ") {
			if name, _, _ := strings.Cut(entry, " "); name != "" {
				g.Commands = append(g.Commands, Command(name))
			}
		}
	}
	return g, nil
}
