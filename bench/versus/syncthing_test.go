//go:build versus && linux

package versus

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// syncthing is one daemon, with a folder whose id is f.
type syncthing struct {
	home, folder, id, address string
}

// All that would reach outside is off. Of the rest, what differs from the defaults makes it faster.
const syncthingConfig = `<configuration version="36">
<folder id="f" path="%s" type="%s" rescanIntervalS="0" fsWatcherEnabled="false">%s
<minDiskFree unit="%%">0</minDiskFree><maxConcurrentWrites>16</maxConcurrentWrites><copiers>8</copiers><scanProgressIntervalS>-1</scanProgressIntervalS>
</folder>%s
<gui enabled="true" tls="false"><address>%s</address><apikey>key</apikey></gui>
<options><listenAddress>%s</listenAddress><globalAnnounceEnabled>false</globalAnnounceEnabled><localAnnounceEnabled>false</localAnnounceEnabled>
<relaysEnabled>false</relaysEnabled><natEnabled>false</natEnabled><stunKeepaliveStartS>0</stunKeepaliveStartS><urAccepted>-1</urAccepted>
<autoUpgradeIntervalH>0</autoUpgradeIntervalH><crashReportingEnabled>false</crashReportingEnabled><startBrowser>false</startBrowser>
<setLowPriority>false</setLowPriority><reconnectionIntervalS>5</reconnectionIntervalS></options>
</configuration>`

// syncthings times daemons that are already connected, from when the first is told to scan the load.
func syncthings(over link, l load, receivers int) entrant {
	return entrant{"Syncthing", func(r *turn) {
		all := make([]syncthing, 1+receivers)
		var shares, devices strings.Builder
		for i := range all {
			s, at := &all[i], over.to
			if i == 0 {
				at = over.from
			}
			s.home, s.folder, s.address = r.TempDir(), r.TempDir(), fmt.Sprintf("tcp://%s:%d", at.ip, 22000+i)
			testproc.Exec(r, "syncthing", "generate", "--home", s.home, "--no-default-folder", "--skip-port-probing").Expect(0, "")
			s.id = strings.TrimSpace(testgen.Must(testproc.Exec(r, "syncthing", "serve", "--home", s.home, "--device-id").Stdout.ReadString('\n')))
			fmt.Fprintf(&shares, `<device id="%s"/>`, s.id)
			fmt.Fprintf(&devices, `<device id="%s" compression="metadata"><address>%s</address></device>`, s.id, s.address)
		}
		var copies []string
		for i, s := range all {
			role, at := "sendonly", over.from
			if i > 0 {
				role, at, copies = "sendreceive", over.to, append(copies, filepath.Join(s.folder, "load"))
			}
			config := fmt.Sprintf(syncthingConfig, s.folder, role, shares.String(), devices.String(), s.socket(), s.address)
			testgen.Check(r, os.WriteFile(filepath.Join(s.home, "config.xml"), []byte(config), 0o600))
			r.start(at, "env", "STMONITORED=yes", "syncthing", "serve", "--home", s.home, "--no-browser", "--no-upgrade", "--logfile", filepath.Join(s.home, "log"))
			s.await(r.T, i)
		}
		inside := load{filepath.Join(all[0].folder, "load"), l.changes}
		testgen.Check(r, os.Rename(l.dir, inside.dir))
		defer func() { testgen.Check(r, os.Rename(inside.dir, l.dir)) }()
		r.move(inside, copies, func() {
			testgen.Check(r, all[0].call(r.T, "POST", "db/scan?folder=f", nil))
			want := all[0].status(r.T)
			for _, s := range all[1:] {
				for got := s.status(r.T); got != want; got = s.status(r.T) {
					time.Sleep(50 * time.Millisecond)
				}
			}
		})
	}}
}

// await waits until s has scanned its empty folder and is connected to some others.
func (s syncthing) await(t *testing.T, others int) {
	testgen.Eventually(t, "Syncthing to connect", func() error {
		var reply struct {
			Connections map[string]struct{ Connected bool }
		}
		err, lacking := s.call(t, "GET", "system/connections", &reply), others
		for _, c := range reply.Connections {
			if c.Connected {
				lacking--
			}
		}
		if err == nil && (lacking > 0 || s.status(t).State != "idle") {
			err = fmt.Errorf("it has %v", reply)
		}
		return err
	})
}

// folderStatus is the same on two daemons once they are in step.
type folderStatus struct {
	State                                  string
	LocalBytes, LocalFiles, NeedTotalItems int64
}

func (s syncthing) status(t *testing.T) (f folderStatus) {
	testgen.Check(t, s.call(t, "GET", "db/status?folder=f", &f))
	return f
}

// socket can be reached from any network namespace.
func (s syncthing) socket() string { return filepath.Join(s.home, "s") }

func (s syncthing) call(t *testing.T, method, path string, reply any) error {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", s.socket())
	}}}
	req := testgen.Must(http.NewRequestWithContext(t.Context(), method, "http://localhost/rest/"+path, nil))
	req.Header.Set("X-API-Key", "key")
	resp, err := client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return fmt.Errorf("%s: %s", path, resp.Status)
	} else if reply == nil {
		return nil
	}
	return json.NewDecoder(resp.Body).Decode(reply)
}
