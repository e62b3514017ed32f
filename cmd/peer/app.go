package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/peer/peer/cmd/peer/internal/console"
	"github.com/peer/peer/internal/fault"
	"github.com/peer/peer/node"
)

// app holds the flags that every command takes.
type app struct {
	console *console.Console

	home, network string
	transports    []string
	peers, relays []string
	listen        []string
	blossom       []string
	timeout       time.Duration
	json          bool

	directory node.Directory // of the commands that take a name

	// Of `run` and `start`.
	hub, detached   bool
	http, gateway   string
	tlsCert, tlsKey string

	started bool // the command line was understood
}

func newApp() *app { return &app{console: console.New(os.Stderr)} }

// errorPrefix starts the one line that says why a command has failed.
const errorPrefix = "peer: "

// execute runs a command line and returns the exit code.
func (a *app) execute(ctx context.Context, args []string) int {
	root := a.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		a.console.Clear()
		return 0
	case !a.started:
		err = fault.Usage.Errorf("%s; see: %s --help", strings.Join(strings.Fields(err.Error()), " "), cmd.CommandPath())
	case errors.Is(err, context.Canceled):
		err = cmp.Or(context.Cause(ctx), err)
	}
	a.console.Printf("%s%s", errorPrefix, strings.ReplaceAll(err.Error(), "\n", "; "))
	return int(fault.Of(err))
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:     "peer",
		Short:   "Move verified data between machines, with no server in charge",
		Version: thisVersion().Version,
		Args:    noSuchCommand, RunE: showHelp,
		SilenceUsage: true, SilenceErrors: true,
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			if a.timeout < 0 {
				return errors.New("--timeout is negative")
			} else if err := cmd.ValidateFlagGroups(); err != nil { // which cobra checks only later
				return err
			}
			a.started = true
			return nil
		},
	}
	f := root.PersistentFlags()
	f.StringVar(&a.home, "home", "", "keep keys and data in `DIR` (default $PEER_HOME, else your data directory)")
	f.StringVar(&a.network, "network", "", "`MODE`: loopback, lan or public (default $PEER_NETWORK, else the setting, which is lan)")
	f.StringSliceVar(&a.transports, "transport", nil, "use only this `LIST` of transports: libp2p, webrtc, tcp")
	f.StringArrayVar(&a.peers, "peer", nil, "connect to the node at the multiaddr `ADDR`, or to a stock peer of the link's system at tcp://host:port; repeats")
	f.StringArrayVar(&a.listen, "listen", nil, "accept stock peers at `SYSTEM=URL`, as in hypercore=tcp://127.0.0.1:0, hppr=tcp://:4777 or arbor=tls://:7777; repeats")
	f.StringArrayVar(&a.relays, "relay", nil, "meet WebRTC peers, and publish and look up names, on the Nostr relay at `URL`; repeats")
	f.StringArrayVar(&a.blossom, "blossom", nil, "push to the Blossom server at `URL`, and fetch from it what peers do not deliver; repeats")
	f.DurationVar(&a.timeout, "timeout", node.DefaultTimeout, "give up after `D` without progress; 0 waits for ever")
	f.BoolVar(&a.json, "json", false, "print one JSON object a line")
	cobra.EnableCommandSorting = false
	addGroup(root, "Content", a.share(), a.get(), a.add(), a.cat(), a.ls(), a.feed(), a.repo(), a.name(), a.forum(), a.inspect())
	addGroup(root, "Publishing", a.publish(), a.unpublish(), a.published(), a.resolve(), a.push(), a.receivePage(), a.git())
	addGroup(root, "Swarms", a.join(), a.leave(), a.swarms(), a.listPeers())
	addGroup(root, "The node", a.start(), a.stop(), a.status(), a.open(), a.logs(), a.run(), a.settings(), a.id(), a.keys())
	addGroup(root, "The store", a.pin(), a.unpin(), a.pins(), a.uploads(), a.gc(), a.verify())
	addGroup(root, "Trying it", a.demo(), a.sim())
	root.AddCommand(a.version(), a.man())
	completeFlag(root, "network", "loopback", "lan", "public")
	completeFlag(root, "transport", "libp2p", "webrtc", "tcp")
	addHelp(root)
	return root
}

