// Package demo runs the main job between real nodes on loopback, and checks the result.
package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/internal/wire"
	"github.com/peer/peer/internal/wire/link"
	"github.com/peer/peer/node"
)

// Result is what happened.
type Result struct {
	OK        bool       `json:"ok"`
	Size      uint64     `json:"size"`
	Files     uint64     `json:"files"`
	Transfers []Transfer `json:"transfers"`
}

// Transfer is one copy that was made and checked.
type Transfer struct {
	Route        string  `json:"route"`
	FetchedBytes uint64  `json:"fetched_bytes"`
	Seconds      float64 `json:"seconds"`
}

type demo struct {
	dir    string
	say    func(string)
	nodes  []*node.Node
	shared node.Shared
	result Result
}

// Run moves path, or a sample folder if that is "", and tells each step to say.
func Run(ctx context.Context, path string, say func(string)) (Result, error) {
	d := &demo{say: say, result: Result{Transfers: []Transfer{}}}
	var err error
	if d.dir, err = os.MkdirTemp("", "peer-demo-"); err != nil {
		return d.result, err
	}
	err = d.run(ctx, path)
	for _, n := range d.nodes {
		err = errors.Join(err, n.Close())
	}
	err = errors.Join(err, os.RemoveAll(d.dir))
	d.result.OK = err == nil
	return d.result, err
}

func (d *demo) run(ctx context.Context, path string) error {
	if path == "" {
		path = filepath.Join(d.dir, "sample")
		if err := writeSample(path); err != nil {
			return err
		}
	}
	sharer, err := d.start(ctx, node.Config{})
	if err == nil {
		d.shared, err = sharer.Share(ctx, path, node.ShareOptions{})
	}
	if err != nil {
		return err
	}
	d.result.Size, d.result.Files = d.shared.Size, d.shared.Files
	d.say(fmt.Sprintf("A node shares %q (%s, %s), encrypted, and hands out a ticket.",
		filepath.Base(path), units.Count(d.shared.Files, "file"), units.Bytes(d.shared.Size)))
	for _, t := range []node.Transport{node.Libp2p, node.WebRTC} {
		if err := d.transfer(ctx, "over "+string(t), d.shared.Ticket, node.Config{Transports: []node.Transport{t}}); err != nil {
			return err
		}
	}
	return d.forward(ctx)
}

// forward fetches by way of a node that has neither the content nor its key.
func (d *demo) forward(ctx context.Context) error {
	middle, err := d.start(ctx, node.Config{Peers: d.shared.Addrs})
	if err != nil {
		return err
	}
	info, err := middle.Listen(ctx)
	if err != nil {
		return err
	}
	ticket, err := link.Parse(d.shared.Ticket)
	if err != nil {
		return err
	}
	cfg := node.Config{Home: filepath.Join(d.dir, "far"), Peers: info.Addrs}
	if _, err := node.SetSetting(ctx, cfg, "discovery", "static"); err != nil { // or it would find the sharer, and go there
		return err
	}
	withoutAddress := link.Ticket(ticket.Root, wire.Contact{})
	if err := d.transfer(ctx, "through a middle node", withoutAddress, cfg); err != nil {
		return err
	}
	status, err := middle.Status(ctx)
	if fetched := d.result.Transfers[len(d.result.Transfers)-1].FetchedBytes; err == nil && status.BytesReceived < fetched {
		err = errors.New("the last copy did not come through the middle node")
	}
	return err
}

func (d *demo) start(ctx context.Context, cfg node.Config) (*node.Node, error) {
	cfg.Home, cfg.Network = cmp.Or(cfg.Home, filepath.Join(d.dir, "home-"+strconv.Itoa(len(d.nodes)))), node.Loopback
	n, err := node.Open(ctx, cfg)
	if err == nil {
		d.nodes = append(d.nodes, n)
	}
	return n, err
}

// transfer gets the content on a new node, and hashes the copy afresh.
func (d *demo) transfer(ctx context.Context, route, ticket string, cfg node.Config) error {
	n, err := d.start(ctx, cfg)
	if err != nil {
		return err
	}
	began, path := time.Now(), filepath.Join(d.dir, "copy")
	got, err := n.Get(ctx, ticket, node.GetOptions{Path: path, CaseSensitive: true})
	if err != nil {
		return fmt.Errorf("get %s: %w", route, err)
	}
	took := time.Since(began)
	again, err := node.Hash(ctx, path, d.dir, node.AddOptions{})
	if err == nil && again.Link != d.shared.Link {
		err = fmt.Errorf("the copy made %s differs from the original", route)
	}
	if err = errors.Join(err, n.Close(), os.RemoveAll(path)); err != nil {
		return err
	}
	d.result.Transfers = append(d.result.Transfers, Transfer{route, got.FetchedBytes, took.Seconds()})
	d.say(fmt.Sprintf("A new node gets it %s: %s verified in %s, and the copy hashes to the same link.",
		route, units.Bytes(got.FetchedBytes), took.Round(time.Millisecond)))
	return nil
}

func writeSample(dir string) error {
	for name, size := range map[string]int{
		"notes.txt": 1200, "empty": 0, "photos/été.jpg": 700 << 10, "photos/写真.jpg": 900 << 10, "video/clip.mp4": 9 << 20,
	} {
		path, content := filepath.Join(dir, name), make([]byte, size)
		_, _ = rand.Read(content) // cannot fail
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := os.WriteFile(path, content, 0o600); err != nil {
			return err
		}
	}
	return os.Mkdir(filepath.Join(dir, "empty folder"), 0o700)
}
