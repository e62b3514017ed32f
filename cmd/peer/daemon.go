package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node"
)

const (
	detachedFlag = "detached"
	maxCrashFile = 1 << 20
	exitPatience = 2 * time.Second // after a node has let go of its home
)

func (a *app) nodeFlags(cmd *cobra.Command) {
	a.certificateFlags(cmd)
	cmd.Flags().BoolVar(&a.hub, "hub", false, "also serve the DHT, a circuit relay, and STUN and TURN, for nodes that name this one")
	cmd.Flags().StringVar(&a.http, "http", "", "serve the gateway, Blossom, /metrics and /health at `ADDR`, or off (default a port on 127.0.0.1)")
	cmd.Flags().StringVar(&a.gateway, "gateway", "", "`MODE` of the gateway: auto fetches for this machine, local for nobody, open for anyone; or off (default auto)")
}

func (a *app) run() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a node in the foreground",
		Long: `Run a node until it is stopped. It goes on in this home's swarms, serves what the
home has, and forwards other peers' requests. Commands in the same home use it.`,
		Args: needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if a.detached {
				signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP) // `start` reads its output only until it is ready
			}
			return a.serve(cmd.Context(), func(n *node.Node) error {
				if pid, attached := n.Attached(); attached {
					return fmt.Errorf("process %d already runs a node in this home; stop it with `peer stop`, or use another --home", pid)
				}
				if _, err := n.Listen(cmd.Context()); err != nil {
					return err
				}
				status, err := n.Status(cmd.Context())
				if err != nil {
					return err
				} else if a.detached {
					keepCrashes(filepath.Join(filepath.Dir(status.Log), "crash.log"))
				}
				return output(a, statusLine{true, status}, table(infoRows(status.Info)))
			})
		},
	}
	a.nodeFlags(cmd)
	cmd.Flags().BoolVar(&a.detached, detachedFlag, false, "")
	cmd.Flags().Lookup(detachedFlag).Hidden = true
	return cmd
}

// keepCrashes has a panic written to a file, since a node in the background has nowhere else to say it.
func keepCrashes(path string) {
	flags := os.O_WRONLY | os.O_CREATE | os.O_APPEND
	if info, err := os.Stat(path); err == nil && info.Size() > maxCrashFile {
		flags |= os.O_TRUNC
	}
	if f, err := os.OpenFile(path, flags, 0o600); err == nil {
		_ = debug.SetCrashOutput(f, debug.CrashOptions{}) // the node runs as well without
		_ = f.Close()
	}
}

// serve calls begin and then, if the node is in this process, keeps it running until ctx ends or it is told to stop.
func (a *app) serve(ctx context.Context, begin func(*node.Node) error) error {
	n, err := node.Open(ctx, a.config(true))
	if err != nil {
		return err
	}
	_, attached := n.Attached()
	if err = begin(n); err == nil && !attached {
		_, _ = daemon.SdNotify(false, daemon.SdNotifyReady) // only systemd listens
		a.console.Printf("Serving. Press Ctrl-C to stop.")
		go releaseWhenIdle(ctx)
		select {
		case <-ctx.Done():
		case <-n.Done():
		}
		_, _ = daemon.SdNotify(false, daemon.SdNotifyStopping)
	}
	return errors.Join(err, n.Close())
}

func (a *app) start() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "start",
		Short: "Run a node in the background",
		Long:  "Do what `peer run` does in the background, and return once the node is ready.\nIt runs until `peer stop`, and `peer logs` shows what it has to say.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			child, err := a.background(cmd.Flags())
			if err != nil {
				return err
			}
			line, err := awaitReady(cmd.Context(), child)
			if err != nil {
				return err
			}
			a.console.Printf("The node is running in the background, as process %d. `peer stop` stops it.", line.PID)
			return output(a, line, table(infoRows(line.Info)))
		},
	}
	a.nodeFlags(cmd)
	return cmd
}

// background returns this program as `peer run`, with the flags that were given.
func (a *app) background(flags *pflag.FlagSet) (*exec.Cmd, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("find this program: %w; use `peer run`", err)
	}
	args := []string{"run"}
	flags.Visit(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, ok := f.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			args = append(args, "--"+f.Name+"="+value)
		}
	})
	if home := a.homeDir(); home != "" {
		if home, err = filepath.Abs(home); err != nil {
			return nil, err
		}
		args = append(args, "--home="+home)
	}
	child := exec.Command(self, append(args, "--json", "--"+detachedFlag)...)                     //nolint:gosec,noctx // this program, which is to outlive us
	child.Dir, child.SysProcAttr = filepath.VolumeName(self)+string(filepath.Separator), detach() // so that it keeps no disk from being unmounted
	return child, nil
}

// awaitReady starts a node, and returns its first line. If it ends first, its error and exit code become ours.
func awaitReady(ctx context.Context, child *exec.Cmd) (line statusLine, _ error) {
	var said bytes.Buffer
	child.Stderr = &said
	out, err := child.StdoutPipe()
	if err == nil {
		err = child.Start()
	}
	if err != nil {
		return line, fmt.Errorf("start the node: %w; use `peer run`", err)
	}
	defer context.AfterFunc(ctx, func() { _ = child.Process.Kill() })()
	if first, err := bufio.NewReader(out).ReadBytes('\n'); err == nil {
		err = json.Unmarshal(first, &line)
		return line, err
	}
	err = child.Wait()
	for said := range strings.Lines(said.String()) { // libraries may have been asked to write there too
		if text, found := strings.CutPrefix(said, errorPrefix); found && child.ProcessState.ExitCode() > 0 {
			return line, fault.Kind(child.ProcessState.ExitCode()).Errorf("%s", strings.TrimSpace(text))
		}
	}
	if ctx.Err() != nil {
		return line, context.Cause(ctx)
	}
	return line, fmt.Errorf("the node ended before it was ready (%w): %.500s; try `peer run`", err, said.String())
}

// stopped is the JSON of `stop`.
type stopped struct {
	Running bool `json:"running"`
	PID     int  `json:"pid,omitempty"` // that it had
}

func (a *app) stop() *cobra.Command {
	return &cobra.Command{
		Use:   "stop",
		Short: "Stop the node that runs in this home",
		Long:  "Stop the node that runs in this home, and wait until it has. It goes on in its\nswarms when it is started again.",
		Args:  needs(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			n, err := node.Attach(cmd.Context(), a.homeDir())
			if errors.Is(err, node.ErrNotFound) {
				a.console.Printf("No node is running in this home.")
				return output(a, stopped{}, "")
			} else if err != nil {
				return err
			}
			pid, _ := n.Attached()
			if err := errors.Join(n.Stop(cmd.Context()), n.Close()); err != nil {
				return err
			}
			for deadline := time.Now().Add(exitPatience); alive(pid) && time.Now().Before(deadline); {
				time.Sleep(5 * time.Millisecond)
			}
			a.console.Printf("The node (process %d) has stopped.", pid)
			return output(a, stopped{PID: pid}, "")
		},
	}
}

func (a *app) certificateFlags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&a.tlsCert, "tls-cert", "", "the PEM `FILE` with the certificate chain for --listen arbor=tls://…")
	cmd.Flags().StringVar(&a.tlsKey, "tls-key", "", "the PEM `FILE` with its private key")
	cmd.PreRunE = func(*cobra.Command, []string) (err error) {
		for _, path := range []*string{&a.tlsCert, &a.tlsKey} {
			if *path != "" && err == nil {
				*path, err = filepath.Abs(*path)
			}
		}
		return err
	}
}
