package home

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

const maxConfigSize = 1 << 20

// Config returns the path of config.toml.
func (d Dir) Config() string { return d.path("config.toml") }

// ReadConfig returns its text, or "" if there is none.
func (d Dir) ReadConfig() (string, error) {
	data, err := durable.ReadFile(disk, d.Config(), maxConfigSize+1)
	if len(data) > maxConfigSize {
		return "", fault.Refused.Errorf("%q is over the limit of 1 MiB; check that it is the right file", d.Config())
	} else if info, _ := os.Stat(string(d)); errors.Is(err, os.ErrNotExist) || info == nil || !info.IsDir() { // Lock says what is wrong with the home
		return "", nil
	}
	return plaintext.Decode(data), err
}

// EditConfig replaces its text by what edit makes of it, one process at a time.
func (d Dir) EditConfig(edit func(string) (string, error)) error {
	if err := durable.MkdirAll(disk, d.path("run")); err != nil {
		return fmt.Errorf("use %q as a home: %w; name another with --home", d, err)
	}
	lock := flock.New(d.path("run", "config.lock"))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close() //nolint:errcheck // it goes with the process at the latest
	before, err := d.ReadConfig()
	if err != nil {
		return err
	}
	after, err := edit(before)
	if err != nil || after == before {
		return err
	}
	path := d.Config()
	if target, err := filepath.EvalSymlinks(path); err == nil { // people keep such files elsewhere
		path = target
	}
	return durable.WriteFile(disk, path, []byte(after))
}
