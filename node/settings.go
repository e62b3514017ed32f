package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"

	engine "github.com/peer/peer/internal/replication/hashtree"
	"github.com/peer/peer/node/internal/home"
	"github.com/peer/peer/node/internal/settings"
)

// Setting is one key of a home's config.toml, with its value.
type Setting struct {
	Key    string `json:"key"`
	Value  string `json:"value"`  // a list has commas
	Source string `json:"source"` // default, file, environment or flag
	// Restart says that the running node goes by another value until it is started again.
	Restart bool `json:"restart,omitempty"`
}

func newSetting(s settings.Setting) Setting {
	return Setting{Key: s.Key, Value: strings.Join(s.Items, ","), Source: string(s.Source)}
}

// Settings returns every setting of the node that runs in cfg.Home or, if none does, of one that would start with cfg.
func Settings(ctx context.Context, cfg Config) ([]Setting, error) {
	n, err := Attach(ctx, cfg.Home)
	if err == nil {
		all, err := settingsOp.call(ctx, n, true, streams{})
		return all, errors.Join(err, n.Close())
	} else if !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	dir, err := home.Find(cfg.Home)
	if err != nil {
		return nil, err
	}
	_, resolved, _, err := readSettings(dir, cfg.flags())
	var all []Setting
	for _, s := range resolved {
		all = append(all, newSetting(s))
	}
	return all, err
}

// GetSetting is Settings for one key.
func GetSetting(ctx context.Context, cfg Config, key string) (Setting, error) {
	key, err := settings.Name(key)
	if err != nil {
		return Setting{}, err
	}
	all, err := Settings(ctx, cfg)
	if i := slices.IndexFunc(all, func(s Setting) bool { return s.Key == key }); i >= 0 {
		return all[i], nil
	}
	return Setting{}, err
}

// SetSetting writes a value, or the items of a list, to config.toml, and leaves the
// rest of that as it is. A running node has taken it up on return, if it can.
func SetSetting(ctx context.Context, cfg Config, key string, value ...string) (Setting, error) {
	return editSetting(ctx, cfg, key, value, false)
}

// UnsetSetting is SetSetting for going back to the default.
func UnsetSetting(ctx context.Context, cfg Config, key string) (Setting, error) {
	return editSetting(ctx, cfg, key, nil, true)
}

func editSetting(ctx context.Context, cfg Config, key string, value []string, unset bool) (Setting, error) {
	dir, err := home.Find(cfg.Home)
	if err == nil {
		err = dir.EditConfig(func(text string) (string, error) { return settings.Set(orTemplate(text), key, value, unset) })
	}
	if err != nil {
		return Setting{}, err
	}
	return GetSetting(ctx, cfg, key)
}

func orTemplate(text string) string {
	if strings.TrimSpace(text) == "" {
		return settings.Template()
	}
	return text
}

// flags returns what c sets, in place of the file.
func (c Config) flags() settings.Layer {
	flags := settings.Layer{}
	set := func(key string, items ...string) {
		if len(items) > 0 && items[0] != "" {
			flags[key] = settings.Given{Items: items, Source: settings.Flag}
		}
	}
	set("network", string(c.Network))
	set("transports", c.reach().Transports...)
	set("peers", c.Peers...)
	set("relays", c.Relays...)
	set("blossom_servers", c.Blossom...)
	set("listen", c.Listen...)
	set("http", c.HTTP)
	set("gateway", string(c.Gateway))
	set("tls_cert", c.TLSCert)
	set("tls_key", c.TLSKey)
	if c.Hub {
		set("hub", "true")
	}
	if c.Network != "" && string(c.Network) == os.Getenv("PEER_NETWORK") {
		flags["network"] = settings.Given{Items: flags["network"].Items, Source: settings.Environment}
	}
	return flags
}

// readSettings also returns the file's text.
func readSettings(dir home.Dir, flags settings.Layer) (settings.Values, []settings.Setting, string, error) {
	text, err := dir.ReadConfig()
	var file settings.Layer
	if err == nil {
		file, err = settings.Parse(text)
	}
	if err != nil {
		return settings.Values{}, nil, text, fmt.Errorf("in %q: %w", dir.Config(), err)
	}
	values, all, err := settings.Resolve(file, flags)
	return values, all, text, err
}

// tuning is the settings of a running node.
type tuning struct {
	flags   settings.Layer
	initial []settings.Setting
	level   slog.LevelVar

	mu      sync.Mutex
	values  settings.Values
	current []settings.Setting
	text    string // of the file, when it was last read
	failure error  // to read that; the values are then older
}

// retune takes up the file's values if it has changed.
func (l *local) retune() error {
	t := &l.tuning
	t.mu.Lock()
	defer t.mu.Unlock()
	if text, err := l.home.ReadConfig(); err == nil && text == t.text {
		return t.failure
	}
	values, all, text, err := readSettings(l.home, t.flags)
	if err == nil {
		t.values, t.current = values, all
		err = errors.Join(l.tune(values), l.store.Trim())
	}
	if err != nil && (t.failure == nil || text != t.text) {
		l.log.Warn("cannot take up the settings", "cause", err)
	}
	t.text, t.failure = text, err
	return err
}

func (l *local) tune(v settings.Values) error {
	l.tuning.level.Set(v.LogLevel)
	l.traffic.Limit(v.Up, v.Down)
	l.store.SetLimits(v.Store)
	l.repo.SetAnonymousQuota(v.Repo.AnonymousQuota)
	l.repoServer.SetPrivate(len(v.Policy.Allow) > 0)
	l.hashtree.Post(engine.Limit{Forwards: v.Forwards})
	return l.network.Update(v.Options)
}

func (l *local) settings(context.Context, bool, streams) (all []Setting, _ error) {
	if err := l.retune(); err != nil {
		return nil, err
	}
	l.tuning.mu.Lock()
	defer l.tuning.mu.Unlock()
	for i, s := range l.tuning.current {
		all = append(all, newSetting(s))
		all[i].Restart = !s.Live && !slices.Equal(s.Items, l.tuning.initial[i].Items)
	}
	return all, nil
}

func (l *local) values() settings.Values {
	l.tuning.mu.Lock()
	defer l.tuning.mu.Unlock()
	return l.tuning.values
}

// private reports whether the node has an allow-list.
func (l *local) private() bool { return len(l.values().Policy.Allow) > 0 }
