package exporter

import (
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/node/internal/pipeline"
)

// What is in flight bounds the memory in use, and the number of open files.
const (
	maxInFlight = 24 << 20
	minWeight   = 48 << 10
)

func weight(p Piece) uint64 {
	_, size := p.Span()
	return min(max(size, minWeight), maxInFlight)
}

// workers handle pieces in any order, so that a slow one holds up no other.
type workers struct {
	crew pipeline.Crew
	room *semaphore.Weighted
	note func(error) // of how a task ended
}

// withWorkers runs walk, and waits for the work that it starts. The first error cancels the rest.
func withWorkers(ctx context.Context, walk func(context.Context, *workers) error) (first error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var once sync.Once
	w := &workers{room: semaphore.NewWeighted(maxInFlight), note: func(err error) {
		if err != nil {
			once.Do(func() { first = err; cancel(err) })
		}
	}}
	w.note(walk(ctx, w))
	w.crew.Wait()
	return first
}

// eachPiece starts work for each piece of file, and returns when all have
// started. Whichever ends last calls finish, which learns whether all succeeded.
func (w *workers) eachPiece(ctx context.Context, file Entry, work func(Piece) error, finish func(whole bool) error) error {
	var (
		running atomic.Int64
		failed  atomic.Bool
	)
	end := func(err error) error {
		if err != nil {
			failed.Store(true)
		}
		if running.Add(-1) > 0 {
			return err
		}
		if finished := finish(!failed.Load()); err == nil {
			return finished
		}
		return err
	}
	running.Add(1)
	return end(file.Pieces(ctx, 0, file.Size, func(p Piece) error {
		cost := int64(weight(p))
		if err := w.room.Acquire(ctx, cost); err != nil {
			return err
		}
		running.Add(1)
		w.crew.Go(func() {
			defer w.room.Release(cost)
			w.note(end(work(p)))
		})
		return nil
	}))
}

// readPiece returns the bytes that f has in p's place, or nil if it ends before them.
func readPiece(f *os.File, p Piece) (*wire.Buffer, error) {
	offset, size := p.Span()
	buf := wire.NewBuffer(int(size))
	_, err := f.ReadAt(buf.B, int64(offset))
	if err == nil {
		return buf, nil
	}
	if buf.Release(); errors.Is(err, io.EOF) {
		err = nil
	}
	return nil, err
}

// holds reports whether p is in its place in f.
func holds(f *os.File, p Piece) (bool, error) {
	buf, err := readPiece(f, p)
	if buf == nil {
		return false, err
	}
	defer buf.Release()
	return p.Claim(buf.B)
}

// Each calls file with every file of a tree, in order, and work with their pieces, many at once. Either may be nil.
func Each(ctx context.Context, tree Entry, file func(Entry), work func(context.Context, Piece) error) error {
	var walk func(context.Context, *workers, Entry) error
	walk = func(ctx context.Context, w *workers, e Entry) error {
		if e.isFolder() {
			return e.Children(ctx, func(child Entry) error { return errors.Join(context.Cause(ctx), walk(ctx, w, child)) })
		}
		if e.isFile() && file != nil {
			file(e)
		}
		if !e.isFile() || work == nil {
			return nil
		}
		return w.eachPiece(ctx, e, func(p Piece) error { return work(ctx, p) }, func(bool) error { return nil })
	}
	if work == nil {
		return walk(ctx, nil, tree)
	}
	return withWorkers(ctx, func(ctx context.Context, w *workers) error { return walk(ctx, w, tree) })
}
