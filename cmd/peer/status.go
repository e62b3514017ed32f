package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/internal/plaintext"
	"github.com/peer/peer/internal/units"
	"github.com/peer/peer/node"
)

// statusLine is the JSON of `run`, `start` and `status`.
type statusLine struct {
	Running bool `json:"running"`
	node.Status
}

// row is a label and its value.
type row [2]string

// table leaves out the rows that have no value.
func table(rows []row) string {
	rows = slices.DeleteFunc(rows, func(r row) bool { return r[1] == "" })
	width, lines := len("listen"), []string(nil)
	for _, r := range rows {
		width = max(width, len(r[0]))
	}
	for _, r := range rows {
		lines = append(lines, fmt.Sprintf("%-*s %s", width, r[0], plaintext.Line(r[1])))
	}
	return strings.Join(lines, "\n")
}

func infoRows(info node.Info) []row {
	rows := []row{{"id", info.ID}, {"npub", info.Npub}}
	for _, addr := range info.Addrs {
		rows = append(rows, row{"addr", addr})
	}
	rows = append(rows, row{"relay", info.Relay}, row{"http", info.HTTP})
	for _, system := range slices.Sorted(maps.Keys(info.Listeners)) {
		for _, url := range info.Listeners[system] {
			rows = append(rows, row{"listen", system + "=" + url})
		}
	}
	if d := info.Directory; d != nil {
		rows = append(rows, row{"names", fmt.Sprintf("%s, anchor key %s", d.URL, d.AnchorKey)})
	}
	return rows
}

func (a *app) status() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Say how the running node is doing",
		Long:  "Say how the node that runs in this home is doing. If none does, it exits with 3.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			n, err := node.Attach(cmd.Context(), a.homeDir())
			if errors.Is(err, node.ErrNotFound) {
				return errors.Join(err, output(a, stopped{}, ""))
			} else if err != nil {
				return err
			}
			s, err := n.Status(cmd.Context())
			swarms, failed := n.Swarms(cmd.Context())
			if err := errors.Join(err, failed, n.Close()); err != nil {
				return err
			}
			return output(a, statusLine{true, s}, table(statusRows(s, swarms)))
		},
	}
}

func statusRows(s node.Status, swarms []node.Swarm) []row {
	kind, quota, states := "node", units.Bytes(s.Quota), map[string]int{}
	if s.Hub {
		kind = "hub"
	}
	if s.Quota >= units.Unlimited {
		quota = "no quota"
	}
	for _, each := range swarms {
		states[each.State()]++
	}
	rows := []row{
		{kind, fmt.Sprintf("process %d, up for %s, network %s", s.PID, time.Duration(s.Uptime)*time.Second, s.Network)},
		{"peers", fmt.Sprintf("%d; sent %s, received %s", s.Peers, units.Bytes(s.BytesSent), units.Bytes(s.BytesReceived))},
		{"swarms", fmt.Sprintf("%d complete, %d fetching, %d waiting", states["complete"], states["fetching"], states["waiting"])},
		{"store", fmt.Sprintf("%s; cached %s of %s", units.Bytes(s.StoreBytes), units.Bytes(s.CachedBytes), quota)},
	}
	for _, problem := range s.Problems {
		rows = append(rows, row{"problem", problem})
	}
	return append(append(rows, infoRows(s.Info)...), row{"log", s.Log})
}

// listing makes cmd a command that prints a line for each of what list returns, or says that there is nothing.
func listing[T any](a *app, cmd *cobra.Command, nothing string, list func(*node.Node, *cobra.Command) ([]T, error), text func(T) string) *cobra.Command {
	cmd.Args = needs(0, 0)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return a.withNode(cmd.Context(), func(n *node.Node) error {
			all, err := list(n, cmd)
			if err == nil && len(all) == 0 && !a.json {
				a.console.Printf("%s", nothing)
			}
			for i := 0; i < len(all) && err == nil; i++ {
				err = output(a, all[i], plaintext.Line(strings.TrimSpace(text(all[i]))))
			}
			return err
		})
	}
	return cmd
}

func (a *app) listPeers() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "peers",
		Short: "List the connected peers",
		Long:  "List the peers of the running node: the id, the transport, whether it is direct or\nrelayed, what has been sent and received, and the address of each.",
	}
	flow := func(bytes uint64, rate float64) string {
		return fmt.Sprintf("%s (%s/s)", units.Bytes(bytes), units.Bytes(uint64(rate)))
	}
	return listing(a, cmd, "No peer is connected.", func(n *node.Node, cmd *cobra.Command) ([]node.Peer, error) { return n.Peers(cmd.Context()) },
		func(p node.Peer) string {
			return fmt.Sprintf("%-52s  %-6s  %-7s  sent %-22s  received %-22s  %s", p.ID, p.Transport, p.Path, flow(p.BytesSent, p.SendRate), flow(p.BytesReceived, p.ReceiveRate), p.Addr)
		})
}

func (a *app) logs() *cobra.Command {
	var opts node.LogOptions
	cmd := &cobra.Command{
		Use:   "logs",
		Short: "Show what this home's node has logged",
		Long:  "Show what this home's node has logged, whether or not it is running now.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if opts.Last < 0 {
				return fault.Usage.Errorf("--lines is negative; give how many to show, or 0 for all")
			} else if opts.Follow {
				a.ready()
			}
			return node.Logs(cmd.Context(), a.homeDir(), opts, func(r node.LogRecord) error { return output(a, r, logLine(r)) })
		},
	}
	cmd.Flags().IntVarP(&opts.Last, "lines", "n", 200, "show the last `N` lines; 0 shows all")
	cmd.Flags().BoolVarP(&opts.Follow, "follow", "f", false, "wait for more until stopped")
	return cmd
}

func logLine(r node.LogRecord) string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s %-5s %s", r.Time.Local().Format(time.DateTime), r.Level, r.Message)
	for _, key := range slices.Sorted(maps.Keys(r.Details)) {
		if key != "cause" {
			fmt.Fprintf(&text, " (%s %s)", key, r.Details[key])
		}
	}
	if cause := r.Details["cause"]; cause != "" {
		text.WriteString(": " + cause)
	}
	return plaintext.Line(text.String())
}
