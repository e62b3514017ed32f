package pipeline

import "sync"

// Crew runs tasks on goroutines that it uses again: a new one spends about as long
// growing its stack as a small file takes to encrypt. It belongs to one goroutine.
type Crew struct {
	idle    chan func()
	members sync.WaitGroup
}

// Go starts task at once.
func (c *Crew) Go(task func()) {
	if c.idle == nil {
		c.idle = make(chan func())
	}
	select {
	case c.idle <- task:
	default:
		idle := c.idle
		c.members.Go(func() {
			for ; task != nil; task = <-idle {
				task()
			}
		})
	}
}

// Wait waits for all tasks, and ends the goroutines.
func (c *Crew) Wait() {
	if c.idle != nil {
		close(c.idle)
		c.idle = nil
	}
	c.members.Wait()
}