func completeFlag(cmd *cobra.Command, flag string, values ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(values, cobra.ShellCompDirectiveNoFileComp)) // fails only for a flag that cmd lacks
}

func addGroup(to *cobra.Command, title string, commands ...*cobra.Command) {
	to.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
	for _, cmd := range commands {
		cmd.GroupID = title
		to.AddCommand(cmd)
	}
}

// parent returns a command that only has others below it.
func parent(use, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: noSuchCommand, RunE: showHelp}
	cmd.AddCommand(commands...)
	return cmd
}

func showHelp(cmd *cobra.Command, _ []string) error { return cmd.Help() }

// needs checks that a command has from least to most arguments, and names them if not.
func needs(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments: the form is `%s %s`", cmd.Parent().CommandPath(), cmd.Use)
		}
		return nil
	}
}

func (a *app) homeDir() string { return cmp.Or(a.home, os.Getenv("PEER_HOME")) }

func (a *app) config(lasting bool) node.Config {
	cfg := node.Config{
		Home: a.homeDir(), Network: node.Network(cmp.Or(a.network, os.Getenv("PEER_NETWORK"))),
		Peers: a.peers, Relays: a.relays, Listen: a.listen, Blossom: a.blossom, Hub: a.hub, HTTP: a.http, Gateway: node.GatewayMode(a.gateway), Lasting: lasting,
		TLSCert: a.tlsCert, TLSKey: a.tlsKey,
	}
	if !a.detached {
		cfg.Log = a.console.Logger()
	}
	for _, name := range a.transports {
		cfg.Transports = append(cfg.Transports, node.Transport(name))
	}
	return cfg
}

// withNode runs a finite command. If other commands have attached to its node
// meanwhile it waits for them, with its output closed, since they may be reading it.
func (a *app) withNode(ctx context.Context, do func(*node.Node) error) error {
	n, err := node.Open(ctx, a.config(false))
	if err != nil {
		return err
	}
	return finish(ctx, n, do(n))
}

// withLastingNode runs a command that goes on until it is stopped, so others in its home must not wait for
// it. It waits for a finite command itself, unless feeding closes, which says that that one may be waiting to write to us.
func (a *app) withLastingNode(ctx context.Context, feeding <-chan struct{}, do func(*node.Node) error) error {
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		select {
		case <-feeding:
			stop()
		case <-waiting.Done():
		}
	}()
	n, err := node.Open(waiting, a.config(true))
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		n, err = node.Open(ctx, a.config(false))
	}
	if err != nil {
		return err
	}
	if err = do(n); ctx.Err() != nil && (errors.Is(err, context.Cause(ctx)) || errors.Is(err, context.Canceled)) {
		err = nil // that is how it ends
	}
	return finish(ctx, n, err)
}

func finish(ctx context.Context, n *node.Node, err error) error {
	if err == nil {
		err = os.Stdout.Close()
	} else {
		_ = os.Stdout.Close()
	}
	return errors.Join(err, n.Shutdown(ctx))
}

// ready is the first line of a command that follows something, once nothing new can pass it by.
func (a *app) ready() {
	_ = output(a, struct { // if the output has closed, the next line says so
		Ready bool `json:"ready"`
	}{true}, "")
}

// output writes one result: as JSON if that was asked for, and else as text, unless that is empty.
func output[T any](a *app, result T, text string) (err error) {
	if a.json || text != "" {
		a.console.Clear()
	}
	if a.json {
		out := json.NewEncoder(os.Stdout)
		out.SetEscapeHTML(false)
		return out.Encode(result)
	}
	if text != "" {
		_, err = fmt.Println(text)
	}
	return err
}
