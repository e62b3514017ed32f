package control

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
)

// maxPath is the longest socket address that every system takes.
const maxPath = 100

// reach calls use with an address for the socket at path. A path that is too
// long is reached through a short-lived symlink in a private folder.
func reach[T any](path string, use func(address string) (T, error)) (result T, err error) {
	if len(path) <= maxPath {
		return use(path)
	}
	base := os.TempDir()
	if len(base) > maxPath/2 {
		base = "/tmp"
	}
	dir, err := os.MkdirTemp(base, "peer")
	if err != nil {
		return result, err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // only litter would remain
	if err := os.Symlink(filepath.Dir(path), filepath.Join(dir, "d")); err != nil {
		return result, err
	}
	return use(filepath.Join(dir, "d", filepath.Base(path)))
}

func listen(path string) (*net.UnixListener, error) {
	if err := os.Remove(path); err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	l, err := reach(path, func(address string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Net: "unix", Name: address})
	})
	if err == nil {
		l.SetUnlinkOnClose(false) // its address may be gone
		_ = os.Chmod(path, 0o600) // its folder is closed to others already
	}
	return l, err
}

func dial(ctx context.Context, path string) (*conn, error) {
	c, err := reach(path, func(address string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", address)
	})
	if err != nil {
		return nil, err
	}
	return newConn(c), nil
}
