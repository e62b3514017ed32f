package loop

import (
	"runtime"
	"sync"
)

// Pool runs the jobs of any number of loops, oldest first, on a fixed number
// of goroutines. Engines bound how many jobs they start, so adding never blocks.
type Pool struct {
	mu      sync.Mutex
	work    sync.Cond
	queue   []func()
	closed  bool
	workers sync.WaitGroup
}

// NewPool starts more workers than there are cores, since jobs also wait for the disk.
func NewPool() *Pool {
	p := new(Pool)
	p.work.L = &p.mu
	for range runtime.GOMAXPROCS(0) + 4 {
		p.workers.Go(func() {
			for job := p.next(); job != nil; job = p.next() {
				job()
			}
		})
	}
	return p
}

func (p *Pool) add(job func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closed {
		p.queue = append(p.queue, job)
		p.work.Signal()
	}
}

func (p *Pool) next() func() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.queue) == 0 && !p.closed {
		p.work.Wait()
	}
	if p.closed {
		return nil
	}
	job := p.queue[0]
	p.queue[0], p.queue = nil, p.queue[1:]
	return job
}

// Close discards the jobs that have not started, and waits for the rest.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed, p.queue = true, nil
	p.work.Broadcast()
	p.mu.Unlock()
	p.workers.Wait()
}
