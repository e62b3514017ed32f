// Package pipeline does work in parallel and uses the results in order.
package pipeline

import "context"

// Pipeline belongs to one goroutine, which adds steps and, in doing so, finishes earlier ones.
type Pipeline struct {
	ctx    context.Context //nolint:containedctx // that of the one call that it serves
	cancel context.CancelFunc
	room   uint64
	steps  []*step
	crew   Crew
}

type step struct {
	weight uint64
	done   chan struct{}
	err    error
	then   func() error
}

// New returns a pipeline whose unfinished steps weigh at most limit. The caller must Close it.
func New(ctx context.Context, limit uint64) *Pipeline {
	p := &Pipeline{room: limit}
	p.ctx, p.cancel = context.WithCancel(ctx)
	return p
}

// Add starts work, which may be nil, on another goroutine. Once that and all
// earlier steps have succeeded, a later Add or Flush calls then.
func (p *Pipeline) Add(weight uint64, work func(context.Context) error, then func() error) error {
	for weight > p.room && len(p.steps) > 0 {
		if err := p.finishOne(); err != nil {
			return err
		}
	}
	if p.ctx.Err() != nil {
		return context.Cause(p.ctx)
	}
	s := &step{weight: min(weight, p.room), then: then}
	p.room -= s.weight
	if p.steps = append(p.steps, s); work != nil {
		s.done = make(chan struct{})
		p.crew.Go(func() {
			defer close(s.done)
			s.err = work(p.ctx)
		})
	}
	return nil
}

func (p *Pipeline) pop() *step {
	s := p.steps[0]
	p.steps[0], p.steps = nil, p.steps[1:]
	if p.room += s.weight; s.done != nil {
		<-s.done
	}
	return s
}

func (p *Pipeline) finishOne() error {
	s := p.pop()
	if s.err != nil {
		return s.err
	}
	return s.then()
}

// Flush finishes every step, and stops at the first that fails.
func (p *Pipeline) Flush() error {
	for len(p.steps) > 0 {
		if err := p.finishOne(); err != nil {
			return err
		}
	}
	return nil
}

// Close cancels unfinished work and waits for it.
func (p *Pipeline) Close() {
	for p.cancel(); len(p.steps) > 0; {
		p.pop()
	}
	p.crew.Wait()
}
