package settings

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

// Parse reads and checks the text of a config.toml.
func Parse(content string) (Layer, error) {
	var table map[string]any
	if err := toml.Unmarshal([]byte(content), &table); err != nil {
		if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
			line, _ := bad.Position()
			if complaint, found := plaintext.Lookalike(content, line); found {
				err = errors.New(complaint)
			}
			err = fmt.Errorf("line %d: %w", line, err)
		}
		return nil, fault.Usage.Errorf(`%w; a line looks like quota = "10GB"`, err)
	}
	layer := Layer{}
	for name, value := range table {
		k, err := find(name)
		if err != nil {
			return nil, err
		} else if _, twice := layer[k.name]; twice {
			return nil, fault.Usage.Errorf("%s is set twice; remove one", k.name)
		}
		values, isList := value.([]any)
		if !isList {
			values = []any{value}
		}
		var items []string
		for _, each := range values {
			items = append(items, fmt.Sprint(each))
		}
		items = k.split(items)
		if err := k.apply(new(Values), items); err != nil {
			return nil, err
		}
		layer[k.name] = Given{items, File}
	}
	return layer, nil
}

// split trims what was given, and parts a list at commas and spaces. Brackets and quotes around its items do no harm.
func (k key) split(given []string) (items []string) {
	for _, each := range given {
		if each = strings.TrimSpace(each); k.shape != list {
			items = append(items, each)
			continue
		}
		if strings.HasPrefix(each, "[") && strings.HasSuffix(each, "]") {
			each = each[1 : len(each)-1]
		}
		for item := range strings.FieldsFuncSeq(each, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
			items = append(items, strings.Trim(item, `"'`))
		}
	}
	return items
}

func (k key) line(items []string) string {
	quoted := make([]string, len(items))
	for i, item := range items {
		text, _ := json.Marshal(item) // cannot fail, and is a TOML string too
		quoted[i] = string(text)
	}
	switch joined := strings.Join(quoted, ", "); {
	case k.shape == literal:
		if n, err := strconv.Atoi(items[0]); err == nil {
			return fmt.Sprint(k.name, " = ", n)
		}
		return k.name + " = " + strings.ToLower(items[0])
	case k.shape == text:
		return k.name + " = " + joined
	case len(joined) <= 90:
		return k.name + " = [" + joined + "]"
	}
	return k.name + " = [\n  " + strings.Join(quoted, ",\n  ") + ",\n]"
}

// Template returns a config.toml that explains every key, and sets none.
func Template() string {
	var b strings.Builder
	b.WriteString("# The settings of peer. None is needed. To change one, use `peer config set KEY VALUE`,\n# or remove the # before it. `peer config` shows what is in force.\n")
	for i, k := range keys {
		if i > 0 && k.live != keys[i-1].live {
			b.WriteString(map[bool]string{true: "\n## A running node takes up changes to these.\n", false: "\n## These need a restart.\n"}[k.live])
		}
		fmt.Fprintf(&b, "\n# %s\n#%s\n", k.help, strings.ReplaceAll(k.line(k.initial), "\n", "\n#"))
	}
	return b.String()
}

// Set returns content with one key set and all else as it was. With unset, the key goes back to its default.
func Set(content, name string, given []string, unset bool) (string, error) {
	k, err := find(name)
	var replacement []string
	if items := k.split(given); err == nil && !unset {
		if k.shape != list && len(items) > 1 { // as in: quota 10 GB
			items = []string{strings.Join(items, " ")}
		}
		if err = k.apply(new(Values), items); err == nil {
			replacement = []string{k.line(items)}
		}
	}
	if err != nil {
		return "", err
	}
	lines := strings.Split(strings.TrimRight(content, "\n"), "\n")
	from, to := k.locate(lines, "")
	if from == to {
		_, to = k.locate(lines, "#")
		from = to
	}
	return strings.Join(slices.Replace(lines, from, to, replacement...), "\n") + "\n", nil
}

// locate returns the lines that set the key, each after a prefix; or an empty range at the end.
func (k key) locate(lines []string, prefix string) (from, to int) {
	start := regexp.MustCompile(`(?i)^\s*` + prefix + `\s*["']?` + strings.ReplaceAll(k.name, "_", "[_-]") + `["']?\s*=`)
	if from = slices.IndexFunc(lines, start.MatchString); from < 0 {
		return len(lines), len(lines)
	}
	var entry []byte
	for to = from; to < len(lines) && strings.Contains(lines[from], "["); to++ { // a list may go on over several
		entry = append(entry, strings.TrimPrefix(strings.TrimSpace(lines[to]), prefix)+"\n"...)
		if toml.Unmarshal(entry, new(map[string]any)) == nil {
			return from, to + 1
		}
	}
	return from, from + 1
}
