package node

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/swarm"
	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/node/internal/httpd"
	"github.com/peer/peer/node/internal/monitor"
	"github.com/peer/peer/node/internal/receive"
)

const (
	tendEvery  = 3 * time.Second
	soonSweep  = time.Minute
	firstSweep = time.Hour
	sweepEvery = 24 * time.Hour
)

// background is the work that a node does unasked.
type background struct {
	ctx      context.Context //nolint:containedctx // the node's lifetime
	cancel   context.CancelFunc
	sweep    chan struct{} // something has been unpinned
	sweepDue atomic.Bool   // sweepSoon is waiting
	retrack  chan struct{} // the swarms have changed

	mu    sync.Mutex
	tasks sync.WaitGroup

	starting sync.Mutex
	monitor  *httpd.Server
	online   time.Time // since when a lasting node has been; zero until then
}

// spawn runs a task unless the node is closing, and reports whether it does.
func (b *background) spawn(task func(context.Context)) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() == nil {
		b.tasks.Go(func() { task(b.ctx) })
	}
	return b.ctx.Err() == nil
}

func (b *background) state() (m *httpd.Server, online time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.monitor, b.online
}

func (b *background) close() (err error) {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.tasks.Wait()
	if m, _ := b.state(); m != nil {
		return m.Close()
	}
	return nil
}

// settleIn starts, once, all that a lasting node does when it is online.
func (l *local) settleIn() error {
	b := &l.background
	b.starting.Lock()
	defer b.starting.Unlock()
	if _, online := b.state(); !online.IsZero() || !l.host.Lasting {
		return nil
	}
	if err := l.serveConfigured(); err != nil {
		return err
	}
	m, err := l.startMonitor()
	if err != nil {
		return err
	}
	b.mu.Lock()
	b.monitor, b.online = m, time.Now()
	b.mu.Unlock()
	if err := l.home.EditConfig(func(text string) (string, error) { return orTemplate(text), nil }); err != nil {
		l.log.Warn("cannot write config.toml", "cause", err)
	}
	l.journal.Info("the node is online", "pid", l.host.PID, "id", l.identity.ID().String(), "network", l.host.Network)
	l.tendDirectories()
	b.spawn(l.tend)
	b.spawn(l.trackRoots)
	b.spawn(l.sweepNowAndThen)
	return l.resumeSwarms()
}

func (l *local) startMonitor() (*httpd.Server, error) {
	if l.http == "" {
		return nil, nil
	} else if ip := swarm.IPOf("http://" + l.http); l.host.Network == swarm.Loopback && !ip.IsLoopback() {
		return nil, fault.Refused.Errorf("--network loopback does not allow serving HTTP at %s; use 127.0.0.1", l.http)
	}
	m, err := monitor.Listen(monitor.Config{
		Address: l.http, Preferred: l.home.Ports().HTTP, Hosts: func() []string { return l.values().HTTPHosts },
		Samples: l.samples, Problems: l.problems, Gateway: l.gatewayServer(), Others: receive.Before(l.blossomServer()),
	})
	if err != nil {
		return nil, fmt.Errorf("serve HTTP: %w", err)
	}
	return m, nil
}

// tend notices what changes without telling the node: its addresses, its settings and its disk.
func (l *local) tend(ctx context.Context) {
	remembered, full := l.network.Remember(), false
	remember := func() {
		if now := l.network.Remember(); !reflect.DeepEqual(now, remembered) && l.home.SavePeers(now) == nil { // else it is tried again
			remembered = now
		}
	}
	defer remember()
	for wake.After(ctx, tendEvery) {
		l.network.Tend()
		_ = l.retune() // which logs it
		l.tendDirectories()
		l.expireForums()
		remember()
		err := l.store.Room()
		if err != nil && l.store.Usage().Cached > 0 && l.store.Trim() == nil {
			err = l.store.Room()
		}
		if err != nil && !full {
			l.log.Warn("downloads are paused", "cause", err)
		} else if err == nil && full {
			l.log.Info("the disk has room again")
		}
		full = err != nil
	}
}

// sweepSoon is for what a name no longer points at. One sweep does for many versions, and those who are reading the old one get time to finish.
func (l *local) sweepSoon() {
	if b := &l.background; b.sweepDue.CompareAndSwap(false, true) {
		b.spawn(func(ctx context.Context) {
			wake.After(ctx, soonSweep)
			b.sweepDue.Store(false)
			wake.Up(b.sweep)
		})
	}
}

// sweepNowAndThen puts under the quota what has been unpinned, and what an add that was cut short has left.
func (l *local) sweepNowAndThen(ctx context.Context) {
	for wait := firstSweep; ; wait = sweepEvery {
		select {
		case <-time.After(wait):
		case <-l.background.sweep:
		case <-ctx.Done():
			return
		}
		if err := l.store.Sweep(ctx); err != nil && !errors.Is(err, context.Canceled) {
			l.log.Warn("cannot look for data that is no longer pinned", "cause", err)
		}
	}
}

// online reports whether this is a lasting node that is taking part in its swarms.
func (l *local) online() bool {
	_, since := l.background.state()
	return !since.IsZero()
}
