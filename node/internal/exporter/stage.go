package exporter

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/peer/peer/internal/fault"
)

// lockPatience covers a process that was killed a moment ago and has not let go yet.
const lockPatience = 2 * time.Second

// stage is a hidden folder in the root, with a file "lock" and a folder "data"
// that mirrors the root. Nothing found in it is trusted.
type stage struct {
	root *os.Root
	name string
	lock *flock.Flock
	data *os.Root
}

func stageName(id []byte) string {
	sum := sha256.Sum256(id)
	return fmt.Sprintf(".peer-partial-%x", sum[:12])
}

// path returns where, under the root, the entry at path is staged.
func (s *stage) path(path string) string { return filepath.Join(s.name, "data", path) }

func (s *stage) lockPath() string { return filepath.Join(s.name, "lock") }

func openStage(ctx context.Context, root *os.Root, name string) (*stage, error) {
	s := &stage{root: root, name: name}
	if err := s.ensure(name, fs.ModeDir); err != nil {
		return nil, err
	}
	if err := s.ensure(s.lockPath(), 0); err != nil {
		return nil, err
	}
	s.lock = flock.New(filepath.Join(root.Name(), s.lockPath()), flock.SetFlag(os.O_RDWR))
	waiting, cancel := context.WithTimeout(ctx, lockPatience)
	defer cancel()
	// Any other error is from a disk without locks, and the export goes on without one.
	if held, _ := s.lock.TryLockContext(waiting, 20*time.Millisecond); !held && waiting.Err() != nil {
		return nil, cmp.Or(context.Cause(ctx), fmt.Errorf("another get is writing the same content in %q; wait for it, or stop it", root.Name()))
	}
	err := s.ensure(s.path(""), fs.ModeDir)
	if err == nil {
		s.data, err = root.OpenRoot(s.path(""))
	}
	if err != nil {
		return nil, errors.Join(err, s.lock.Close())
	}
	return s, nil
}

// ensure makes a folder or an empty file, or checks that the one that is there may be used.
func (s *stage) ensure(path string, kind fs.FileMode) (err error) {
	if kind == fs.ModeDir {
		err = s.root.Mkdir(path, 0o700)
	} else if f, failed := s.root.OpenFile(path, createFlags, 0o600); failed == nil {
		err = f.Close()
	} else {
		err = failed
	}
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	info, err := s.root.Lstat(path)
	parent, failed := s.root.Stat(".")
	if err = errors.Join(err, failed); err != nil {
		return err
	}
	// In a folder such as /tmp, another user could have made it, to change files after they are verified.
	if info.Mode().Type() != kind || parent.Mode()&fs.ModeSticky != 0 && !isOurs(info) {
		return fault.Refused.Errorf("%q is not what an earlier get of yours left; remove it, or choose another place with -o", filepath.Join(s.root.Name(), path))
	}
	return nil
}

// close unlocks the stage, and removes it unless keep is set.
func (s *stage) close(keep bool) error {
	err := s.data.Close()
	if keep {
		return errors.Join(err, s.lock.Close())
	}
	err = errors.Join(err, s.root.RemoveAll(s.path("")), s.lock.Close())
	// One at a time, since whoever waited for the lock may be using the stage by now.
	_ = s.root.Remove(s.lockPath())
	_ = s.root.Remove(s.name)
	return err
}
