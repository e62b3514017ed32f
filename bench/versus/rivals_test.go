//go:build versus && linux

package versus

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

// rsyncs times clients that pull from a daemon.
func rsyncs(over link, l load, receivers int) entrant {
	return entrant{"rsync", func(r *turn) {
		config := fmt.Sprintf("use chroot = no\nreverse lookup = no\nuid = 0\ngid = 0\nlog file = /dev/stderr\n[load]\npath = %s\n", l.dir)
		path := filepath.Join(testgen.Files{"conf": config}.Write(r, r.TempDir()), "conf")
		r.start(over.from, "rsync", "--daemon", "--no-detach", "--address", over.from.ip, "--port", "8730", "--config", path).AwaitStderr("listening")
		copies := r.folders(receivers)
		r.move(l, copies, func() {
			together(copies, func(dir string) *testproc.Process {
				return r.start(over.to, "rsync", "-rlpt", "rsync://"+over.from.ip+":8730/load/", dir)
			})
		})
	}}
}

// together starts a process for each folder, and waits for all to succeed.
func together(dirs []string, start func(dir string) *testproc.Process) {
	var running []*testproc.Process
	for _, dir := range dirs {
		running = append(running, start(dir))
	}
	for _, p := range running {
		p.Expect(0, "")
	}
}

// Where the npm packages are.
const (
	hashtreeJS   = "../../test/interop/js"
	hypercore4JS = "../../test/interop/hypercore"
	hypercoreJS  = "js"
)

func npmHash(l load, want string) entrant {
	return entrant{"npm hashtree", func(r *turn) {
		l.warm(r.T)
		r.timed(func() {
			if got := r.start(loopback.from, "node", filepath.Join(hashtreeJS, "root.js"), l.file()).Finish().Link; got != want {
				r.Errorf("the link is %s, and ours is %s", got, want)
			}
		})
	}}
}

func tell[T any](r *turn, p *testproc.Process, message T) {
	testgen.Check(r, json.NewEncoder(p.Stdin).Encode(message))
}

// npmPeers times one WebRTC peer that is already connected to another, which has the load in memory.
func npmPeers(l load) entrant {
	return entrant{"npm hashtree", func(r *turn) {
		relay := testproc.Start(r, r.TempDir(), "run", "--transport", "webrtc").Ready().Relay
		ask := func(p *testproc.Process, order map[string]string) testproc.Result {
			tell(r, p, order)
			return p.Ready()
		}
		start := func(session string) *testproc.Process {
			return r.start(loopback.from, "node", filepath.Join(hashtreeJS, "peer.js"), relay, session)
		}
		from := start("a")
		link, to, copies := ask(from, map[string]string{"do": "add", "path": l.dir}).Link, start("b"), r.folders(1)
		ask(to, map[string]string{"do": "connect"})
		r.move(l, copies, func() { ask(to, map[string]string{"do": "get", "link": link, "path": copies[0]}) })
	}}
}

// npmFeed times a reader from when it connects until it has all blocks.
func npmFeed(name string, start func(*turn) *testproc.Process, l load, size, blocks int) entrant {
	type order = testproc.Order
	return entrant{name, func(r *turn) {
		const batch = 256
		from, to := testproc.Hypercore{Process: start(r)}, testproc.Hypercore{Process: start(r)}
		at := from.Do(order{Do: "feed", Live: true}, order{Do: "load", File: l.file(), Size: size, Batch: batch}, order{Do: "listen"})
		to.Do(order{Do: "feed", Link: at.Link})
		r.timed(func() { to.Do(order{Do: "connect", URL: at.URL}, order{Do: "download", To: blocks}) })
		out := r.folders(1)[0]
		f := testgen.Must(os.Create(out))
		for first := 0; first < blocks; first += batch {
			testgen.Must(f.Write(bytes.Join(to.Do(order{Do: "read", From: first, To: min(first+batch, blocks)}).Blocks, nil)))
		}
		testgen.Check(r, f.Close())
		testgen.SameFiles(r, out, l.file())
	}}
}

func hypercore4(r *turn) *testproc.Process {
	return r.adopt(testproc.StartHypercore(r, hypercore4JS, "4.20").Process)
}

func hypercore11(r *turn) *testproc.Process {
	return r.start(loopback.from, "node", filepath.Join(hypercoreJS, "hypercore.js"), r.TempDir())
}

// bareProgram is where the ceilings have been built.
var bareProgram string

func bareJob(name, job string, size int64) entrant {
	return entrant{name, func(r *turn) {
		r.timed(func() { r.start(loopback.from, bareProgram, job, fmt.Sprint(size), r.folders(1)[0]).Expect(0, "") })
	}}
}

func bareStream(over link, size int64) entrant {
	return entrant{"bare libp2p", func(r *turn) {
		address := testproc.Next[string](r.start(over.from, bareProgram, "libp2p", fmt.Sprint(size), over.from.ip))
		r.timed(func() { r.start(over.to, bareProgram, "libp2p-get", fmt.Sprint(size), address).Expect(0, "") })
	}}
}

func bareChannel(over link, size int64) entrant {
	return entrant{"bare pion", func(r *turn) {
		from := r.start(over.from, bareProgram, "pion", fmt.Sprint(size), over.from.ip)
		offer := testproc.Next[json.RawMessage](from)
		r.timed(func() {
			to := r.start(over.to, bareProgram, "pion-get", fmt.Sprint(size), over.to.ip)
			tell(r, to, offer)
			tell(r, from, testproc.Next[json.RawMessage](to))
			to.Expect(0, "")
		})
	}}
}
