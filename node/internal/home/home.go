// Package home is a node's folder: its lock, its identity, its settings and what it remembers.
//
//	identity    the secret key, as one nsec1… line
//	config.toml see package settings
//	ports.json  where the node last listened, so that old tickets still reach it
//	peers.json  the members of its swarms
//	mirrors/    what the mirror of an HPPR prefix has, or that of a name had
//	logs/       see package journal
//	run/        the lock, the holder's pid and the control socket
//	store/      see package store
package home

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/gofrs/flock"

	"github.com/peer/peer/internal/durable"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
)

const maxFileSize = 4096

var disk = durable.Private(vfs.Default)

// Dir is the absolute path of a home, which need not exist yet.
type Dir string

// Find returns the home at path, or for "" the one in the user's data directory.
func Find(path string) (Dir, error) {
	if path != "" {
		path, err := filepath.Abs(path)
		return Dir(path), err
	}
	user, err := os.UserHomeDir()
	base := filepath.Join(user, ".local", "share")
	switch xdg := os.Getenv("XDG_DATA_HOME"); {
	case filepath.IsAbs(xdg):
		base, err = xdg, nil
	case runtime.GOOS == "darwin":
		base = filepath.Join(user, "Library", "Application Support")
	case runtime.GOOS == "windows":
		base = cmp.Or(os.Getenv("LocalAppData"), base)
	}
	if err != nil {
		return "", fault.Usage.Errorf("find a folder for keys and data: %w; name one with --home", err)
	}
	return Dir(filepath.Join(base, "peer")), nil
}

func (d Dir) path(names ...string) string { return filepath.Join(string(d), filepath.Join(names...)) }

// Store returns the folder of the store.
func (d Dir) Store() string { return d.path("store") }

// Socket returns the path of the control socket.
func (d Dir) Socket() string { return d.path("run", "control") }

// Log returns the path of the log.
func (d Dir) Log() string { return d.path("logs", "peer.log") }

// Private returns the files and folders that a share must never include. The
// home as a whole is not one, since people also point --home at a folder of their own.
func (d Dir) Private() []string {
	return []string{d.path(identityFile), d.path(oldIdentities), d.path(portsFile), d.path(peersFile), d.Config(), d.path(mirrorsFolder), d.path("logs"), d.path("run"), d.Store()}
}

// ErrLocked reports that another node holds the home.
var ErrLocked = errors.New("the home is in use")

// Lock makes the home if need be, and takes it. The system releases the lock
// when the process ends, so none is ever stale.
func (d Dir) Lock() (unlock func() error, err error) {
	lock, held := flock.New(d.path("run", "lock")), false
	if err = durable.MkdirAll(disk, d.path("run")); err == nil {
		// This is what keeps other users from the socket. A file system without modes refuses.
		if err = os.Chmod(d.path("run"), 0o700); err == nil || errors.Is(err, os.ErrPermission) { //nolint:gosec // a folder
			held, err = lock.TryLock()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("use %q as a home: %w; name another with --home", d, err)
	}
	if !held {
		return nil, ErrLocked
	}
	_ = os.WriteFile(d.path("run", "pid"), fmt.Appendln(nil, os.Getpid()), 0o600) // only for messages
	return lock.Unlock, nil
}

// HeldBy reports whether a process still has the lock.
func (d Dir) HeldBy(pid int) bool {
	lock := flock.New(d.path("run", "lock"))
	defer lock.Close() //nolint:errcheck // it was only a trial
	free, err := lock.TryLock()
	return !free && err == nil && d.Holder() == pid
}

// Overlaps reports whether writing at or below an absolute path could reach a private part of the home.
func (d Dir) Overlaps(path string) bool {
	within := func(inner, outer string) bool {
		rel, err := filepath.Rel(resolve(outer), resolve(inner))
		return err == nil && filepath.IsLocal(rel)
	}
	return slices.ContainsFunc(d.Private(), func(part string) bool { return within(part, path) || within(path, part) })
}

// resolve follows the symlinks in as much of a path as exists.
func resolve(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	} else if filepath.Dir(path) == path {
		return path
	}
	return filepath.Join(resolve(filepath.Dir(path)), filepath.Base(path))
}

// Holder returns the pid of the process that last took the lock, or 0.
func (d Dir) Holder() int {
	text, _ := durable.ReadFile(disk, d.path("run", "pid"), maxFileSize)
	pid, _ := strconv.Atoi(strings.TrimSpace(string(text)))
	return pid
}

const portsFile = "ports.json"

// Ports are a node's listening ports. Zero means any.
type Ports struct {
	TCP   uint16 `json:"tcp"`
	QUIC  uint16 `json:"quic"`
	Relay uint16 `json:"relay"`
	TURN  uint16 `json:"turn,omitempty"`
	HTTP  uint16 `json:"http,omitempty"`

	Directory uint16 `json:"directory,omitempty"`
}

// Ports returns the remembered ports. They are only a preference, so a missing or damaged file gives zeros.
func (d Dir) Ports() (p Ports) {
	data, _ := durable.ReadFile(disk, d.path(portsFile), maxFileSize)
	if json.Unmarshal([]byte(plaintext.Decode(data)), &p) != nil {
		return Ports{}
	}
	return p
}

var saving sync.Mutex // two calls would share one temporary file

// SavePorts remembers p.
func (d Dir) SavePorts(p Ports) error {
	saving.Lock()
	defer saving.Unlock()
	if p == d.Ports() {
		return nil
	}
	data, err := json.Marshal(p)
	if err != nil {
		return err
	}
	return durable.WriteFile(disk, d.path(portsFile), append(data, '\n'))
}
