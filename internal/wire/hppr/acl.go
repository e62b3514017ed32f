package hppr

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/peer/peer/merkle/hppr"
)

// Op is what a rule allows or denies. Its value is its place among the rule's three letters.
type Op int

// The operations.
const (
	OpRead Op = iota
	OpWrite
	OpList
)

const (
	allowLetters = "rwl"
	denyLetter   = 'd'
	deferLetter  = '.'
)

func (op Op) String() string { return [...]string{"read", "write", "list"}[op] }

// Rule says what may be done with the versioned coordinates that start with some text.
type Rule struct {
	Ops   string // for each Op its letter, d to deny, or a dot to leave it to a shorter rule
	Start string // ends in a slash or a hash, or else is open: it stops within a segment of the Key
}

// ParseRule reads three letters, a space and a prefix.
func ParseRule(text string) (Rule, error) {
	ops, start, _ := strings.Cut(text, " ")
	for i := range allowLetters {
		if len(ops) != len(allowLetters) || ops[i] != allowLetters[i] && ops[i] != denyLetter && ops[i] != deferLetter {
			return Rule{}, fmt.Errorf("bad rule %.80q: it must start with r, w and l in that order, each of which may be d or a dot", text)
		}
	}
	prefix, err := hppr.ParsePrefix(start)
	if !prefix.InKey() {
		start = string(prefix)
	}
	return Rule{ops, start}, err
}

func (r Rule) String() string { return r.Ops + " " + r.Start }

// MarshalText implements encoding.TextMarshaler.
func (r Rule) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// Open reports whether r also matches longer names, as README does README-draft.
func (r Rule) Open() bool {
	return !strings.HasSuffix(r.Start, "/") && !strings.Contains(r.Start, "|")
}

// Decides says whether r settles an operation on a target, and if so how.
func (r Rule) Decides(op Op, target hppr.Prefix) (allow, decided bool) {
	decided = r.Ops[op] != deferLetter && strings.HasPrefix(string(target), r.Start)
	return decided && r.Ops[op] != denyLetter, decided
}

// Policy is rules in any order. What none allows is denied.
type Policy []Rule

// ParsePolicy reads the ACL-Rule headers. One bad rule spoils all.
func ParsePolicy(h hppr.Headers) (p Policy, _ error) {
	for _, text := range h.All(HeaderRule) {
		r, err := ParseRule(text)
		if err != nil {
			return nil, err
		}
		p = append(p, r)
	}
	return p, nil
}

// Allows goes by the longest rule that decides, and among equals by one that denies. Of two
// rules that match one target, the longer text has more components or closes the same ones.
func (p Policy) Allows(op Op, target hppr.Prefix) (allowed bool) {
	longest := 0
	for _, r := range p {
		if allow, decided := r.Decides(op, target); decided && (len(r.Start) > longest || len(r.Start) == longest && !allow) {
			allowed, longest = allow, len(r.Start)
		}
	}
	return allowed
}

// sortKey orders by component, with the shorter first, and the boundary and the bar before any segment.
var sortKey = strings.NewReplacer("/", "\x00", "|", "\x01")

// Headers returns the rules in their canonical order.
func (p Policy) Headers() (h hppr.Headers) {
	for _, r := range slices.SortedFunc(slices.Values(p), func(a, b Rule) int {
		return cmp.Or(strings.Compare(sortKey.Replace(a.Start), sortKey.Replace(b.Start)), strings.Compare(a.Ops, b.Ops))
	}) {
		h = append(h, hppr.Header{Name: HeaderRule, Value: r.String()})
	}
	return h
}
