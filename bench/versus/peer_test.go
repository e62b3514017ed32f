//go:build versus && linux

package versus

import (
	"fmt"
	"path/filepath"

	"github.com/peer/peer/internal/testgen"
	"github.com/peer/peer/internal/testproc"
)

func (r *turn) peer(h host, home string, args ...string) *testproc.Process {
	network := "loopback"
	r.ours = true
	if h.holder != "" {
		network = "lan"
	}
	return r.start(h, append([]string{r.program, "--json", "--home", home, "--network", network}, args...)...)
}

// shareAndGet times all from the start of `share` in a new home to the end of each `get` in another.
func shareAndGet(name string, over link, l load, receivers int, flags ...string) entrant {
	return entrant{name, func(r *turn) {
		origin, copies := r.TempDir(), r.folders(receivers)
		r.move(l, copies, func() {
			ticket := r.peer(over.from, origin, append([]string{"share", l.dir}, flags...)...).Ready().Ticket
			together(copies, func(dir string) *testproc.Process {
				return r.peer(over.to, filepath.Join(filepath.Dir(dir), "home"), "get", ticket, "-o", dir, "--force")
			})
		})
	}}
}

// get times a whole `get` in a new home, from a node that is sharing already.
func get(name string, over link, l load, flags ...string) entrant {
	return entrant{name, func(r *turn) {
		ticket := r.peer(over.from, r.TempDir(), append([]string{"share", l.dir}, flags...)...).Ready().Ticket
		home, copies := r.TempDir(), r.folders(1)
		r.move(l, copies, func() { r.peer(over.to, home, append([]string{"get", ticket, "-o", copies[0]}, flags...)...).Finish() })
	}}
}

// fromSources is get from nodes with upload limits, in bytes a second.
func fromSources(name string, l load, limits ...int64) entrant {
	return entrant{name, func(r *turn) {
		home, copies := r.TempDir(), r.folders(1)
		args, link := []string{"get", "-o", copies[0]}, ""
		for _, limit := range limits {
			source := r.TempDir()
			testproc.Run(r, source, "config", "set", "upload_limit", fmt.Sprint(limit))
			shared := r.peer(loopback.from, source, "share", l.dir).Ready()
			args, link = append(args, "--peer", shared.Addrs[0]), shared.Link
		}
		r.move(l, copies, func() { r.peer(loopback.to, home, append(args, link)...).Finish() })
	}}
}

func add(l load, want string, flags ...string) entrant {
	return entrant{"peer", func(r *turn) {
		home := r.TempDir()
		l.warm(r.T)
		r.timed(func() {
			if got := r.peer(loopback.from, home, append([]string{"add", l.file(), "--flat"}, flags...)...).Finish().Link; got != want {
				r.Errorf("the link is %s, and was %s", got, want)
			}
		})
		testproc.Run(r, home, "verify")
	}}
}

// pinFeed times a whole `pin` in a new home, which stores and syncs the feed. As for its rivals, reading it back is not timed.
func pinFeed(l load, size int) entrant {
	return entrant{"peer", func(r *turn) {
		origin, home, out := r.TempDir(), r.TempDir(), r.folders(1)[0]
		testproc.Run(r, origin, "feed", "append", "log", l.file(), "--block-size", fmt.Sprint(size))
		server := r.peer(loopback.from, origin, "run")
		server.Ready()
		feed := testproc.Run(r, origin, "feed", "info", "log")
		r.timed(func() { r.peer(loopback.to, home, "pin", feed.Ticket).Finish() })
		server.Kill()
		testproc.Exec(r, "sh", "-c", `exec "$@" >"$0"`, out, r.program, "--home", home, "feed", "read", feed.Link).Expect(0, "")
		testgen.SameFiles(r, out, l.file())
	}}
}
