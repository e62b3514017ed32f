package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/peer/peer/internal/wake"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node/internal/control"
	"github.com/peer/peer/node/internal/loop"
	"github.com/peer/peer/node/internal/monitor"
)

// Status is how a node is doing.
type Status struct {
	Info
	PID     int     `json:"pid"`
	Network Network `json:"network"`
	Hub     bool    `json:"hub"`
	Uptime  uint64  `json:"uptime_seconds"`
	Log     string  `json:"log"` // the file's path

	Peers  int `json:"peers"`
	Swarms int `json:"swarms"`

	StoreBytes  uint64 `json:"store_bytes"`  // on disk
	CachedBytes uint64 `json:"cached_bytes"` // that count against the quota
	Quota       uint64 `json:"quota"`

	BytesSent     uint64 `json:"bytes_sent"`
	BytesReceived uint64 `json:"bytes_received"`
	Goroutines    int    `json:"goroutines"`
	// IgnoredEvents counts the Nostr events that were forged, malformed or over a limit.
	IgnoredEvents uint64 `json:"ignored_events"`

	// Problems says what needs the owner's attention, such as a full disk.
	Problems []string `json:"problems,omitempty"`
}

// Status describes the node. It does not go online.
func (n *Node) Status(ctx context.Context) (Status, error) {
	s, err := statusOp.call(ctx, n, true, streams{})
	s.Info = s.filled()
	return s, err
}

func (l *local) status(context.Context, bool, streams) (Status, error) {
	usage := l.store.Usage()
	s := Status{
		Info: l.info(l.network.Presence()), PID: l.host.PID, Network: Network(l.host.Network.String()), Hub: l.hub, Log: l.home.Log(),
		Peers: len(l.network.Peers()), Swarms: len(l.swarms.all()), StoreBytes: usage.Disk, CachedBytes: usage.Cached,
		Goroutines: runtime.NumGoroutine(), IgnoredEvents: l.roots.Ignored(), Problems: l.problems(),
	}
	if _, online := l.background.state(); !online.IsZero() {
		s.Uptime = uint64(time.Since(online).Seconds())
	}
	for _, each := range l.loops() {
		counts := each.Counts()
		s.BytesSent, s.BytesReceived = s.BytesSent+counts.Sent, s.BytesReceived+counts.Received
	}
	l.tuning.mu.Lock()
	defer l.tuning.mu.Unlock()
	s.Quota = l.tuning.values.Store.Quota
	return s, nil
}

func (l *local) loops() map[link.System]*loop.Loop {
	return map[link.System]*loop.Loop{link.Hashtree: l.hashtree, link.Hypercore: l.hypercore, link.HPPR: l.hppr, link.Arbor: l.arbor}
}

func (l *local) problems() (all []string) {
	if err := l.store.Room(); err != nil {
		all = append(all, "downloads are paused: "+err.Error())
	}
	all = append(all, l.naming.problems()...)
	l.tuning.mu.Lock()
	defer l.tuning.mu.Unlock()
	if err := l.tuning.failure; err != nil {
		all = append(all, "the settings were not taken up: "+err.Error())
	}
	return all
}

// samples name no swarm and no peer: metrics are often kept where others can read them.
func (l *local) samples() (all []monitor.Sample) {
	add := func(name, help string, value uint64, labels ...string) {
		s := monitor.Sample{Name: name, Help: help, Value: float64(value), Labels: map[string]string{}}
		for pair := range slices.Chunk(labels, 2) {
			s.Labels[pair[0]] = pair[1]
		}
		all = append(all, s)
	}
	status, _ := l.status(l.background.ctx, true, streams{}) // cannot fail
	add("store_bytes", "Bytes that the store takes on disk.", status.StoreBytes)
	add("cached_bytes", "Bytes that count against the quota.", status.CachedBytes)
	add("quota_bytes", "The quota.", status.Quota)
	add("problems", "Things that need the owner's attention, as /health lists them.", uint64(len(status.Problems)))
	add("damaged_blocks_total", "Reads that found a kept block damaged.", l.healing.found.Load())
	add("ignored_events_total", "Nostr events that were forged, malformed or over a limit.", status.IgnoredEvents)
	for system, each := range l.loops() {
		counts := each.Counts()
		add("sent_bytes_total", "Bytes sent to peers.", counts.Sent, "protocol", string(system))
		add("received_bytes_total", "Bytes received from peers.", counts.Received, "protocol", string(system))
	}
	peers, swarms := map[Path]uint64{Direct: 0, Relayed: 0}, map[string]uint64{"complete": 0, "fetching": 0, "waiting": 0}
	for _, r := range l.network.Peers() {
		peers[pathOf(r.Relayed)]++
	}
	for _, r := range l.swarms.all() {
		swarms[r.describe().State()]++
	}
	for path, n := range peers {
		add("peers", "Peers that are connected.", n, "path", string(path))
	}
	for state, n := range swarms {
		add("swarms", "Swarms that the node is in.", n, "state", state)
	}
	return all
}

// Path is how a connection's data travels.
type Path string

// The paths.
const (
	Direct  Path = "direct"
	Relayed Path = "relayed" // through a hub's TURN server or circuit relay
)

func pathOf(relayed bool) Path {
	if relayed {
		return Relayed
	}
	return Direct
}

// Peer is one that is connected.
type Peer struct {
	ID        string    `json:"id"` // for a stock peer, what it calls itself or its address
	Stock     bool      `json:"stock,omitempty"`
	Transport Transport `json:"transport"`
	Path      Path      `json:"path"`
	Addr      string    `json:"addr,omitempty"` // if it is direct

	BytesSent     uint64  `json:"bytes_sent"`
	BytesReceived uint64  `json:"bytes_received"`
	SendRate      float64 `json:"send_rate"` // recent bytes a second
	ReceiveRate   float64 `json:"receive_rate"`
}

// Peers lists those that are connected, by id.
func (n *Node) Peers(ctx context.Context) ([]Peer, error) {
	return peersOp.call(ctx, n, true, streams{})
}

func (l *local) peers(context.Context, bool, streams) (all []Peer, _ error) {
	for _, r := range l.network.Peers() {
		sent, received := l.traffic.Of(r.Name)
		p := Peer{r.Name, !r.Native(), Transport(r.Transport), pathOf(r.Relayed), "", sent.Bytes, received.Bytes, sent.Rate, received.Rate}
		if r.Addr.IsValid() && !r.Relayed {
			p.Addr = r.Addr.String()
		}
		all = append(all, p)
	}
	slices.SortFunc(all, func(a, b Peer) int { return cmp.Compare(a.ID, b.ID) })
	return all, nil
}

// Stop has the node close in whichever process runs it, and waits until it has let go of the home.
func (n *Node) Stop(ctx context.Context) error {
	if n.local != nil {
		return n.Close()
	}
	if _, err := stopOp.call(ctx, n, true, streams{}); err != nil && !errors.Is(err, control.ErrGone) {
		return err
	}
	for deadline := time.Now().Add(answerPatience); n.home.HeldBy(n.pid); {
		if time.Now().After(deadline) {
			return fmt.Errorf("process %d was told to stop and has not; kill it, which loses nothing", n.pid)
		} else if !wake.After(ctx, retryEvery) {
			return context.Cause(ctx)
		}
	}
	return nil
}

func (l *local) stop(context.Context, bool, streams) (bool, error) {
	wake.Up(l.stopped)
	return true, nil
}
