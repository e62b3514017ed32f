//go:build unix

package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/peer/peer/internal/directory/client"
	"github.com/peer/peer/internal/directory/testdir"
	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
	rpc "github.com/peer/peer/internal/wire/directory"
	"github.com/peer/peer/merkle/directory"
)

type servedDirectory struct {
	URL       string              `json:"url"`
	AnchorKey directory.PublicKey `json:"anchor_key"`
}

func serveNames(t *testing.T, home string, flags ...string) (*testproc.Process, servedDirectory) {
	p := testproc.Start(t, home, append([]string{"name", "serve", "--interval", "10ms"}, flags...)...)
	return p, testproc.Next[servedDirectory](p)
}

func (d servedDirectory) remote() *rpc.Remote {
	return rpc.NewRemote(func(ctx context.Context, request []byte) ([]byte, error) {
		response, err := http.DefaultClient.Do(testgen.Must(http.NewRequestWithContext(ctx, http.MethodPost, d.URL, bytes.NewReader(request))))
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		return io.ReadAll(response.Body)
	})
}

// The server commits a hundred times a second while updates pour in, and one client watches its chain throughout.
func TestADirectoryKilledWhileCommittingKeepsItsWord(t *testing.T) {
	t.Parallel()
	home, ctx := t.TempDir(), t.Context()
	server, d := serveNames(t, home, "--effort", "1")
	watcher := testgen.Must(client.Open(testdir.Home().DirectoryView(d.AnchorKey), d.AnchorKey))
	var accepted []string
	for round := range 3 {
		remote, stopped := d.remote(), make(chan struct{})
		work, _ := testgen.Must(remote.Puzzle(ctx)).Solve(0, 1, func() bool { return true })
		var count atomic.Int32
		go func() {
			defer close(stopped)
			for {
				key := fmt.Sprint(round, "/", count.Load())
				if remote.Insert(ctx, testdir.Claim(testdir.Alice, key, 1, key), work) != nil {
					return
				}
				accepted = append(accepted, key)
				count.Add(1)
			}
		}()
		testgen.Eventually(t, "some updates", func() error {
			if testgen.Must(watcher.Session(remote, client.Options{}).Sync(ctx)); count.Load() < 20 {
				return fmt.Errorf("%d are accepted", count.Load())
			}
			return nil
		})
		server.Kill()
		<-stopped
		server, d = serveNames(t, home, "--effort", "1")
	}

	// A mirror replays every commit against its signed root.
	_, mirror := serveNames(t, t.TempDir(), "--mirror", d.URL, "--anchor-key", d.AnchorKey.String())
	session := watcher.Session(mirror.remote(), client.Options{Mirror: true})
	for _, key := range accepted {
		testgen.Eventually(t, key, func() error {
			e, err := session.Get(ctx, key)
			if testgen.Check(t, watcher.Sound()); err == nil && string(e.Value) != key {
				err = fmt.Errorf("it has %q", e.Value)
			}
			return err
		})
	}
}
