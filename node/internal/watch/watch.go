// Package watch says when a file or folder is worth scanning again.
//
// What the system reports is only a hint: a scan finds out what has changed. So a
// lost event, or a file system that reports none, only makes a change late.
package watch

import (
	"context"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/peer/peer/internal/wake"
)

const (
	quietFor    = 150 * time.Millisecond // before a scan, so that it sees a whole save
	longestWait = 2 * time.Second        // for that
	blindEvery  = 10 * time.Second       // between scans, if not all folders could be watched
	rescanEvery = 30 * time.Minute
)

// Watcher watches one share. One goroutine at a time may use it.
type Watcher struct {
	system  *fsnotify.Watcher // nil if there is none to be had
	reading sync.WaitGroup
	events  chan struct{}
	matters atomic.Pointer[func(path string) bool]
	blind   bool
	woke    time.Time
}

// New returns one that watches nothing yet. The caller must Close it.
func New() *Watcher {
	w := &Watcher{events: make(chan struct{}, 1), woke: time.Now()}
	if w.system, _ = fsnotify.NewWatcher(); w.system != nil {
		w.reading.Go(w.read)
	}
	return w
}

func (w *Watcher) read() {
	for {
		select {
		case e, open := <-w.system.Events:
			if matters := w.matters.Load(); !open {
				return
			} else if matters != nil && !(*matters)(filepath.Clean(e.Name)) {
				continue
			}
		case _, open := <-w.system.Errors: // events were lost
			if !open {
				return
			}
		}
		wake.Up(w.events)
	}
}

// Add watches a folder's own entries. A scan calls it before it lists them.
func (w *Watcher) Add(folder string) {
	if w.system == nil || w.system.Add(folder) != nil {
		w.blind = true
	}
}

// Wait returns when the next scan is due, or false if ctx ends. Events for paths that do not
// matter are passed over. With soon it does not wait for one. Scans get at most half the time.
func (w *Watcher) Wait(ctx context.Context, soon bool, matters func(path string) bool) bool {
	rest, timeout := time.After(time.Since(w.woke)), rescanEvery
	if soon {
		timeout = longestWait
	} else if w.blind {
		timeout = blindEvery
	}
	w.matters.Store(&matters)
	select {
	case <-w.events:
		w.settle(ctx)
	case <-time.After(timeout):
	case <-ctx.Done():
	}
	select {
	case <-rest:
	case <-ctx.Done():
	}
	w.matters.Store(nil) // the rules may be about to change
	w.blind, w.woke = false, time.Now()
	return ctx.Err() == nil
}

func (w *Watcher) settle(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	for {
		select {
		case <-w.events:
		case <-time.After(quietFor):
			return
		case <-ctx.Done():
			return
		}
	}
}

// Close stops the watching.
func (w *Watcher) Close() {
	if w.system != nil {
		_ = w.system.Close() // nothing is lost with it
		w.reading.Wait()
	}
}
